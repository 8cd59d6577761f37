"""Model predictive control: solve an optimal control problem again at every step."""

import dataclasses
import math
import time
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from alm._kernels.vectors import norm_inf
from alm._typing import Vector
from alm._validation import finite_vector, require_number
from alm.directions.lbfgs import LBFGS
from alm.inner.base import InnerSolver
from alm.inner.panoc import PANOC
from alm.inner.structured_panoc import StructuredPANOC
from alm.modeling.control.multiple_shooting import StageOracle
from alm.modeling.control.problem import OptimalControlProblem
from alm.modeling.control.single_shooting import CondensedOracle
from alm.modeling.control.transcription import transcribe
from alm.result import Result, Status
from alm.solver import Solver
from alm.start import Start

CUT_SHORT = (Status.MAX_TIME, Status.MAX_ITER)
# In scaled units. Larger multipliers of an unfinished solve are on their way to infinity.
PLAUSIBLE_MULTIPLIER = 1e5
LARGEST_RESERVE = 0.25  # the share of a deadline that is kept for the work after the iterations
MOST_LEARNT = 200  # variables; beyond that a full memory costs more than the gradients it saves
PAIRS_FOR_EACH_VARIABLE = 4


@dataclass(frozen=True, eq=False)
class ControlStep:
    """The answer of `MPC.step`.

    Attributes
    ----------
    u
        The input to apply. It lies inside the input bounds, whatever the status.
    states, inputs
        The prediction, with N + 1 and N rows.
    result
        The status, the certificate and the statistics of the solve.
    """

    u: Vector
    states: Vector
    inputs: Vector
    result: Result


class MPC:
    """A controller that starts each solve from the last solution, shifted by one stage.

    Parameters
    ----------
    problem
        What is solved at each step.
    inner
        As for `alm.solve`.
    shooting
        "single", "multiple", or "auto" for the one whose iterations cost less.
    compile
        Whether the roll-out and the adjoint of single shooting are compiled, and cached.
        Multiple shooting has neither, and runs at full speed without a compiler.
    deadline
        The seconds after which a step returns its best input, with the status `MAX_TIME`.
    **options
        The other options of `alm.solve`, such as `tol`.
    """

    def __init__(
        self,
        problem: OptimalControlProblem,
        *,
        inner: str | InnerSolver = "auto",
        shooting: str = "auto",
        compile: bool = False,
        deadline: float | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(problem, OptimalControlProblem):
            kind = type(problem).__name__
            raise TypeError(f"problem must be an OptimalControlProblem, not {kind}")
        self.problem, self._deadline = problem, _checked(deadline)
        if inner == "auto" and options.get("outer") == "barrier":
            inner = "ipfb"  # and so single shooting: a barrier cannot hold the dynamics as rows
        self._program = transcribe(problem, shooting, inner, compile)
        learner = _with_long_memory(inner, self._program.problem.n)
        self._solver = Solver(self._program.problem, inner=learner or inner, **options)
        self._wrap_up = 0.0  # the seconds from the last iteration to the end of the last step
        self.reset()

    @property
    def shooting(self) -> str:
        """The transcription in use: "single" or "multiple"."""
        return "single" if self._program.single else "multiple"

    def reset(self) -> None:
        """Forget all steps so far. The next one starts cold."""
        self._warm: Start | None = None
        self._parameters, self._previous = self.problem.default_parameters, self.problem.guess

    def step(
        self,
        state: ArrayLike,
        parameters: ArrayLike | None = None,
        *,
        previous_input: ArrayLike | None = None,
        deadline: float | None = None,
    ) -> ControlStep:
        """Solve from this state. Invalid arguments raise and leave the controller as it was.

        Parameters
        ----------
        parameters
            One vector, or a row for each of the N + 1 stages. They hold until others are given.
        previous_input
            The input that the first rate refers to. By default it is the last one returned.
        deadline
            Replaces the controller's own for this step.
        """
        started, problem, program = time.perf_counter(), self.problem, self._program
        state = finite_vector("state", state, problem.n_states)
        table = self._parameters if parameters is None else problem.parameter_table(parameters)
        previous = self._previous
        if previous_input is not None:
            previous = finite_vector("previous_input", previous_input, problem.n_inputs)
        deadline = self._deadline if deadline is None else _checked(deadline)
        program.set_parameters(table)
        program.set_state(state, previous)
        self._parameters = table

        start, options = self._warm or program.cold_start(), self._solver._options
        if deadline is not None:
            reserve = min(self._wrap_up, LARGEST_RESERVE * deadline)
            left = max(started + deadline - reserve - time.perf_counter(), 0.0)
            limit = math.inf if options.max_time is None else options.max_time
            options = dataclasses.replace(options, max_time=min(left, limit))
        solving = time.perf_counter()
        result = self._solver._run(program.p, start, program.box, program.row_box, options)

        oracle = cast(StageOracle | CondensedOracle, self._solver._subproblem.oracle)
        trajectory = oracle.trajectory(result.x)
        states, inputs = program.split(trajectory)
        self._previous = self._admissible(inputs[0], previous)
        self._warm = program.shifted(result, trajectory) if _is_worth_keeping(result) else None
        if result.history:
            self._wrap_up = time.perf_counter() - solving - result.history[-1].time
        return ControlStep(self._previous.copy(), states, inputs, result)

    def _admissible(self, u: Vector, previous: Vector) -> Vector:
        """An unfinished solve may break the hard rate bounds. The input bounds come first."""
        if (rates := self.problem.limits.get("rate_bounds")) is None:
            return u.copy()
        within = np.clip(u, previous + rates.lower, previous + rates.upper)
        return np.clip(np.where(rates.weight == np.inf, within, u), *self.problem.input_box)


def _is_worth_keeping(result: Result) -> bool:
    """An unfinished solve goes on in the next step. A failed one is forgotten."""
    if result.success:
        return True
    if result.status not in CUT_SHORT or result.kkt.error == math.inf or result._tuning is None:
        return False
    scaling = result._tuning.scaling
    return norm_inf(result.y / scaling.rows) <= PLAUSIBLE_MULTIPLIER * scaling.objective


def _with_long_memory(inner: str | InnerSolver, n: int) -> InnerSolver | None:
    """The Hessian changes little from step to step, so L-BFGS can learn all of a small one."""
    if n > MOST_LEARNT or inner not in ("panoc", "structured_panoc"):
        return None
    memory = PAIRS_FOR_EACH_VARIABLE * n
    return PANOC(LBFGS(memory)) if inner == "panoc" else StructuredPANOC(memory)


def _checked(deadline: float | None) -> float | None:
    if deadline is not None:
        require_number("deadline", deadline, 0.0, math.inf, closed=True)
    return deadline
