"""`alm STUB -AMPL KEY=VALUE ...` reads STUB.nl and writes STUB.sol."""

import os
from collections.abc import Sequence

from alm.interfaces.ampl.conventions import switch_signs
from alm.interfaces.ampl.sol import sol_text
from alm.interfaces.ipopt.log import iteration_line, summary
from alm.interfaces.ipopt.option_text import parse_arguments, parse_options
from alm.interfaces.ipopt.options import translate_options
from alm.interfaces.output.files import check_output, write_whole
from alm.modeling.nl.reader import load_nl
from alm.solver import Solver


def run_ampl(stub: str, assignments: Sequence[str], as_ipopt: bool = False) -> None:
    """Whatever the status, the .sol file reports it. So does one written after an interrupt.

    `as_ipopt` reads IPOPT's environment variable in place of ours, and prints in its layout.
    """
    given = parse_options(os.environ.get("ipopt_options" if as_ipopt else "alm_options", ""))
    given |= parse_arguments(assignments)
    given.pop("wantsol", None)  # -AMPL implies it
    translation = translate_options(given)

    stub = stub if os.path.exists(f"{stub}.nl") else stub.removesuffix(".nl")
    file = load_nl(f"{stub}.nl")
    check_output(f"{stub}.sol")
    options = {"verbose": True, **translation.options}
    if logs_as_ipopt := as_ipopt and options.pop("verbose"):
        options["callback"] = lambda row: print(iteration_line(row), end="", flush=True)
    print(translation.listing, end="")
    solver = Solver(file.problem, **options)
    y0 = None
    if translation.warm_start and file.duals is not None:
        y0 = switch_signs(file.problem, file.duals)
    try:
        solver.solve(y0=y0)
    finally:
        if solver.last_result is not None:
            write_whole(f"{stub}.sol", sol_text(file, solver.last_result, as_ipopt))
            translation.record(solver.last_result)
            if logs_as_ipopt:
                print(summary(solver.last_result), end="")
