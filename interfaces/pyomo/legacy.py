"""The solver for `pyomo.environ.SolverFactory`, called and read as IPOPT is there."""

import logging
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from alm._validation import unknown_name
from alm.interfaces.ampl.conventions import SOLVE_CODES
from alm.interfaces.ipopt.option_text import parse_options
from alm.interfaces.output.files import check_output, write_whole
from alm.interfaces.pyomo.option_dict import OptionDict
from alm.interfaces.pyomo.solver import Alm
from alm.interfaces.pyomo.stored_solution import Entries, attach_solution, keep_solution
from alm.modeling.pyomo.convert import PyomoProblem
from alm.result import Result, Status

_OK, _WARNING, _ERROR = SolverStatus.ok, SolverStatus.warning, SolverStatus.error
_LIMIT = SolutionStatus.stoppedByLimit
_ENDINGS = {
    Status.SOLVED: (_OK, TerminationCondition.optimal, SolutionStatus.optimal),
    Status.ACCEPTABLE: (_OK, TerminationCondition.optimal, SolutionStatus.optimal),
    Status.INFEASIBLE: (_WARNING, TerminationCondition.infeasible, SolutionStatus.infeasible),
    Status.UNBOUNDED: (_WARNING, TerminationCondition.unbounded, SolutionStatus.unbounded),
    Status.MAX_ITER: (_WARNING, TerminationCondition.maxIterations, _LIMIT),
    Status.MAX_TIME: (_WARNING, TerminationCondition.maxTimeLimit, _LIMIT),
    Status.INTERRUPTED: (_WARNING, TerminationCondition.userInterrupt, _LIMIT),
    # MindtPy and GDPopt raise on minStepLength. This is their one ending for an unfinished solve.
    Status.STALLED: (_WARNING, TerminationCondition.maxIterations, SolutionStatus.bestSoFar),
    Status.EVALUATION_ERROR: (_ERROR, TerminationCondition.error, SolutionStatus.error),
}
# These concern the files of an external solver. No file is written here.
_ABOUT_FILES = {
    *("keepfiles", "symbolic_solver_labels", "solnfile", "solver_io", "file_determinism"),
    *("skip_trivial_constraints", "export_nonlinear_variables", "export_defined_variables"),
    *("output_fixed_variable_bounds", "include_all_variable_bounds", "writer_config"),
    *("linear_presolve", "scale_model", "row_order", "column_order", "show_section_timing"),
    *("select", "available", "use_signal_handling"),
}


class LegacyAlm(LegacySolverWrapper, Alm):  # type: ignore[misc]
    _capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)

    def __init__(self, **config: Any) -> None:
        for name in ("executable", "solver_io", "validate"):
            config.pop(name, None)
        super().__init__(**config)
        self.options.__class__ = OptionDict

    def __setattr__(self, name: str, value: Any) -> None:
        """Pyomo's wrapper would add assigned options to the earlier ones, and take only a dict."""
        if name == "options" and name in vars(self):
            given = _as_dictionary(value)
            self.options.clear()
            self.options.update(given)
        else:
            super().__setattr__(name, value)

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | str | None = None,
        options_string: str = "",
        solver_options: Mapping[str, Any] | None = None,
        tee: Any = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        warmstart: bool = False,
        logfile: str | None = None,
        suffixes: list[str] | None = None,
        report_timing: bool = False,
        raise_exception_on_nonoptimal_result: bool = False,
        **others: Any,
    ) -> Any:
        """The arguments hold for this call alone. Every suffix is returned, asked for or not."""
        for name in others.keys() - _ABOUT_FILES:
            known = _ABOUT_FILES.union(LegacyAlm.solve.__kwdefaults__ or ())
            raise unknown_name("argument", name, known)
        settings = self.config(preserve_implicit=True)
        # The command `pyomo solve` passes its time limit both as an option and as an argument.
        if (limit := settings.solver_options.pop("timelimit", None)) is not None:
            settings.time_limit = limit
        settings.raise_exception_on_nonoptimal_result = raise_exception_on_nonoptimal_result
        if tee is not None:
            settings.tee = bool(tee) if isinstance(tee, int | dict) else tee
        if timelimit is not None:
            settings.time_limit = timelimit
        extra: dict[str, Any] = {"warm_start_init_point": "yes"} if warmstart else {}
        for given in (options, solver_options, options_string):
            extra |= _as_dictionary(given)
        if logfile is not None:
            check_output(logfile)
            extra = {"print_level": 5, **settings.solver_options.value(), **extra}

        results = self._run(model, settings, extra)
        result, problem = results.extra_info.result, self._session.problem
        assert problem is not None
        legacy = _summary(problem, result, results.timing_info.wall_time)
        self._log = results.solver_log  # scripts parse it for want of a public name
        has_point = results.solution_loader.get_number_of_solutions() > 0
        entries, status = Entries(problem, result), _ENDINGS[result.status][2]
        if has_point and load_solutions:
            results.solution_loader.load_solution()
            keep_solution(model, entries, status, legacy.solver.message)
        elif has_point:
            attach_solution(legacy, entries, status)
        if load_solutions and not result.success:
            logging.getLogger("pyomo.solvers").warning(
                "alm did not solve the model '%s'. %s", model.name, legacy.solver.message
            )
        if logfile is not None:
            write_whole(logfile, results.solver_log)
        if report_timing:
            print(results.timing_info.timer)
        return legacy

    def set_options(self, options: Any) -> None:
        self.options.update(_as_dictionary(options))

    def has_capability(self, name: str) -> bool:
        return bool(self._capabilities.get(name))

    def reset(self) -> None:
        """Nothing of an earlier solve needs to be cleared."""

    def warm_start_capable(self) -> bool:
        return True


def _as_dictionary(options: Any) -> dict[str, Any]:
    return parse_options(options) if isinstance(options, str) else dict(options or {})


def _summary(problem: PyomoProblem, result: Result, seconds: float) -> Any:
    legacy = SolverResults()
    solver, about = legacy.solver, legacy.problem
    solver.status, solver.termination_condition, _ = _ENDINGS[result.status]
    solver.name, solver.id, solver.time = "alm", SOLVE_CODES[result.status], seconds
    solver.message = solver.termination_message = f"{result.status.name}: {result.message}"
    solver.iterations, solver.error_rc = result.stats.iterations, 0
    about.number_of_variables, about.number_of_constraints = problem.n, len(problem.constraints)
    about.number_of_objectives = int(problem.objective is not None)
    about.sense = pyo.maximize if problem.maximize else pyo.minimize
    if result.success:
        setattr(about, "lower_bound" if problem.maximize else "upper_bound", result.f)
    legacy._smap_id = legacy._smap = None
    return legacy
