"""Every solve of a script, made again by alm and by IPOPT."""

import contextlib
import dataclasses
import re
from collections import Counter
from typing import Any

from alm.interfaces.comparison.compare import with_data, with_distances
from alm.interfaces.comparison.run import Entrant, run
from alm.interfaces.comparison.table import Comparison, Run
from alm.interfaces.ipopt.audience import Call
from alm.interfaces.ipopt.options import parsed
from alm.options import Options

MAX_TIME = 600.0  # seconds for a solve that the script does not limit
# These would print, write files, or need a library or data that the IPOPT in CasADi lacks.
_WITHHELD = re.compile(
    r"(print_|file_|output_|option_file|derivative_test|linear_s|ma\d\d|pardiso|wsmp|spral|hsllib"
    r"|halt_on|wantsol|sb$|dependency_det|.*_print_level)"
)
_UNAVAILABLE_SCALINGS = ("user-scaling", "equilibration-based")


class ScriptComparison:
    """Both solvers get the script's start, bounds, parameters and options."""

    def __init__(self) -> None:
        self._runs: list[Run] = []
        self._counts: Counter[str] = Counter()

    def add(self, call: Call) -> None:
        self._counts[call.name] += 1
        count = self._counts[call.name]
        name = call.name if count == 1 else f"{call.name} ({count})"
        data = dict(call.data)
        multipliers = {key: data.pop(key) for key in call.data if key.startswith("lam_")}
        is_cold = str(call.ipopt_options.get("warm_start_init_point")).lower() == "no"
        if is_cold or not any(values.any() for values in multipliers.values()):
            multipliers = {}
        ours = {k: v for k, v in call.options.items() if k not in ("callback", "verbose")}
        theirs = {k: _typed(v) for k, v in call.ipopt_options.items() if not _WITHHELD.match(k)}
        if str(theirs.get("nlp_scaling_method")).lower() in _UNAVAILABLE_SCALINGS:
            del theirs["nlp_scaling_method"]
        limits = ours.get("tol", Options.tol), ours.get("max_time", MAX_TIME)
        runs = []
        for label, options in (("alm", ours), ("ipopt", None)):
            entrant = Entrant(label, options, *limits, theirs, multipliers)
            try:
                runs.append(run(name, with_data(call.problem, data), entrant))
            except Exception as error:  # the script goes on, and meets its own faults itself
                runs.append(Run(name, label, "ERROR", message=" ".join(str(error).split())))
        self._runs += (dataclasses.replace(each, x=None) for each in with_distances(runs))

    def __str__(self) -> str:
        if not self._runs:
            return "alm: the script solved no problem in this process with IPOPT's name or alm's"
        return str(Comparison(tuple(self._runs)))


def _typed(value: Any) -> Any:
    """An option file gives text, and CasADi wants numbers as numbers."""
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            return parsed("", value, int)
    return value
