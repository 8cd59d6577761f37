"""The `Result` of a step, read from a copy of the solver's memory when it is first asked for."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from alm._typing import Indices, Vector
from alm.modeling.control.runtime.driver import record
from alm.modeling.control.runtime.plant import Plant
from alm.result import KKT, Iteration, Result, Stats, Status

METHOD = "sqp"
MESSAGES = {  # in the order of the statuses' numbers in C
    Status.SOLVED: "the optimality conditions hold to the tolerance",
    Status.ACCEPTABLE: "progress stopped within the acceptable tolerance",
    Status.INFEASIBLE: "no plan nearby meets the constraints, and this one violates them least",
    Status.UNBOUNDED: "the cost falls without bound",
    Status.MAX_ITER: "the step has used its iterations, and the next one goes on from here",
    Status.MAX_TIME: "the deadline has passed, and the next step goes on from here",
    Status.STALLED: "the iterations make no more progress",
    Status.EVALUATION_ERROR: "the dynamics, a cost or a constraint is not finite from this state",
    Status.INTERRUPTED: "the callback stopped the step",
}
STATUSES = tuple(MESSAGES)


def iteration(row: tuple[int, float, float, float, float], x: Vector | None = None) -> Iteration:
    count, cost, residual, violation, seconds = row
    return Iteration(count, 0, METHOD, cost, cost, residual, violation, seconds, x)


class Reader:
    """Finds the variables and rows of multiple shooting, as `to_problem` orders them."""

    def __init__(self, plant: Plant, setup_time: float) -> None:
        self.plant, self.setup_time = plant, setup_time

    def variables(self, memory: Vector, name: str) -> Vector:
        form = self.plant.form
        return self.plant.view(memory, name)[:, : form.nz].ravel()[: -form.nu].copy()

    def rows(self, memory: Vector, name: str) -> Vector:
        return self.plant.view(memory, name).ravel()[self._rows]

    @cached_property
    def _rows(self) -> Indices:
        plant, form = self.plant, self.plant.form
        running, terminal = (
            [
                column
                for name in stage.limited
                if name != "state_bounds"
                for limit in [plant.ocp.limits[name]]
                for column in plant.columns[name][limit.is_hard & limit.is_bounded]
            ]
            for stage in (form.running, form.terminal)
        )
        running = [*range(plant.first_defect, plant.first_defect + form.nx), *running]
        starts = plant.places["value"][2] * np.arange(form.horizon + 1)
        rows = np.r_[np.add.outer(starts[:-1], running).ravel(), starts[-1] + terminal]
        return np.array(rows, np.intc)

    def bound_multipliers(self, memory: Vector) -> Vector:
        plant, given = self.plant, self.plant.form.given
        memory = memory.copy()
        dual = plant.view(memory, "dual")
        for name, limit in plant.ocp.limits.items():
            is_bound = limit.is_hard & (name != "state_constraint")
            dual[:, plant.columns[name][~is_bound]] = 0.0
        dual[0, :given] = -memory[plant.places["gradient"][0] :][:given]
        return self.variables(memory, "dual")


class StepResult(Result):
    """Made by `of`. A control loop seldom reads more than the status, so the rest waits."""

    _memory: Vector
    _reader: Reader
    _log: list[tuple[int, float, float, float, float]]
    _seconds: float

    @classmethod
    def of(cls, code: int, memory: Vector, reader: Reader, log: Any, seconds: float) -> Result:
        result = cls.__new__(cls)
        result.__dict__.update(
            status=STATUSES[code], _memory=memory, _reader=reader, _log=log, _seconds=seconds
        )
        return result

    def __getattr__(self, name: str) -> Any:
        if name not in ("x", "f", "g", "y", "z", "message", "kkt", "stats"):
            raise AttributeError(f"a Result has no attribute {name!r}")
        memory, reader, now = self._memory, self._reader, record(self._memory)
        self.__dict__.update(
            x=reader.variables(memory, "value"),
            f=now["cost"],
            g=reader.rows(memory, "value"),
            y=reader.rows(memory, "dual"),
            z=reader.bound_multipliers(memory),
            message=MESSAGES[self.status],
            kkt=KKT(now["stationarity"], now["feasibility"], now["complementarity"]),
            stats=Stats(
                inner=METHOD,
                iterations=now["iterations"],
                outer_iterations=0,
                function_evaluations=now["evaluations"],
                gradient_evaluations=now["evaluations"],
                jacobian_evaluations=now["linearisations"],
                hessian_evaluations=now["linearisations"],
                hessian_products=0,
                prox_evaluations=0,
                factorizations=now["factorisations"],
                setup_time=reader.setup_time,
                solve_time=self._seconds,
            ),
        )
        return self.__dict__[name]

    @cached_property
    def history(self) -> tuple[Iteration, ...]:
        return tuple(map(iteration, self._log))

    def __reduce__(self) -> tuple[Any, ...]:
        fields = [field.name for field in dataclasses.fields(Result) if not field.kw_only]
        return Result, tuple(getattr(self, name) for name in fields)
