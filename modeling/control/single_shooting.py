"""Single shooting: the variables are the inputs, and the parameters begin with x₀.

A roll-out gives the states. Derivatives are those of multiple shooting there, condensed.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from alm._kernels.sparse import Csr
from alm._kernels.vectors import assign, dot, multiply
from alm._typing import Vector
from alm.modeling.casadi.evaluation import Call
from alm.modeling.casadi.foreign_calls import bind
from alm.modeling.compile.compiler import compile_function
from alm.modeling.control import sweeps
from alm.modeling.control.choice import derivatives_are_dear
from alm.modeling.control.kernels.condensing import Condenser
from alm.modeling.control.multiple_shooting import StageOracle
from alm.modeling.control.riccati import Riccati
from alm.modeling.control.stages import Stages
from alm.oracle import Functions, Oracle

SMALL_STAGE = 40  # states and inputs


class SingleShooting(Functions):
    """`dense` says whether the condensed Jacobian and Hessian are worth forming."""

    def __init__(self, stages: Stages, dense: bool) -> None:
        self.stages, self.dense = stages, dense
        self.n, self.m = stages.horizon * stages.nu, stages.constraints

    def oracle(self, problem_bounds: tuple[Vector, Vector]) -> "CondensedOracle":
        return CondensedOracle(self)


class CondensedOracle(Oracle):
    def __init__(self, functions: SingleShooting) -> None:
        self.stages = stages = functions.stages
        self.dense, self.full = functions.dense, StageOracle(stages)
        super().__init__(functions.n, functions.m, stages.nx + self.full.p.size)
        self._f, self._path = np.zeros(1), np.zeros(self.full.n)
        self._tangent, self._adjoint = np.zeros((2, self.full.n))
        self.multipliers, self._rows, self._weights = np.zeros((3, self.full.m))
        self._y, self._no_y, self._work = np.zeros(self.m), np.zeros(self.m), np.zeros(self.n)
        self._has_costates = self._has_curvature = False
        place = np.arange(self.full.m) % (stages.nx + stages.nc)
        place[stages.horizon * (stages.nx + stages.nc) :] = stages.nx
        self.constraint_rows = np.flatnonzero(place >= stages.nx)

        state, self._parameters = np.split(self.p, [stages.nx])
        self._roll_out = self._bind(
            sweeps.roll_out(stages),
            [state, self.x, self._parameters],
            [self._path, self._f, self.g],
        )
        self.has_hessian_product = not derivatives_are_dear(stages)
        # Uncompiled, the Jacobians of small stages side by side beat their adjoints in turn.
        self._by_adjoint = not self.dense and (stages.compile or stages.nz > SMALL_STAGE)
        self._adjoint_y = np.zeros(self.m)

    def _bind(self, sweep: Any, arguments: list[Vector], results: list[Vector]) -> Call:
        fastest = compile_function(sweep, sweeps.FLAGS) if self.stages.compile else sweep
        return bind(fastest, arguments, results)

    @cached_property
    def _adjoint_sweep(self) -> Call:
        arguments = [self._path, self._parameters, self._adjoint_y]
        return self._bind(sweeps.adjoint(self.stages), arguments, [self._work])

    @cached_property
    def _condenser(self) -> Condenser:
        self.full.prepare("derivatives")
        return Condenser(self.full.jacobian, *self.stages.shape)

    def trajectory(self, x: Vector) -> Vector:
        """x₀, u₀, x₁, ..., x_N for these inputs."""
        self.move_to(x)
        self.values()
        return self._path

    def begin(self, p: Vector) -> None:
        super().begin(p)
        self.full.begin(self._parameters)

    def jacobian_is_cheap(self) -> bool:
        return self.dense

    def hessian_cost(self) -> float:
        return 0.0 if self.dense else math.inf

    def factorization(self, matrix: Csr) -> Riccati:
        return Riccati(matrix, 0, self.n, 0, 0)

    def prepare(self, *needs: str) -> None:
        stages = self.stages
        if self._by_adjoint and needs == ("gradient",):
            _ = self._adjoint_sweep
        elif self.has_hessian_product or needs != ("hessian_product",):
            self.full.prepare(*needs)
        if "derivatives" in needs and self.m and not self.jacobian.nnz:
            stage = self.constraint_rows // (stages.nx + stages.nc)
            self.jacobian = self._leading(np.minimum(stage + 1, stages.horizon) * stages.nu)
        if "hessian" in needs and not self.hessian.nnz:
            self.hessian = self._leading(np.arange(1, self.n + 1))

    def _leading(self, counts: np.ndarray) -> Csr:
        """A pattern with so many leading entries in each row."""
        starts = np.r_[0, counts.cumsum()]
        return Csr(self.n, starts, np.arange(starts[-1]) - np.repeat(starts[:-1], counts))

    def _values(self) -> float:
        self._roll_out()
        self._has_costates = self._has_curvature = False
        return self._f.item()

    def _derivatives(self) -> None:
        self._sweep_back(self._no_y, self.gradient)
        if self.m:
            self.prepare("derivatives")
            self._condenser.condense_rows(self.jacobian)

    def _lagrangian_gradient(self, y: Vector, out: Vector) -> None:
        if not self._by_adjoint:
            return self._sweep_back(y, out)
        self.values()
        assign(self._adjoint_y, y)
        self._adjoint_sweep()
        assign(out, self._work)

    def _sweep_back(self, y: Vector, out: Vector) -> None:
        """out = ∇L. It leaves the costates and y in `multipliers`."""
        self.values()
        self.full.move_to(self._path)
        self.full.derivatives()
        if assign(self._y, y):
            self.multipliers[self.constraint_rows] = y
            self._has_curvature = False
        assign(self._adjoint, self.full.gradient)
        self._condenser.backward(self._adjoint, self.multipliers, out)
        self._has_costates = True

    def linearise(self, y: Vector) -> None:
        """Bring `full` and `multipliers` to the current point."""
        self.values()
        if not self._has_costates or (self.m and (self._y != y).any()):
            self._sweep_back(y, self._work)

    def curvature(self, y: Vector) -> Csr:
        """The Hessian of multiple shooting at the roll-out and its costates."""
        self.linearise(y)
        if not self._has_curvature:
            values = self.full.lagrangian_hessian(self.multipliers).data
            if not dot(values, values) < math.inf:  # one such entry would spread over all
                values[~np.isfinite(values)] = 0.0
            self._has_curvature = True
        return self.full.hessian

    def _hessian(self, y: Vector) -> None:
        self.prepare("hessian")
        self._condenser.condense_hessian(self.curvature(y), self.hessian.data)

    def _hessian_product(self, y: Vector, weights: Vector, v: Vector, out: Vector) -> None:
        hessian = self.curvature(y)
        self._condenser.forward(v, self._tangent)
        self._adjoint.fill(0.0)
        hessian.add_symmetric(self._tangent, self._adjoint)
        if self.m:
            self._weights[self.constraint_rows] = weights
            self._rows.fill(0.0)
            self.full.jacobian.add_product(self._tangent, self._rows)
            multiply(self._rows, self._rows, self._weights)
        self._condenser.backward(self._adjoint, self._rows, out)
