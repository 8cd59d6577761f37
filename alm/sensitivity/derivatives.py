"""What `Solver.sensitivity` returns.

Fiacco, "Sensitivity analysis for nonlinear programming using penalty methods" (1976): where the
active set is clear and the KKT matrix is regular, each derivative takes one solve with its factors.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alm._typing import Positions, Vector
from alm._validation import finite_vector
from alm.display import listed
from alm.result import Result
from alm.scaling import Scaling
from alm.sensitivity.active_system import ActiveSystem
from alm.sensitivity.solution_point import SolutionPoint, SolveData
from alm.sensitivity.stored import StoredSystem
from alm.subproblem import Subproblem

Sides = tuple[ArrayLike, ArrayLike]


class Change(NamedTuple):
    x: Vector
    y: Vector
    f: float


class Sensitivity:
    """The derivatives of one solution. It stays valid after later solves.

    Attributes
    ----------
    dx_dp, dy_dp, df_dp
        The derivatives of the result's x, y and f, with a last axis for the parameters.
    undetermined
        The indices of the variables that can move at no cost. There are some only if no parameter
        was asked for. `change` then moves them as little as possible.
    """

    def __init__(
        self,
        subproblem: Subproblem,
        result: Result,
        data: SolveData,
        scaling: Scaling | None,
        parameters: ArrayLike | None,
    ) -> None:
        model = subproblem.model
        if (result.x.size, result.y.size) != (model.n, model.m):
            raise ValueError(
                f"the result has {result.x.size} variables and {result.y.size} constraints, "
                f"but the problem has {model.n} and {model.m}"
            )
        if model.term is not None or model.has_l1 or model.row_sets is not None:
            raise ValueError("sensitivities need a smooth problem, without regularizer or row_sets")
        if not result.success:
            raise ValueError(
                f"sensitivities need a solution, but the result is {result.status.name}"
            )
        size = data.p.size
        chosen = np.arange(size) if parameters is None else _indices("parameters", parameters, size)
        scaling = scaling or Scaling.none(model.n, model.m)
        self._sign = -1.0 if model.problem.maximize else 1.0
        self.dx_dp, self.dy_dp = (np.empty((chosen.size, rows)).T for rows in (model.n, model.m))
        self.df_dp, self._still = np.empty(chosen.size), np.zeros(model.n + model.m)
        with np.errstate(all="ignore"):
            self._point = SolutionPoint(model, result, data)
            stored = subproblem.workspace(
                StoredSystem, lambda: StoredSystem(subproblem.saddle_system())
            )
            self._system = ActiveSystem(self._point, stored, scaling)
            self.undetermined = np.flatnonzero(self._system.undetermined)
            if chosen.size:
                self.require_determined(self.undetermined)
            for k, j in enumerate(chosen.tolist()):
                change = self._change(self._point.by_parameter(j), self._still, f"p[{j}]")
                self.dx_dp[:, k], self.dy_dp[:, k], self.df_dp[k] = change

    def require_determined(self, variables: ArrayLike) -> None:
        """Raise ValueError, with their names, if some of these variables are undetermined."""
        self._system.require_determined(_indices("variables", variables, self._point.n))

    def change(
        self,
        p: ArrayLike = 0.0,
        *,
        bounds: Sides = (0.0, 0.0),
        constraint_bounds: Sides = (0.0, 0.0),
        name: str = "this step",
    ) -> Change:
        """The first-order change of x, y and f for a step in p and in the two sides of the bounds.

        `name` is what an error calls the step.
        """
        point = self._point
        step = finite_vector("p", p, point.data.p.size)
        lower, upper = (
            np.concatenate(
                (
                    finite_vector("bounds", of_variables, point.n),
                    finite_vector("constraint_bounds", of_rows, point.y.size),
                )
            )
            for of_variables, of_rows in zip(bounds, constraint_bounds, strict=True)
        )
        pull = np.zeros(point.centre.size)
        with np.errstate(all="ignore"):
            for j in np.flatnonzero(step).tolist():
                pull += step[j] * point.by_parameter(j)
            return self._change(pull, np.where(self._system.at_upper, upper, lower), name)

    def inverse_reduced_hessian(self, variables: ArrayLike) -> Vector:
        """The block of the KKT matrix's inverse for the variables with these indices.

        It is their covariance if the objective is the negative log-likelihood of a fit, or is
        maximised and is the log-likelihood. For a sum of squares, multiply it by 2σ².
        """
        point = self._point
        chosen = _indices("variables", variables, point.n)
        self._system.require_determined(chosen)
        if (held := chosen[self._system.active[chosen]]).size:
            warnings.warn(f"a bound holds {listed(point.name, held)}: no variance", stacklevel=2)
        block = np.empty((chosen.size, chosen.size))
        for k, i in enumerate(chosen.tolist()):
            pull = np.zeros(point.centre.size)
            pull[i] = -1.0
            dx, _ = self._system.solve(pull, self._still, f"a force on {point.name(i)}")
            block[k] = dx[chosen]
        symmetric: Vector = (block + block.T) / 2
        return symmetric

    def _change(self, pull: Vector, moved: Vector, cause: str) -> Change:
        point = self._point
        dx, dy = self._system.solve(pull, moved, cause)
        df = pull[-1] + point.y @ pull[point.n : -1]  # the envelope theorem
        if moved is not self._still:
            df -= point.multipliers[moved != 0] @ moved[moved != 0]
        return Change(dx, dy, self._sign * float(df))


def _indices(name: str, given: ArrayLike, size: int) -> Positions:
    indices = np.atleast_1d(given)
    if indices.size and (indices.ndim > 1 or indices.dtype.kind not in "iu"):
        raise TypeError(f"{name} must be a list of indices, not {given!r:.60}")
    for index in indices[(indices < -size) | (indices >= size)]:
        raise ValueError(f"{name} holds the index {index}, but the problem has {size}")
    return np.asarray(indices.ravel() % max(size, 1), dtype=np.intp)
