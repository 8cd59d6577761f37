"""`alm STUB -AMPL KEY=VALUE ...` reads STUB.nl and writes STUB.sol."""

import os
import re
from collections.abc import Sequence

from alm.interfaces.ampl.conventions import switch_signs
from alm.interfaces.ampl.sol import sol_text
from alm.interfaces.files import write_whole
from alm.interfaces.ipopt_options import translate_options
from alm.modeling.nl.reader import load_nl
from alm.solver import Solver

_ASSIGNMENT = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)(?:"([^"]*)"|'([^']*)'|([^\s=]+)(?!\S))""")


def run_ampl(stub: str, assignments: Sequence[str]) -> None:
    """Whatever the status, the .sol file reports it. So does one written after an interrupt."""
    given = parse_options(os.environ.get("alm_options", ""))  # noqa: SIM112
    # A value with spaces arrives as one argument, and without its quotes.
    quoted = (re.sub(r"""^(\w+)=([^"'=]*\s[^=]*)$""", r'\1="\2"', item) for item in assignments)
    given |= parse_options(" ".join(quoted))
    given.pop("wantsol", None)  # -AMPL implies it
    translation = translate_options(given)

    stub = stub if os.path.exists(f"{stub}.nl") else stub.removesuffix(".nl")
    file = load_nl(f"{stub}.nl")
    solver = Solver(file.problem, **{"verbose": True, **translation.options})
    y0 = None
    if translation.warm_start and file.duals is not None:
        y0 = switch_signs(file.problem, file.duals)
    try:
        solver.solve(y0=y0)
    finally:
        if solver.last_result is not None:
            write_whole(f"{stub}.sol", sol_text(file, solver.last_result))


def parse_options(text: str) -> dict[str, str]:
    """Pairs written as KEY=VALUE or KEY VALUE. A value may be in quotes."""
    options, position, text = {}, 0, text.rstrip()
    while position < len(text):
        match = _ASSIGNMENT.match(text, position)
        if match is None:
            raise ValueError(f"expected an option as KEY=VALUE, found {text[position:].strip()!r}")
        options[match[1]], position = match[2] or match[3] or match[4] or "", match.end()
    return options
