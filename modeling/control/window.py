"""The window of an estimator as a control problem, whose inputs are the noise.

The state is x with the estimated parameters. Stage k leads to sample k + 1 of the window by

    x⁺ = (F(x, u, p) if the stage runs, else mean) + root · w,    at the cost |w|²/2.

Stage 0 never runs. It sets the first state free, at the arrival cost of that mean and root, and so
takes a singular covariance too. While the window fills, the stages before the arrival stand still.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from alm._typing import Vector
from alm.modeling.casadi.foreign_calls import bind
from alm.modeling.control.description import Description
from alm.modeling.control.estimation import EstimationProblem
from alm.modeling.control.integrators import Move


class Columns:
    """Where a stage's parameters hold each of its numbers. Matrices lie by rows."""

    def __init__(self, model: EstimationProblem) -> None:
        n, ny = model.prior.size, model.n_measurements
        sizes = np.array([1, model.n_inputs, n, n * n, model.n_parameters, ny, ny * ny])
        parts = [slice(a, b) for a, b in zip(sizes.cumsum() - sizes, sizes.cumsum(), strict=True)]
        self.runs, self.input, self.mean, self.root, self.known, self.y, self.whitening = parts
        self.size = int(sizes.sum())


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Window(Description):
    """Its `dynamics` are only what is added to those of the model."""

    model: EstimationProblem

    @classmethod
    def of(cls, model: EstimationProblem) -> "Window":
        at, n = Columns(model), model.prior.size
        x, w, p = (ca.MX.sym(name, size) for name, size in (("x", n), ("w", n), ("p", at.size)))
        misfit = ca.sumsqr(_misfit(model, x, p)) / 2
        kick = ca.if_else(p[at.runs], 0, p[at.mean]) + _matrix(p[at.root], n) @ w
        is_bounded = np.isfinite(model.box).any()
        return cls(
            horizon=model.horizon,
            dynamics=ca.Function("kick", [x, w, p], [kick]),
            stage_cost=ca.Function("noise", [x, w, p], [ca.sumsqr(w) / 2 + misfit]),
            terminal_cost=ca.Function("misfit", [x, p], [misfit]),
            state_bounds=model.box if is_bounded else None,
            model=model,
        )

    def functions(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        """The model's own have other sizes, so they count only once those are checked."""
        own = super().functions()
        if hasattr(self, "limits"):
            own |= {f"the model's {name}": entry for name, entry in self.model.functions().items()}
        return own

    @property
    def n_hidden(self) -> int:
        return self.model.n_hidden

    def hidden_values(self, x: Any, hidden: Any) -> Any:
        return self.model.hidden_values(x[: self.model.n_states], hidden)

    def advance(self, x: Any, u: Any, p: Any, h: Any, hidden: Any) -> Move:
        move = self.model.advance(*_model_inputs(self.model, x, p), hidden)
        successor = ca.vertcat(move.successor, ca.vec(x[self.model.n_states :]))
        successor = ca.if_else(p[Columns(self.model).runs], successor, 0)
        return Move(successor + self.call("dynamics", p, x, u), 0, move.equations)


class Arrival:
    """Moves the arrival cost one sample on, by a step of the square-root Kalman filter.

    The model is linearised at the smoothed estimate of the sample that leaves the window (Kühl,
    Diehl, Kraus, Schlöder and Bock 2011). On a linear model that is exact.
    """

    def __init__(self, model: EstimationProblem) -> None:
        self.model, at, n, ny = model, Columns(model), model.prior.size, model.n_measurements
        x, p, start = ca.MX.sym("x", n), ca.MX.sym("p", at.size), ca.MX.sym("w", model.n_hidden)
        arguments = _model_inputs(model, x, p)
        successor = model.advance(*arguments, model.solve_hidden(*arguments, start)).successor
        both = ca.vertcat(_misfit(model, x, p), successor, ca.vec(x[model.n_states :]))
        slopes = ca.densify(ca.jacobian(both, x)).T
        function = ca.Function("linearised", [x, p, start], [ca.densify(both), slopes])
        self._given = [np.zeros(size) for size in (n, at.size, model.n_hidden)]
        self._values, self._slopes = np.zeros(ny + n), np.zeros((ny + n, n))
        self._evaluate = bind(function, self._given, [self._values, self._slopes.ravel()])
        self._array = np.zeros((ny + n, ny + 2 * n))
        self._array[:ny, :ny], self._array[ny:, ny + n :] = np.eye(ny), model.noise_root

    def __call__(
        self, mean: Vector, root: Vector, x: Vector, stage: Vector, hidden: Vector
    ) -> tuple[Vector, Vector]:
        """The next mean and root. `stage` holds the parameters of the stage that begins at x."""
        ny, n = self.model.n_measurements, mean.size
        for buffer, value in zip(self._given, (x, stage, hidden), strict=True):
            buffer[:] = value
        self._evaluate()
        expected = self._values + self._slopes @ (mean - x)
        self._array[:, ny : ny + n] = self._slopes @ root
        if not np.isfinite(expected.sum() + self._array.sum()):
            return x, _triangular(np.hstack([root, self.model.noise_root]))
        # A root of the joint covariance of the misfit and the next state, with the misfit first.
        joint = _triangular(self._array)
        surprise = np.linalg.solve(joint[:ny, :ny], expected[:ny])
        return expected[ny:] - joint[ny:, :ny] @ surprise, joint[ny:, ny:]

    def __reduce__(self) -> tuple[Any, ...]:
        return Arrival, (self.model,)


def _triangular(root: Vector) -> Vector:
    """A square, lower triangular root of the same covariance."""
    return np.asarray(np.linalg.qr(root.T, "r")).T


def _matrix(entries: Any, size: int) -> Any:
    return ca.reshape(entries, size, size).T


def _parameters(model: EstimationProblem, x: Any, p: Any) -> Any:
    entries = ca.vertsplit(p[Columns(model).known]) if model.n_parameters else []
    for i, place in enumerate(model.estimated):
        entries[place] = x[model.n_states + i]
    return ca.vertcat(type(x)(0, 1), *entries)


def _model_inputs(model: EstimationProblem, x: Any, p: Any) -> tuple[Any, Any, Any, Any]:
    """x, u, p and h of the model. A stage that does not run takes no time."""
    at = Columns(model)
    h = p[at.runs] * model.time_steps[0]
    return x[: model.n_states], ca.vec(p[at.input]), _parameters(model, x, p), h


def _misfit(model: EstimationProblem, x: Any, p: Any) -> Any:
    """Of the measurement, in deviations. A missing one has no weight, even where h is undefined."""
    at, ny = Columns(model), model.n_measurements
    whitening = _matrix(p[at.whitening], ny)
    errors = model.call("measurement", _parameters(model, x, p), x[: model.n_states]) - p[at.y]
    errors = ca.if_else(ca.diag(whitening), errors, 0)
    if np.count_nonzero(model.sensor_covariance) == ny:
        return ca.diag(whitening) * errors
    return ca.tril(whitening) @ errors
