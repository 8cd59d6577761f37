"""Model predictive control: solve an optimal control problem again at every step."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from alm._typing import BoundsLike, Box
from alm._validation import finite_vector, require_flag, require_number, unknown_name
from alm.inner.base import InnerSolver
from alm.interfaces.control.control_step import ControlStep
from alm.interfaces.control.general import GeneralController
from alm.interfaces.output.files import FilePath
from alm.modeling.control.choice import suits_recursion
from alm.modeling.control.description import BOUNDS
from alm.modeling.control.kernels.tables import is_finite_vector
from alm.modeling.control.limit import Boxes, unpacked
from alm.modeling.control.normal_form import NormalForm
from alm.modeling.control.problem import OptimalControlProblem
from alm.modeling.control.runtime.controller import Controller, beyond_runtime
from alm.modeling.control.tables import box_table
from alm.modeling.control.transcription import check_method, transcribe
from alm.options import Options

LIMITS = {argument: name for name, argument in BOUNDS.items()}


class MPC:
    """A controller that starts each solve from the last solution, shifted by one stage.

    Parameters
    ----------
    problem
        What is solved at each step.
    inner
        "auto" for the stage-wise solver in C, where it applies, or any other of `alm.solve`.
    shooting
        "single", "multiple", or "auto" for the one whose iterations cost less.
    compile
        Whether to compile the plant's functions and the solver for this plant, and cache them.
    real_time
        Whether each step solves just one QP. Its status is then `MAX_ITER`, unless that is enough
        or the QP is `INFEASIBLE`.
    deadline
        The seconds after which a step returns its best input, with the status `MAX_TIME`.
    **options
        The other options of `alm.solve`, such as `tol`.

    Attributes
    ----------
    parameters
        Those in force, with a row for each stage, or None if none have been given.
    """

    def __init__(
        self,
        problem: OptimalControlProblem,
        *,
        inner: str | InnerSolver = "auto",
        shooting: str = "auto",
        compile: bool = False,
        real_time: bool = False,
        deadline: float | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(problem, OptimalControlProblem):
            kind = type(problem).__name__
            raise TypeError(f"problem must be an OptimalControlProblem, not {kind}")
        check_method(shooting, compile)
        require_flag("real_time", real_time)
        checked = Options.from_keywords({"inner": inner, **options})
        self.problem, self.real_time = problem, real_time
        self._max_time = math.inf if checked.max_time is None else checked.max_time
        self._deadline = self._limited(math.inf if deadline is None else deadline)
        self.parameters = problem.default_parameters
        self._boxes: Boxes = problem.default_boxes
        self._followers = problem.followers()

        self._controller: Controller | GeneralController
        self._obstacle = _obstacle(problem, shooting, checked)
        if self._obstacle is None:
            if real_time or shooting == "multiple" or suits_recursion(problem):
                self._controller = Controller(NormalForm(problem), checked, compile, real_time)
                return
            self._obstacle = 'a plant of this size, unless shooting="multiple"'
        if real_time:
            raise ValueError(f"real_time=True is not available with {self._obstacle}")
        if inner == "auto" and checked.outer == "barrier":
            inner = "ipfb"  # and so single shooting: a barrier cannot hold the dynamics as rows
        program = transcribe(problem, shooting, inner, compile)
        self._controller = GeneralController(program, inner, **options)

    @property
    def shooting(self) -> str:
        """The transcription in use: "single" or "multiple"."""
        return self._controller.shooting

    def reset(self) -> None:
        """Forget all steps so far, with their parameters and bounds. The next one starts cold."""
        self.parameters, self._boxes = self.problem.default_parameters, self.problem.default_boxes
        self._controller.reset()

    def prepare(self, parameters: ArrayLike | None = None, **bounds: BoundsLike | None) -> None:
        """Do all of the next step that does not need the state. It changes no answer.

        With `real_time`, that is the derivatives and their factorisation. A step that brings other
        parameters or bounds has to repeat them.
        """
        self._update(parameters, bounds)
        if isinstance(self._controller, Controller):
            self._controller.prepare()

    def step(
        self,
        state: ArrayLike,
        parameters: ArrayLike | None = None,
        *,
        previous_input: ArrayLike | None = None,
        deadline: float | None = None,
        state_guess: ArrayLike | None = None,
        input_guess: ArrayLike | None = None,
        final_time_guess: float | None = None,
        **bounds: BoundsLike | None,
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
        state_guess, input_guess, final_time_guess
            With any of them, the step starts cold from there. The rest is as the problem guesses.
        **bounds
            New values for bounds that the problem has, under the same names and in the same
            forms, such as ``state_bounds=(lower, upper)``. They hold until others are given.
        """
        started, problem = time.perf_counter(), self.problem
        if not is_finite_vector(state, problem.n_states):
            state = finite_vector("state", state, problem.n_states)
        deadline = self._deadline if deadline is None else self._limited(deadline)
        if previous_input is not None:
            previous = finite_vector("previous_input", previous_input, problem.n_inputs)
        guess = None
        if state_guess is not None or input_guess is not None or final_time_guess is not None:
            if final_time_guess is not None and not problem.has_free_time:
                raise ValueError("final_time_guess needs a problem with final_time_bounds")
            guess = problem.guess_table(state_guess, input_guess, final_time_guess)
        self._update(parameters, bounds)
        controller = self._controller
        if previous_input is not None:
            controller.set_previous_input(previous)
        if guess is not None:
            controller.set_guess(guess)
        answer = controller.step(state, started, deadline)
        return ControlStep._of(answer, controller.form, self.parameters, self._boxes)

    def export_c(self, folder: FilePath, name: str) -> None:
        """Write this controller as C99: NAME.h, NAME.c, and the files that it includes.

        It starts cold, with the parameters and bounds now in force. It has no clock for a deadline.
        """
        if not isinstance(self._controller, Controller):
            raise ValueError(f"export_c is not available with {self._obstacle}")
        boxes = unpacked(self._boxes, self.problem.limits)
        self._controller.export(Path(folder), name, self.parameters, boxes)

    def _update(self, parameters: ArrayLike | None, bounds: Mapping[str, object]) -> None:
        """Check all of them before any is kept."""
        if parameters is None:
            if self.parameters is None and self.problem.n_parameters:
                raise self.problem.missing_parameters()
            if not bounds:
                return
            if taken := self._controller.take_plain_bounds(bounds, self._boxes):
                self._boxes = taken
                return
        problem, table = self.problem, None
        boxes: dict[str, Box] = {}
        if parameters is not None:
            table = problem.parameter_table(parameters)
            for name, follow in self._followers.items():
                boxes[name] = follow(table)
        for argument, pair in bounds.items():
            name = LIMITS.get(argument, "")
            if (limit := problem.limits.get(name)) is None or name in self._followers:
                raise self._fixed_bounds(argument)
            if pair is not None:
                boxes[name] = box_table(argument, pair, limit.stages, limit.size)
        problem.check_boxes(boxes)
        self._controller.update(table, boxes)
        self.parameters = self.parameters if table is None else table
        self._boxes = {**self._boxes, **boxes}

    def _fixed_bounds(self, argument: str) -> Exception:
        if argument not in LIMITS:
            known = (*LIMITS, "previous_input", "deadline", "state_guess", "input_guess")
            return TypeError(*unknown_name("argument", argument, known).args)
        if LIMITS[argument] in self._followers:
            return ValueError(f"{argument} follows the parameters: change those instead")
        return ValueError(f"the problem has no {argument}: give it some, if only (None, None)")

    def _limited(self, deadline: float) -> float:
        require_number("deadline", deadline, 0.0, math.inf, closed=True)
        return min(deadline, self._max_time)


def _obstacle(problem: OptimalControlProblem, shooting: str, options: Options) -> str | None:
    """What was asked for that only the general solver has."""
    if problem.regularizer is not None:
        return "a regularizer"
    return 'shooting="single"' if shooting == "single" else beyond_runtime(options)
