"""The .sol file, as described in Gay, "Hooking Your Solver to AMPL" (1997)."""

import numpy as np

from alm._typing import Vector
from alm._version import __version__
from alm.display import printable
from alm.interfaces.ampl.conventions import SOLVE_CODES, switch_signs, variable_suffixes
from alm.interfaces.ipopt.endings import ENDINGS
from alm.modeling.nl.reader import NlFile
from alm.result import Result

REAL_ON_VARIABLES = 4  # the kind of a suffix


def sol_text(file: NlFile, result: Result, as_ipopt: bool = False) -> str:
    """Pyomo's APPSI reads IPOPT's file by the position of each line, and by its words."""
    header, problem = file.header, file.problem
    n, m = header.variables, header.constraints
    message = f"alm {__version__}: {result.status.name}: {printable(result.message)}"
    suffixes = ["ipopt_zL_out", "ipopt_zU_out"]  # AMPL works out rc, and lets no solver set it
    if as_ipopt:
        message, suffixes = f" \n{ENDINGS[result.status].exit_line}. {message}", suffixes[::-1]
    tolerance = [] if header.basis_tolerance is None else [header.basis_tolerance]
    lines = [message, "", "Options", len(header.options) + 2 * len(tolerance), *header.options]
    lines += [m, m, n, n, *tolerance]
    lines += [*_numbers(switch_signs(problem, result.y[:m])), *_numbers(result.x)]
    lines.append(f"objno 0 {SOLVE_CODES[result.status]}")
    values = variable_suffixes(problem, result)
    for name in suffixes if n else ():
        lines += [f"suffix {REAL_ON_VARIABLES} {n} {len(name) + 1} 0 0", name]
        lines += [f"{j} {value}" for j, value in enumerate(_numbers(values[name]))]
    return "".join(f"{line}\n" for line in lines)


def _numbers(vector: Vector) -> list[float]:
    """Multipliers are undefined after an evaluation error, and not every reader takes a NaN."""
    return list(np.where(np.isfinite(vector), vector, 0.0).tolist())
