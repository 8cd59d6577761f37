"""Moving-horizon estimation: fit the model to the last measurements again at every sample."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from alm._typing import Vector
from alm._validation import as_vector, finite_vector, require_flag, require_number
from alm.modeling.control.estimation import EstimationProblem
from alm.modeling.control.normal_form import NormalForm
from alm.modeling.control.runtime.controller import Controller, beyond_runtime
from alm.modeling.control.window import Arrival, Columns, Window
from alm.options import Options
from alm.result import Result


@dataclass(frozen=True, eq=False)
class Estimate:
    """The answer of `MHE.step`.

    Attributes
    ----------
    x, parameters
        The state now, and all parameters, the known ones too. They lie inside their bounds.
    states
        The smoothed states, with a row for each sample in the window. The last is `x`.
    result
        The status, the certificate and the statistics of the solve.
    """

    x: Vector
    parameters: Vector
    states: Vector
    result: Result


class MHE:
    """An estimator that starts each solve from the last solution, shifted by one sample.

    Parameters
    ----------
    problem
        What is solved at each sample.
    compile, real_time, deadline, **options
        As for `MPC`.

    Attributes
    ----------
    parameters
        The latest estimates, with the known ones that are in force.
    """

    def __init__(
        self,
        problem: EstimationProblem,
        *,
        compile: bool = False,
        real_time: bool = False,
        deadline: float | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(problem, EstimationProblem):
            raise TypeError(f"problem must be an EstimationProblem, not {type(problem).__name__}")
        require_flag("compile", compile)
        require_flag("real_time", real_time)
        checked = Options.from_keywords(options)
        if (obstacle := beyond_runtime(checked)) is not None:
            raise ValueError(f"MHE is not available with {obstacle}")
        if deadline is not None:
            require_number("deadline", deadline, 0.0, math.inf, closed=True)
        self._deadline = min(t for t in (deadline, checked.max_time, math.inf) if t is not None)
        self.problem, self._at, self._arrival = problem, Columns(problem), Arrival(problem)
        self._controller = Controller(NormalForm(Window.of(problem)), checked, compile, real_time)
        self._whitening = _whitening(problem, np.ones(problem.n_measurements, bool))
        self.reset()

    def reset(self) -> None:
        """Forget all samples so far."""
        problem, at = self.problem, self._at
        self.parameters, self._count = problem.default_parameters.copy(), 0
        self._mean, self._root = problem.prior, problem.prior_root
        self._z = np.tile(np.clip(problem.prior, *problem.box), (problem.horizon + 1, 1))
        self._hidden = np.zeros((problem.horizon, problem.n_hidden))
        self._table = np.zeros((problem.horizon + 1, at.size))
        self._table[:, at.mean], self._table[:, at.known] = self._z, self.parameters
        self._controller.reset()

    def step(
        self, measurement: ArrayLike | None, u: ArrayLike | None = None, parameters: Any = None
    ) -> Estimate:
        """Take in one sample. Invalid arguments raise and leave the estimator as it was.

        Parameters
        ----------
        measurement
            NaN marks an entry that is missing, and None a sample with none.
        u
            The input that was applied since the last sample. The first sample needs none.
        parameters
            New values of the known parameters, from this sample on. Estimated ones are ignored.
        """
        started, problem = time.perf_counter(), self.problem
        gaps = [math.nan] * problem.n_measurements
        y = as_vector("measurement", gaps if measurement is None else measurement)
        if y.size != problem.n_measurements:
            raise ValueError(f"measurement has length {y.size}, expected {problem.n_measurements}")
        if np.isinf(y).any():
            raise ValueError(f"measurement[{np.isinf(y).argmax()}] is infinite; NaN marks a gap")
        if u is None and self._count and problem.n_inputs:
            raise ValueError("u is missing: give the input that was applied since the last sample")
        u = finite_vector("u", 0.0 if u is None else u, problem.n_inputs)
        known = self.parameters
        if parameters is not None:
            known = finite_vector("parameters", parameters, problem.n_parameters)
        self._slide(y, u, known)
        return self._solve(started, known)

    def _slide(self, y: Vector, u: Vector, known: Vector) -> None:
        """Let the window move on, to end with this sample."""
        problem, at, table = self.problem, self._at, self._table
        last, is_present = int(problem.horizon), ~np.isnan(y)
        table[last, at.runs], table[last, at.root] = 1.0, problem.noise_root.ravel()
        table[last if self._count > 1 else slice(None), at.input] = u
        if self._count >= last:
            leaving = self._z[1], table[1], self._hidden[min(1, last - 1)]
            self._mean, self._root = self._arrival(self._mean, self._root, *leaving)
        self._count += 1
        table[:-1] = table[1:]
        arrival = table[max(last - self._count, 0)]
        arrival[at.runs], arrival[at.mean], arrival[at.root] = 0.0, self._mean, self._root.ravel()
        whitening = self._whitening if is_present.all() else _whitening(problem, is_present)
        table[last, at.y], table[last, at.known] = np.where(is_present, y, 0.0), known
        table[0, at.whitening], table[last, at.whitening] = 0.0, whitening

    def _solve(self, started: float, known: Vector) -> Estimate:
        problem, controller = self.problem, self._controller
        nx, n = problem.n_states, problem.prior.size
        controller.update(self._table, {})
        if self._count == 2:  # only now does a stage run, and show how the states act on each other
            controller.set_guess(controller.form.ocp.guess_table(self._z, None, None))
        _, z, self._hidden, result = controller.step(self._z[1], started, self._deadline)
        self._z = np.clip(z[:, :n], *problem.box)
        self.parameters = known.copy()
        self.parameters[problem.estimated] = self._z[-1, nx:]
        states = self._z[-min(self._count, problem.horizon) :, :nx].copy()
        return Estimate(states[-1].copy(), self.parameters.copy(), states, result)


def _whitening(problem: EstimationProblem, is_present: Any) -> Vector:
    """The inverse Cholesky factor of the covariance of these entries, with zeros for the rest."""
    whitening, present = np.zeros_like(problem.sensor_covariance), np.ix_(is_present, is_present)
    whitening[present] = np.linalg.inv(np.linalg.cholesky(problem.sensor_covariance[present]))
    return whitening.ravel()
