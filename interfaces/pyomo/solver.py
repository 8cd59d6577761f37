"""The solver for Pyomo's new interface, `pyomo.contrib.solver`."""

import contextlib
import datetime
import re
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, PersistentSolverBase
from pyomo.contrib.solver.common.config import PersistentSolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager

from alm._version import __version__
from alm.interfaces.ipopt.audience import Call, announce
from alm.interfaces.ipopt.options import translate_options
from alm.interfaces.pyomo.loader import Loader
from alm.interfaces.pyomo.log import Layout, Log
from alm.interfaces.pyomo.sensitivity import ModelSensitivity
from alm.interfaces.pyomo.session import Session
from alm.modeling.pyomo.convert import PyomoProblem
from alm.options import Options
from alm.result import Result, Status

_CONDITIONS = {
    Status.SOLVED: TerminationCondition.convergenceCriteriaSatisfied,
    Status.ACCEPTABLE: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.MAX_ITER: TerminationCondition.iterationLimit,
    Status.MAX_TIME: TerminationCondition.maxTimeLimit,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.EVALUATION_ERROR: TerminationCondition.error,
    Status.INTERRUPTED: TerminationCondition.interrupted,
}


class Alm(PersistentSolverBase):  # type: ignore[misc]
    """Solves Pyomo models. `solver_options` takes alm's options and IPOPT's.

    Every solve compares the model with the last one. New values of mutable parameters, of fixed
    variables and of bounds need no conversion, and any other change is converted unasked.
    """

    CONFIG = PersistentSolverConfig()
    # Scripts for IPOPT set up Pyomo's .nl writer. No file is written, and alm scales by itself.
    CONFIG.declare("writer_config", ConfigDict(implicit=True))
    _layout = Layout()

    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        self._session = Session()
        self._removed: list[Any] = []
        self._warned: set[str] = set()

    @property
    def last_result(self) -> Result | None:
        """The `alm.Result` of the latest solve, or its best point after a KeyboardInterrupt."""
        return self._session.last_result

    def sensitivity(self) -> ModelSensitivity:
        """The derivatives of the latest solution by mutable parameters and fixed variables."""
        return ModelSensitivity(*self._session.sensitivity())

    def __getstate__(self) -> dict[str, Any]:
        self.config.value()  # Pyomo cannot pickle a setting that has never been read
        return dict(vars(self))

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", __version__)[:3]))

    def solve(self, model: Any, **config: Any) -> Any:
        options = dict(config.pop("solver_options", None) or {})
        settings = self.config(value=config, preserve_implicit=True)
        results = self._run(model, settings, options)
        if settings.load_solutions:
            results.solution_loader.load_solution()
        return results

    def _run(self, model: Any, settings: Any, extra: Mapping[str, Any]) -> Any:
        """Solve without loading. The extra options hold for this call alone."""
        timestamp, started = datetime.datetime.now(datetime.UTC), time.perf_counter()
        self._session.last_result = None
        given = {**settings.solver_options.value(), **extra}
        given.pop("solver", None)  # the old factory's name for an AMPL executable
        translation = translate_options(given, self._warned)
        options = dict(translation.options)
        verbose = options.pop("verbose", bool(settings.tee))
        if settings.time_limit is not None:
            options["max_time"] = min(settings.time_limit, options.get("max_time", np.inf))
        self._check_removals(settings)
        StaleFlagManager.mark_all_as_stale()

        timer = settings.timer or HierarchicalTimer()
        with _timed(timer, "convert"):
            self._session.follow(model)
            problem = self._session.problem
        assert problem is not None
        announce(Call(str(model.name), problem, translation.options, translation.ipopt))
        streams = settings.tee or ([sys.stdout] if "verbose" in given else [])
        log = Log(self._layout, streams, options.get("callback"))
        if verbose:
            options["callback"] = log.report
            log.write(translation.listing)
        try:
            with _timed(timer, "solve"):
                problem, result = self._session.solve(options, translation.warm_start)
        finally:
            if verbose and self.last_result is not None:  # after an interrupt too
                log.write(self._layout.ending(self.last_result))
            translation.record(self.last_result)

        results = _results(problem, result, options.get("acceptable_tol", Options.acceptable_tol))
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = settings
        results.solver_log = log.text() or self._layout.ending(result).lstrip()
        results.timing_info.start_timestamp, results.timing_info.timer = timestamp, timer
        results.timing_info.wall_time = time.perf_counter() - started
        if settings.raise_exception_on_nonoptimal_result and not result.success:
            advice = NoOptimalSolutionError.default_message
            raise NoOptimalSolutionError(f"{result.status.name}: {result.message}. {advice}")
        return results

    def set_instance(self, model: Any) -> None:
        """Convert the model now, and forget earlier solves."""
        self._session, self._removed = Session(), []
        self._session.follow(model)

    def add_constraints(self, cons: Iterable[Any]) -> None:
        added = set(map(id, cons))
        self._removed = [item for item in self._removed if id(item) not in added]

    def remove_constraints(self, cons: Iterable[Any]) -> None:
        self._removed += cons

    def add_block(self, block: Any) -> None:
        self.add_constraints(block.component_data_objects(pyo.Constraint))

    def remove_block(self, block: Any) -> None:
        self.remove_constraints(block.component_data_objects(pyo.Constraint, active=True))

    def set_objective(self, obj: Any) -> None:
        if not obj.active:
            raise ValueError(f"alm solves the active objective: activate {obj.name}")

    def update_variables(self, variables: Iterable[Any]) -> None:
        """Not needed: every solve reads the variables."""

    def update_parameters(self) -> None:
        """Not needed: every solve reads the parameters."""

    def _check_removals(self, settings: Any) -> None:
        """With automatic updates off, a caller expects a removed constraint to stay out."""
        if not settings.auto_updates.check_for_new_or_removed_constraints:
            for item in self._removed:
                if item.active and (block := item.parent_block()) is not None and block.active:
                    raise ValueError(f"alm solves the active constraints: deactivate {item.name}")
        self._removed = []


@contextlib.contextmanager
def _timed(timer: Any, name: str) -> Iterator[None]:
    timer.start(name)
    try:
        yield
    finally:
        timer.stop(name)


def _results(problem: PyomoProblem, result: Result, tolerance: float) -> Any:
    results = Results()
    results.termination_condition = _CONDITIONS[result.status]
    results.extra_info.result, results.extra_info.iteration_count = result, result.stats.iterations
    if result.status is Status.INFEASIBLE and _violates_constant_row(problem, result, tolerance):
        results.termination_condition = TerminationCondition.provenInfeasible
    if results.termination_condition in (
        TerminationCondition.provenInfeasible,
        TerminationCondition.error,
    ):
        message = f"{result.status.name}: {result.message}. {NoSolutionError.default_message}"
        results.solution_loader = NoSolutionSolutionLoader(problem.model, message)
        return results
    results.solution_loader = Loader(problem, result)
    if result.success or result.kkt.feasibility <= tolerance:
        status = SolutionStatus.optimal if result.success else SolutionStatus.feasible
        results.solution_status = status
        results.incumbent_objective = None if problem.objective is None else result.f
    else:
        results.solution_status = SolutionStatus.infeasible
    return results


def _violates_constant_row(problem: PyomoProblem, result: Result, tolerance: float) -> bool:
    """A constraint without a free variable is the one proof of infeasibility at hand."""
    nearest = np.clip(result.g, *problem.constraint_bounds)
    violated = np.abs(result.g - nearest) > tolerance * np.maximum(1.0, np.abs(nearest))
    rows = zip(problem.constraints, violated.tolist(), strict=False)
    return any(is_violated and pyo.is_fixed(row.body) for row, is_violated in rows)
