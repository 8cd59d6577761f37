"""What Pyomo's tools ask of k_aug and of dot_sens, from `Solver.sensitivity`.

Each parameter is a variable that a row sets, and the suffix `dcdp` numbers those rows. Both
programs count a derivative with the opposite sign. k_aug answers in files in the working folder.
"""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.contrib.sensitivity_toolbox.sens import SensitivityInterface
from pyomo.core.expr.visitor import identify_variables

from alm.interfaces.output.files import write_whole
from alm.interfaces.pyomo.as_ipopt import AsLegacyIpopt
from alm.modeling.pyomo.slopes import slopes_of


class _AfterIpopt(AsLegacyIpopt):
    """It is called on a solved model, and so solves again in few iterations or none."""

    MODES: tuple[str, ...]

    def solve(self, model: Any, **arguments: Any) -> Any:
        modes = self.options.copy() | dict(arguments.pop("options", None) or {})
        if not modes or not modes.keys() <= set(self.MODES):
            raise ValueError(
                f"in the place of {self.name}, alm takes the options {', '.join(self.MODES)} and "
                f"needs one, but got: {', '.join(modes) or 'none'}. See solver.sensitivity()"
            )
        own = dict.fromkeys(modes) | {"warm_start_init_point": "yes"}
        with _without_bounds_on_parameters(model):
            results = super().solve(model, options=own, **arguments)
        if not pyo.check_optimal_termination(results):
            raise RuntimeError(f"{self.name} needs a solution. {results.solver.message}")
        self._answer(model, modes)
        return results

    def _answer(self, model: Any, modes: Iterable[str]) -> None:
        raise NotImplementedError

    def _changes(self, name: str, steps: Iterable[Any]) -> list[Any]:
        """The change of each variable, for each of these mappings from rows to their moves."""
        problem, _, sensitivity = self._session.sensitivity()
        found = []
        for step in steps:
            moves = np.array([-step.get(row, 0.0) for row in problem.constraints])
            change = sensitivity.change(constraint_bounds=(moves, moves), name=name)
            found.append(ComponentMap(zip(problem.variables, change.x.tolist(), strict=True)))
        return found


class AsKaug(_AfterIpopt):
    name = type = "k_aug"
    MODES = ("dsdp_mode", "print_kkt")

    def _answer(self, model: Any, modes: Iterable[str]) -> None:
        variables, rows, objectives = _in_file_order(model)
        if "dsdp_mode" in modes:
            numbers = _suffix(model, "dcdp")
            steps = ({row: 1.0} for row in sorted(numbers, key=numbers.get))
            changes = self._changes("a row of dcdp", steps)
            # The callers drop the names of the toolbox's variables, but the last columns.
            block = SensitivityInterface.get_default_block_name()
            listed = sorted(variables, key=lambda variable: block in variable.name)
            _write("dsdp_in_.in", (each.get(v, 0.0) for each in changes for v in listed))
        if "print_kkt" in modes:
            columns = ComponentMap((variable, j) for j, variable in enumerate(variables, 1))
            leaves, slopes = slopes_of(
                [*(goal.expr for goal in objectives), *(r.body for r in rows)]
            )
            found, entries, gradient = slopes.tocoo(), [], [0.0] * len(variables)
            for i, k, slope in zip(found.row, found.col, found.data.tolist(), strict=True):
                if (j := columns.get(leaves[k])) is None:
                    continue
                if i < len(objectives):
                    gradient[j - 1] = slope
                else:
                    entries.append((j, i + 1 - len(objectives), slope))
            Path("GJH").mkdir(exist_ok=True)
            _write("GJH/A_print.txt", ("\t".join(map(str, entry)) for entry in sorted(entries)))
            _write("GJH/gradient_f_print.txt", gradient if objectives else [])


class AsDotSens(_AfterIpopt):
    """Moves the variables to the first-order estimate for the steps in the suffix `DeltaP`."""

    name = type = "dot_sens"
    MODES = ("dsdp_mode",)

    def _answer(self, model: Any, modes: Iterable[str]) -> None:
        for variable, change in self._changes("DeltaP", [_suffix(model, "DeltaP")])[0].items():
            variable.set_value(variable.value + change, skip_validation=True)


@contextlib.contextmanager
def _without_bounds_on_parameters(model: Any) -> Iterator[None]:
    """Callers also pin a parameter, or its copy, by equal bounds. No row could then move it."""
    rows = model.component("dcdp") or ()
    found = ComponentSet(v for row in rows for v in identify_variables(row.body))
    for row in model.component_data_objects(pyo.Constraint, active=True):
        pair = ComponentSet(identify_variables(row.body, include_fixed=False))
        if row.equality and len(pair) == 2 and any(v in found for v in pair):
            found.update(v for v in pair if v.lb == v.ub is not None)
    pinned = [(v, v.lower, v.upper) for v in found]
    try:
        for variable, *_ in pinned:
            variable.bounds = None, None
        yield
    finally:
        for variable, *bounds in pinned:
            variable.bounds = bounds


def _suffix(model: Any, name: str) -> Any:
    if not isinstance(suffix := model.component(name), pyo.Suffix):
        raise ValueError(f"dsdp_mode needs the suffix {name}")
    return suffix


def _in_file_order(model: Any) -> list[list[Any]]:
    """The variables, rows and objectives as an .nl file lists them, which the callers write too."""
    with tempfile.TemporaryDirectory() as folder:
        key = model.write(str(Path(folder, "model.nl")))[1]
    symbols = model.solutions.symbol_map.pop(key).bySymbol
    counts = {kind: sum(symbol[0] == kind for symbol in symbols) for kind in "vco"}
    return [[symbols[f"{kind}{i}"] for i in range(count)] for kind, count in counts.items()]


def _write(path: str, lines: Iterable[object]) -> None:
    write_whole(path, "".join(f"{line}\n" for line in lines))
