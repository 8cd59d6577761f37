"""From an optimal control problem to a nonlinear program, and from one solution to the next."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from alm import adapter
from alm._typing import Box, Indices, Vector
from alm._validation import require_flag, unknown_name
from alm.modeling.control.choice import choose
from alm.modeling.control.description import Description
from alm.modeling.control.multiple_shooting import MultipleShooting
from alm.modeling.control.single_shooting import SingleShooting
from alm.modeling.control.stages import Stages
from alm.problem import Problem
from alm.prox.calculus import Blocks
from alm.result import Result
from alm.start import Start

SHOOTING = ("auto", "single", "multiple")
FAR = 1e100  # stands for a missing soft bound, since parameters are finite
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
        table = stages.form.parameter_table(None)
        self.p = np.r_[np.zeros(self.single * stages.nx), table.ravel()]
        self.labels = self._row_labels()
        self._row_width = stages.nc + (not self.single) * stages.nx
        self._sides = np.tile([[[-np.inf]], [[np.inf]]], (stages.horizon + 1, self.width))
        self.box = self._sides[0].ravel()[: functions.n], self._sides[1].ravel()[: functions.n]
        free = np.array([0.0 if name == "dynamics" else np.inf for _, name, _ in self.labels])
        self.row_box = -free, free
        self.set_boxes(self.ocp.default_boxes)
        self.problem = self._problem(np.zeros(functions.n))

    def table(self) -> Vector:
        """The part of `p` with a row for each stage."""
        own: Vector = self.p[self.single * self.stages.nx :]
        return own.reshape(self.stages.horizon + 1, -1)

    def set_parameters(self, table: Vector | None) -> None:
        if table is not None:
            self.table()[:, : self.ocp.n_parameters] = table
        elif self.ocp.n_parameters:
            raise self.ocp.missing_parameters()

    def set_boxes(self, boxes: Mapping[str, Box]) -> None:
        """New bounds for these limits. An error changes nothing."""
        for name, box in boxes.items():
            limit = self.ocp.limits[name]
            new = np.isfinite(box).any(axis=(0, 1)) & ~limit.is_bounded
            if name != "input_bounds" and new.any():
                raise ValueError(
                    f"{limit.argument}[{new.argmax()}] has no bound in the problem, so the general "
                    "solver has no row for it: give it a wide one there"
                )
        for name, box in boxes.items():
            self._set_box(name, np.array(box))

    def _set_box(self, name: str, sides: Vector) -> None:
        stages, limit = self.stages, self.ocp.limits[name]
        holds = slice(limit.stages.start, limit.stages.stop)
        if name == "input_bounds":
            self._sides[:, holds, -stages.nu :] = sides
        elif name == "state_bounds" and not self.single:
            hard = np.flatnonzero(limit.is_hard)
            self._sides[:, holds, hard] = sides[:, :, hard]
        for (soft, i), place in stages.soft_bounds.items():
            if soft == name:
                self.table()[holds, place : place + 2] = np.clip(sides[:, :, i].T, -FAR, FAR)
        rows, ks, components = self._rows_of[name]
        self.row_box[0][rows], self.row_box[1][rows] = sides[:, ks, components]

    @cached_property
    def _rows_of(self) -> dict[str, Indices]:
        """For each limit: its rows, and for each its row and its component in the limit's box."""
        found: dict[str, list[tuple[int, int, int]]] = {name: [] for name in self.ocp.limits}
        for row, (k, name, i) in enumerate(self.labels):
            if name in found and k in (stages := self.ocp.limits[name].stages):
                found[name].append((row, k - stages.start, i))
        return {name: np.array(rows, np.intc).reshape(-1, 3).T for name, rows in found.items()}

    def set_state(self, state: Vector, previous_input: Vector) -> None:
        nx = self.stages.nx
        first = state if nx == state.size else np.concatenate((state, previous_input))
        if self.single:
            self.p[:nx] = first
        else:
            self.box[0][:nx] = self.box[1][:nx] = first

    def cold_start(self, guess: Vector | None = None) -> Start:
        """What a `guess_table` leaves open is as in the problem's, or else as the first state."""
        stages, z = self.stages, self.stages.form.guess(self.ocp.guess)
        if guess is not None:
            z = np.where(np.isnan(new := stages.form.guess(guess)), z, new)
        z = z[:, -self.width :]
        if not self.single:
            z[0, : stages.nx] = np.nan
            z = np.where(np.isnan(z), self._sides[0, 0], z)
        return Start(np.clip(z.ravel()[: self.functions.n], *self.box))

    def fitted(self, start: Start) -> Start:
        """A row that has no bound now has no multiplier."""
        if start.y is not None:
            start.y[np.isinf(self.row_box).all(axis=0)] = 0.0
        return start

    def shifted(self, result: Result, trajectory: Vector) -> Start:
        """The solution one stage later, with one stage repeated to fill the horizon."""
        stage = min(self._stage_to_repeat(trajectory), self.stages.form.shifted_stages - 1)
        tuning = adapter.tuning(result)
        if tuning is not None:
            penalties = _shift(tuning.penalties, self._row_width, stage)
            tuning = dataclasses.replace(tuning, penalties=penalties)
        y = _shift(result.y, self._row_width, stage)
        return Start(_shift(result.x, self.width, stage), y, tuning)

    def _stage_to_repeat(self, trajectory: Vector) -> int:
        """The one where the trajectory comes to rest, if it does, and else the last.

        The stages after it are shaped by the end of the horizon, which moves along, so they stay
        as they are. Parameters that vary by stage tie all stages to the clock instead.
        """
        horizon, nz = self.stages.horizon, self.stages.nz
        own = self.table()[:, : self.ocp.n_parameters]
        if horizon < 3 or (own.size and np.ptp(own, axis=0).any()):
            return horizon - 1
        moves = (trajectory[nz : horizon * nz] - trajectory[: (horizon - 1) * nz]).reshape(-1, nz)
        squares = np.vecdot(moves, moves)
        calmest = int(squares.argmin())
        return 1 + calmest if squares[calmest] < AT_REST**2 * squares[-1] else horizon - 1

    def problem_from(self, state: Vector) -> Problem:
        self.set_parameters(self.ocp.default_parameters)
        self.set_state(state, self.ocp.first_input)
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

    def _row_labels(self) -> list[tuple[int, str, int]]:
        """The stage, the kind and the component of each row."""
        stages = self.stages
        running = [("dynamics", i) for i in range(0 if self.single else stages.nx)]
        running += stages.running.labels
        labels = [(k, *label) for k in range(stages.horizon) for label in running]
        return labels + [(stages.horizon, *label) for label in stages.terminal.labels]


def _shift(vector: Vector, width: int, stage: int) -> Vector:
    """Drop the first stage, and repeat the given one."""
    return np.concatenate((vector[width : (stage + 1) * width], vector[stage * width :]))
