"""Multiple shooting: the variables are x₀, u₀, x₁, ..., x_N, and bounds fix x₀.

Each stage has the rows F(x, u) − x⁺ and then its constraints. The terminal rows come last.
"""

import math

import numpy as np

from alm._kernels.sparse import Csr
from alm._kernels.vectors import assign, dot
from alm._typing import Vector
from alm.modeling.casadi.evaluation import Call
from alm.modeling.control.riccati import Riccati
from alm.modeling.control.stage_function import StageFunction, stage_function
from alm.modeling.control.stages import Stages
from alm.oracle import Functions, Oracle


class MultipleShooting(Functions):
    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        self.n, self.m = stages.variables, stages.constraints + stages.horizon * stages.nx

    def oracle(self, problem_bounds: tuple[Vector, Vector]) -> "StageOracle":
        return StageOracle(self.stages)


class StageOracle(Oracle):
    """Evaluates all stages side by side. With `exact` false, the Hessian is the cost's alone."""

    has_hessian_product = True

    def __init__(self, stages: Stages, exact: bool = True) -> None:
        horizon, nx = stages.horizon, stages.nx
        m = stages.constraints + horizon * nx
        super().__init__(stages.variables, m, (horizon + 1) * stages.n_parameters)
        self.stages, self._curvature = stages, "hessian" if exact else "cost_hessian"
        self._costs, self._ones = np.zeros(horizon + 1), np.ones(horizon + 1)
        self._y = np.zeros(m)
        self._defects = self.g[: horizon * (nx + stages.nc)].reshape(horizon, -1)[:, :nx]
        self._successors = self.x[nx:].reshape(horizon, -1)[:, stages.nu :]
        self._calls: dict[str, list[Call]] = {}
        self._hessian_at = np.full(self.n, math.nan)

    def trajectory(self, x: Vector) -> Vector:
        """x₀, u₀, x₁, ..., x_N at this point."""
        return x

    def begin(self, p: Vector) -> None:
        super().begin(p)
        self._hessian_at[0] = math.nan

    def hessian_cost(self) -> float:
        return 0.0

    def factorization(self, matrix: Csr) -> Riccati:
        return Riccati(matrix, *self.stages.shape)

    def prepare(self, *needs: str) -> None:
        self._prepared("values")
        self._prepared("derivatives")
        if "hessian" in needs or "hessian_product" in needs:
            self._prepared(self._curvature)

    def _prepared(self, name: str) -> list[Call]:
        if name not in self._calls:
            self._calls[name] = self._bind(name)
        return self._calls[name]

    def _bind(self, name: str) -> list[Call]:
        """Point the running and the terminal function at their parts of the buffers."""
        stages, horizon = self.stages, self.stages.horizon
        running = stage_function(stages.running, name, horizon, stages.compile)
        terminal = stage_function(stages.terminal, name, 1, stages.compile)
        buffers = [self.x, self.p, self._y][: running.arguments.size]
        if name == "values":
            buffers += [self._costs, self.g]
        elif name == "derivatives":
            self.jacobian = self._stack(running, terminal)
            self._first_rows = self.jacobian.data[: running.indices.size]
            buffers += [self.gradient, self.jacobian.data]
        else:
            self.hessian = self._stack(running, terminal)
            buffers += [self.hessian.data]
        ends = list(zip(buffers, horizon * np.r_[running.arguments, running.results], strict=True))
        return [
            running.bind(horizon, [buffer[:end] for buffer, end in ends]),
            terminal.bind(1, [buffer[end:] for buffer, end in ends]),
        ]

    def _stack(self, running: StageFunction, terminal: StageFunction) -> Csr:
        """The pattern of the whole horizon, from the transposed patterns of the stages."""
        horizon, nz = self.stages.horizon, self.stages.nz
        counts = np.r_[0, np.tile(np.diff(running.starts), horizon), np.diff(terminal.starts)]
        columns = np.add.outer(nz * np.arange(horizon), running.indices).ravel()
        return Csr(self.n, counts.cumsum(), np.r_[columns, terminal.indices + horizon * nz])

    def _evaluate(self, name: str) -> None:
        for call in self._prepared(name):
            call()

    def _values(self) -> float:
        self._evaluate("values")
        self._defects -= self._successors
        return dot(self._costs, self._ones)

    def _derivatives(self) -> None:
        self._evaluate("derivatives")
        first = self._first_rows
        if not dot(first, first) + dot(self.gradient, self.gradient) < math.inf:
            # x₀ is given, so a kink there, as of a speed at rest, must not stop the solve.
            first[self.jacobian.indices[: first.size] < self.stages.nx] = 0.0
            self.gradient[: self.stages.nx] = 0.0

    def _lagrangian_gradient(self, y: Vector, out: Vector) -> None:
        self.derivatives()
        self.lagrangian_gradient(y, out)

    def _hessian(self, y: Vector) -> None:
        assign(self._y, y)
        assign(self._hessian_at, self.x)
        self._evaluate(self._curvature)

    def _hessian_product(self, y: Vector, weights: Vector, v: Vector, out: Vector) -> None:
        self.derivatives()
        if assign(self._y, y) | assign(self._hessian_at, self.x):
            self._hessian(y)
        self.stored_product(weights, v, out)
