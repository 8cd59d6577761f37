"""The solvers that Pyomo's factories give for IPOPT's names under `replace_ipopt`."""

import inspect
import shutil
from collections.abc import Callable
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.core import minimize
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.kernel.block import IBlock
from pyomo.opt import ProblemFormat, ResultsFormat
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from alm.interfaces.cyipopt.problem import intermediate_arguments
from alm.interfaces.ipopt import log
from alm.interfaces.ipopt.endings import ENDINGS
from alm.interfaces.ipopt.executable import write_executable
from alm.interfaces.ipopt.names import IPOPT_VERSION
from alm.interfaces.pyomo.legacy import LegacyAlm
from alm.interfaces.pyomo.log import Layout
from alm.interfaces.pyomo.solver import Alm


class _AsIpopt:
    """Callers choose options by IPOPT's version, and parse its log."""

    name = type = "ipopt"
    _layout = Layout(log.iteration_line, log.summary)

    def version(self) -> tuple[int, ...]:
        return IPOPT_VERSION

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Every one is accepted, and none is used."""
        return True


class AsIpopt(_AsIpopt, Alm):
    CONFIG = Alm.CONFIG()
    CONFIG.declare("executable", ConfigValue())


class AsLegacyIpopt(_AsIpopt, LegacyAlm):
    CONFIG = AsIpopt.CONFIG()

    def version(self) -> tuple[int, ...]:
        return (*IPOPT_VERSION, 0)

    def executable(self) -> str:
        return shutil.which("ipopt") or "ipopt"

    def problem_format(self) -> Any:
        return ProblemFormat.nl

    def results_format(self) -> Any:
        return ResultsFormat.sol

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        """No executable is started."""

    def solve(self, model: Any, **arguments: Any) -> Any:
        if isinstance(model, IBlock | str):  # a model of the kernel, or the name of an .nl file
            with write_executable() as path:
                through_file = IPOPT(executable=str(path), options=self.options.copy())
                return through_file.solve(model, **arguments)
        results = super().solve(model, **arguments)
        assert self.last_result is not None
        ending = ENDINGS[self.last_result.status].exit_line
        results.solver.message = f"{ending}. {results.solver.termination_message}"
        return results


class AsCyipopt(AsLegacyIpopt):
    """Pyomo's wrapper of cyipopt, which has its options in `config.options`."""

    name = type = "cyipopt"
    CONFIG = AsIpopt.CONFIG()
    for _name in ("intermediate_callback", "halt_on_evaluation_error", "return_nlp"):
        CONFIG.declare(_name, ConfigValue())
    CONFIG.declare("options", CONFIG.solver_options())

    def solve(self, model: Any, **arguments: Any) -> Any:
        arguments.pop("halt_on_evaluation_error", None)
        if arguments.pop("return_nlp", self.config.return_nlp):
            raise ValueError("alm builds no PyNumero NLP, so it cannot honour return_nlp")
        options = {**self.config.options.value(), **(arguments.pop("options", None) or {})}
        if watcher := arguments.pop("intermediate_callback", self.config.intermediate_callback):
            options["callback"] = lambda row: _stops(watcher, intermediate_arguments(row))
        results = super().solve(model, options=options, **arguments)
        _use_cyipopt_signs(model, results, arguments.get("load_solutions", True))
        return results


def _use_cyipopt_signs(model: Any, results: Any, is_loaded: bool) -> None:
    """Pyomo passes on cyipopt's own multipliers, except when it loads a model with grey boxes."""
    sign = -1.0 if results.problem.sense == minimize else 1.0
    changes: dict[str, Callable[[float], float]] = {"dual": lambda dual: sign * dual}
    changes |= dict.fromkeys(("ipopt_zL_out", "ipopt_zU_out"), abs)
    for solution in results.solution:
        for entry in (*solution.variable.values(), *solution.constraint.values()):
            for name in entry.keys() & {"Dual", *changes}:
                entry[name] = changes[name.replace("Dual", "dual")](entry[name])
    kinds = {kind.__name__ for kind in model.collect_ctypes(active=True)}
    if is_loaded and "ExternalGreyBoxBlock" not in kinds:
        for name, suffix in active_import_suffix_generator(model):
            for component, value in list(suffix.items()) if name in changes else ():
                suffix[component] = changes[name](value)


def _stops(watcher: Any, arguments: tuple[Any, ...]) -> bool:
    """The callback's leading arguments are PyNumero's NLP and, in its newer form, the problem."""
    count = len(inspect.signature(watcher).parameters)
    answer = watcher(*[None] * (2 if count == len(arguments) + 2 else 1), *arguments)
    return answer is not None and not answer
