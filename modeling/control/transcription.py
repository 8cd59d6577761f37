"""From an optimal control problem to a nonlinear program, and from one solution to the next."""

import numpy as np

from alm import adapter
from alm._typing import Box, Vector
from alm._validation import require_flag, unknown_name
from alm.modeling.control.choice import choose
from alm.modeling.control.description import Description
from alm.modeling.control.multiple_shooting import MultipleShooting
from alm.modeling.control.single_shooting import SingleShooting
from alm.modeling.control.stages import STATE_LIMITS, Stages
from alm.outer.start import Start, Tuning
from alm.problem import Problem
from alm.prox.calculus import Blocks
from alm.result import Result

SHOOTING = ("auto", "single", "multiple")
AT_REST = 0.01  # a move between two stages, as a share of the last one


def check_method(shooting: str, compile: bool) -> None:
    if shooting not in SHOOTING:
        raise unknown_name("shooting", shooting, SHOOTING)
    require_flag("compile", compile)


def transcribe(ocp: Description, shooting: str, inner: object, compile: bool) -> "Transcription":
    check_method(shooting, compile)
    stages = Stages(ocp, bounds_as_rows=True, compile=compile)
    single, dense = choose(stages, shooting, inner)
    if single:
        return Transcription(SingleShooting(stages, dense))
    if "state_bounds" in ocp.limits:
        stages = Stages(ocp, bounds_as_rows=False, compile=compile)
    return Transcription(MultipleShooting(stages))


class Transcription:
    """The nonlinear program, with the parameters `p` and the bounds `box` of the next solve."""

    def __init__(self, functions: SingleShooting | MultipleShooting) -> None:
        self.functions, self.stages = functions, functions.stages
        self.single, self.ocp = isinstance(functions, SingleShooting), self.stages.ocp
        stages = self.stages
        self.width = stages.nu if self.single else stages.nz
        self.p = np.ones(self.single * stages.nx + (stages.horizon + 1) * stages.n_parameters)
        self.table()[0, -1] = 0.0
        self.box = self._variable_box()
        self.labels = self._row_labels()
        self.row_box = self._row_box()
        self.problem = self._problem(np.zeros(functions.n))

        self._row_width = stages.nc + (not self.single) * stages.nx
        self._unbound = np.flatnonzero(np.isinf(self.row_box).all(axis=0))

    def table(self) -> Vector:
        """The part of `p` with a row for each stage."""
        return self.p[self.single * self.stages.nx :].reshape(self.stages.horizon + 1, -1)

    def set_parameters(self, table: Vector | None) -> None:
        if table is not None:
            self.table()[:, :-1] = table
        elif self.ocp.n_parameters:
            raise self.ocp.missing_parameters()

    def set_state(self, state: Vector, previous_input: Vector) -> None:
        nx = self.stages.nx
        first = state if nx == state.size else np.concatenate((state, previous_input))
        if self.single:
            self.p[:nx] = first
        else:
            self.box[0][:nx] = self.box[1][:nx] = first

    def cold_start(self) -> Start:
        """The guess for every input, and in multiple shooting the first state for every state."""
        first = self.box[0][: self.width - self.stages.nu]
        return Start(np.resize(np.r_[first, self.ocp.guess], self.functions.n))

    def shifted(self, result: Result, trajectory: Vector) -> Start:
        """The solution one stage later, with one stage repeated to fill the horizon."""
        stage, tuning = self._stage_to_repeat(trajectory), adapter.tuning(result)
        if tuning is not None:
            penalties = _shift(tuning.penalties, self._row_width, stage)
            tuning = Tuning(tuning.scaling, penalties, tuning.step_size, tuning.variable_scale)
        y = _shift(result.y, self._row_width, stage)
        y[self._unbound] = 0.0
        return Start(_shift(result.x, self.width, stage), y, tuning)

    def _stage_to_repeat(self, trajectory: Vector) -> int:
        """The one where the trajectory comes to rest, if it does, and else the last.

        The stages after it are shaped by the end of the horizon, which moves along, so they stay
        as they are. Parameters that vary by stage tie all stages to the clock instead.
        """
        horizon, nz = self.stages.horizon, self.stages.nz
        if horizon < 3 or (self.ocp.n_parameters and np.ptp(self.table()[:, :-1], axis=0).any()):
            return horizon - 1
        moves = (trajectory[nz : horizon * nz] - trajectory[: (horizon - 1) * nz]).reshape(-1, nz)
        squares = np.vecdot(moves, moves)
        calmest = int(squares.argmin())
        return 1 + calmest if squares[calmest] < AT_REST**2 * squares[-1] else horizon - 1

    def split(self, trajectory: Vector) -> tuple[Vector, Vector]:
        """The states and the inputs, each with a row for a stage."""
        stages = self.stages
        table = np.empty((stages.horizon + 1, stages.nz))
        table.ravel()[: trajectory.size] = trajectory
        return table[:, : self.ocp.n_states], table[:-1, stages.nx :]

    def problem_from(self, state: Vector) -> Problem:
        self.set_parameters(self.ocp.default_parameters)
        self.set_state(state, self.ocp.guess)
        return self._problem(self.cold_start().x)

    def _problem(self, x0: Vector) -> Problem:
        return adapter.define(
            adapter.blank(),
            self.functions,
            x0=x0,
            p=self.p,
            bounds=self.box,
            constraint_bounds=self.row_box,
            regularizer=self._regularizer(),
            constraint_names=[f"{name}[{i}] at stage {k}" for k, name, i in self.labels],
        )

    def _regularizer(self) -> Blocks | None:
        if (term := self.ocp.regularizer) is None:
            return None
        stages = np.arange(self.stages.horizon * self.width).reshape(-1, self.width)
        return Blocks([(inputs, term) for inputs in stages[:, -self.stages.nu :]])

    def _variable_box(self) -> Box:
        ocp, sides = self.ocp, np.tile([[-np.inf], [np.inf]], self.width)
        sides[:, -ocp.n_inputs :] = ocp.input_box
        if not self.single and (limit := ocp.limits.get("state_bounds")):
            hard = np.flatnonzero(limit.weight == np.inf)
            sides[:, hard] = limit.lower[hard], limit.upper[hard]
        return np.resize(sides[0], self.functions.n), np.resize(sides[1], self.functions.n)

    def _row_labels(self) -> list[tuple[int, str, int]]:
        """The stage, the kind and the component of each row."""
        stages = self.stages
        running = [("dynamics", i) for i in range(0 if self.single else stages.nx)]
        running += stages.running.labels
        labels = [(k, *label) for k in range(stages.horizon) for label in running]
        return labels + [(stages.horizon, *label) for label in stages.terminal.labels]

    def _row_box(self) -> Box:
        lower, upper = np.zeros((2, len(self.labels)))
        for row, (k, name, i) in enumerate(self.labels):
            if k == 0 and name in STATE_LIMITS:
                lower[row], upper[row] = -np.inf, np.inf
            elif limit := self.ocp.limits.get(name):
                lower[row], upper[row] = limit.lower[i], limit.upper[i]
        return lower, upper


def _shift(vector: Vector, width: int, stage: int) -> Vector:
    """Drop the first stage, and repeat the given one."""
    return np.concatenate((vector[width : (stage + 1) * width], vector[stage * width :]))
