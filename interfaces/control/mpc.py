"""Model predictive control: solve an optimal control problem again at every step."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from alm._typing import Vector
from alm._validation import finite_vector, require_flag, require_number
from alm.inner.base import InnerSolver
from alm.interfaces.control.general import GeneralController
from alm.interfaces.output.files import FilePath
from alm.modeling.control.choice import suits_recursion
from alm.modeling.control.problem import OptimalControlProblem
from alm.modeling.control.runtime.controller import Controller
from alm.modeling.control.runtime.driver import is_finite_vector
from alm.modeling.control.stages import Stages
from alm.modeling.control.transcription import check_method, transcribe
from alm.options import Options
from alm.result import Result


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
        "auto" for the stage-wise solver in C, where it applies, or any other of `alm.solve`.
    shooting
        "single", "multiple", or "auto" for the one whose iterations cost less.
    compile
        Whether to compile the plant's functions and the solver for this plant, and cache them.
    real_time
        Whether each step solves just one QP. Its status is then `MAX_ITER`, unless that is enough.
    deadline
        The seconds after which a step returns its best input, with the status `MAX_TIME`.
    **options
        The other options of `alm.solve`, such as `tol`.

    Attributes
    ----------
    shooting
        The transcription in use: "single" or "multiple".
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
        self.problem, self.real_time, self.shooting = problem, real_time, "multiple"
        self._max_time = math.inf if checked.max_time is None else checked.max_time
        self._deadline = self._limited(math.inf if deadline is None else deadline)
        self.parameters = problem.default_parameters

        self._controller: Controller | GeneralController
        self._obstacle = _obstacle(problem, shooting, checked)
        if self._obstacle is None:
            stages = Stages(problem, bounds_as_rows=False, compile=compile)
            if real_time or shooting == "multiple" or suits_recursion(stages):
                self._controller = Controller(stages, checked, real_time)
                return
            self._obstacle = 'a plant of this size, unless shooting="multiple"'
        if real_time:
            raise ValueError(f"real_time=True is not available with {self._obstacle}")
        if inner == "auto" and checked.outer == "barrier":
            inner = "ipfb"  # and so single shooting: a barrier cannot hold the dynamics as rows
        program = transcribe(problem, shooting, inner, compile)
        self._controller = GeneralController(program, inner, **options)
        self.shooting = "single" if program.single else "multiple"

    def reset(self) -> None:
        """Forget all steps so far. The next one starts cold."""
        self.parameters = self.problem.default_parameters
        self._controller.reset()

    def prepare(self, parameters: ArrayLike | None = None) -> None:
        """Do all of the next step that does not need the state. It changes no answer.

        With `real_time`, that is the derivatives and their factorisation. A step that brings other
        parameters has to repeat them.
        """
        self._use_parameters(parameters)
        if isinstance(self._controller, Controller):
            self._controller.prepare()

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
        started, problem = time.perf_counter(), self.problem
        if not is_finite_vector(state, problem.n_states):
            state = finite_vector("state", state, problem.n_states)
        deadline = self._deadline if deadline is None else self._limited(deadline)
        if previous_input is not None:
            previous = finite_vector("previous_input", previous_input, problem.n_inputs)
        self._use_parameters(parameters)
        if previous_input is not None:
            self._controller.set_previous_input(previous)
        return ControlStep(*self._controller.step(state, started, deadline))

    def export_c(self, folder: FilePath, name: str) -> None:
        """Write this controller as C99: NAME.h, NAME.c, and the files that it includes.

        It starts cold, with the parameters now in force. It has no clock, and so no deadline.
        """
        if not isinstance(self._controller, Controller):
            raise ValueError(f"export_c is not available with {self._obstacle}")
        self._controller.export(Path(folder), name, self.parameters)

    def _use_parameters(self, parameters: ArrayLike | None) -> None:
        if parameters is not None:
            self.parameters = self.problem.parameter_table(parameters)
            self._controller.set_parameters(self.parameters)
        elif self.parameters is None and self.problem.n_parameters:
            raise self.problem.missing_parameters()

    def _limited(self, deadline: float) -> float:
        require_number("deadline", deadline, 0.0, math.inf, closed=True)
        return min(deadline, self._max_time)


def _obstacle(problem: OptimalControlProblem, shooting: str, options: Options) -> str | None:
    """What was asked for that only the general solver has."""
    asked = {
        "a regularizer": problem.regularizer is not None,
        'shooting="single"': shooting == "single",
        'an inner solver other than "auto"': options.inner != "auto",
        'outer="barrier"': options.outer != "alm",
        "initial_penalty": options.initial_penalty is not None,
        "scaling=False": not options.scaling,
    }
    return next((name for name, is_asked in asked.items() if is_asked), None)
