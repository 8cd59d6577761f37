"""A controller on the general solver, for the methods and problems that the one in C leaves out."""

import dataclasses
import math
import time
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from alm import adapter
from alm._kernels.vectors import norm_inf
from alm._typing import Box, Vector
from alm.directions.lbfgs import LBFGS
from alm.inner.base import InnerSolver
from alm.inner.panoc import PANOC
from alm.inner.structured_panoc import StructuredPANOC
from alm.modeling.control.limit import Boxes
from alm.modeling.control.multiple_shooting import StageOracle
from alm.modeling.control.single_shooting import CondensedOracle
from alm.modeling.control.transcription import Transcription
from alm.result import Result, Status
from alm.solver import Solver
from alm.start import Start

CUT_SHORT = (Status.MAX_TIME, Status.MAX_ITER)
# In scaled units. Larger multipliers of an unfinished solve are on their way to infinity.
PLAUSIBLE_MULTIPLIER = 1e5
LARGEST_RESERVE = 0.25  # the share of a deadline that is kept for the work after the iterations
MOST_LEARNT = 200  # variables; beyond that a full memory costs more than the gradients it saves
PAIRS_FOR_EACH_VARIABLE = 4


class _StepSolver(Solver):
    """Takes data that is known to be valid, and a start whose penalties are shifted too."""

    def run(self, program: Transcription, start: Start, max_time: float | None) -> Result:
        options = self._options
        if max_time is not None:
            options = dataclasses.replace(options, max_time=max_time)
        return self._run(program.p, start, program.box, program.row_box, options)

    def trajectory(self, x: Vector) -> Vector:
        return cast(StageOracle | CondensedOracle, self._subproblem.oracle).trajectory(x)


class GeneralController:
    def __init__(self, program: Transcription, inner: str | InnerSolver, **options: Any) -> None:
        self._program, self.form = program, program.stages.form
        self.shooting = "single" if program.single else "multiple"
        learner = _with_long_memory(inner, program.problem.n)
        self._solver = _StepSolver(program.problem, inner=learner or inner, **options)
        self._wrap_up = 0.0  # the seconds from the last iteration to the end of the last step
        self.reset()

    def reset(self) -> None:
        ocp = self._program.ocp
        self._warm: Start | None = None
        self._guess: Vector | None = None
        self._previous, self._boxes = ocp.first_input, dict[str, Box]()
        self.update(ocp.default_parameters, ocp.default_boxes)

    def update(self, parameters: Vector | None, boxes: Mapping[str, Box]) -> None:
        self._program.set_boxes(boxes)
        self._boxes |= boxes
        if parameters is not None:
            self._program.set_parameters(parameters)

    def take_plain_bounds(self, bounds: Mapping[str, object], boxes: Boxes) -> Boxes | None:
        """There is no quick way here: all bounds get the full checks, and then `update`."""
        return None

    def set_guess(self, guess: Vector) -> None:
        self._warm, self._guess = None, guess

    def set_previous_input(self, previous: Vector) -> None:
        self._previous = previous

    def step(
        self, state: Vector, started: float, deadline: float
    ) -> tuple[Vector, Vector, Vector, Result]:
        program = self._program
        program.set_state(state, self._previous)
        start = program.fitted(self._warm) if self._warm else program.cold_start(self._guess)
        self._guess = None
        solving, left = time.perf_counter(), None
        if deadline < math.inf:
            reserve = min(self._wrap_up, LARGEST_RESERVE * deadline)
            left = max(started + deadline - reserve - solving, 0.0)
        result = self._solver.run(program, start, left)

        trajectory = self._solver.trajectory(result.x)
        z = np.append(trajectory, np.zeros(self.form.nu)).reshape(-1, self.form.nz)
        self._previous = self._admissible(z[0, self.form.nx :])
        self._warm = program.shifted(result, trajectory) if _is_worth_keeping(result) else None
        if result.history:
            self._wrap_up = time.perf_counter() - solving - result.history[-1].time
        return self._previous.copy(), z, np.zeros((self.form.horizon, 0)), result

    def _admissible(self, u: Vector) -> Vector:
        """An unfinished solve may break the hard rate bounds. The input bounds come first."""
        if (rates := self._program.ocp.limits.get("rate_bounds")) is None:
            return u.copy()
        (least, most), (lower, upper) = self._boxes["rate_bounds"], self._boxes["input_bounds"]
        within = np.clip(u, self._previous + least[0], self._previous + most[0])
        return np.clip(np.where(rates.is_hard, within, u), lower[0], upper[0])


def _is_worth_keeping(result: Result) -> bool:
    """An unfinished solve goes on in the next step. A failed one is forgotten."""
    if result.success:
        return True
    tuning = adapter.tuning(result)
    if result.status not in CUT_SHORT or result.kkt.error == math.inf or tuning is None:
        return False
    scaling = tuning.scaling
    return norm_inf(result.y / scaling.rows) <= PLAUSIBLE_MULTIPLIER * scaling.objective


def _with_long_memory(inner: str | InnerSolver, n: int) -> InnerSolver | None:
    """The Hessian changes little from step to step, so L-BFGS can learn all of a small one."""
    if n > MOST_LEARNT or inner not in ("panoc", "structured_panoc"):
        return None
    memory = PAIRS_FOR_EACH_VARIABLE * n
    return PANOC(LBFGS(memory)) if inner == "panoc" else StructuredPANOC(memory)
