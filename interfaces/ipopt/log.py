"""A log in IPOPT's layout, which parmest, IDAES and users' scripts parse by line and column."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from alm._version import __version__
from alm.display import printable
from alm.interfaces.ipopt.endings import ENDINGS
from alm.interfaces.ipopt.names import VERSION_TEXT
from alm.interfaces.output.files import write_whole
from alm.result import Iteration, Result

_HEADER = (
    f"This is Ipopt version {VERSION_TEXT} in name only: alm {__version__} is in its place.\n\n"
    "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls\n"
)
_UNREPORTED = "      -        -      -        -        -   -"  # the last six columns


@dataclass(frozen=True)
class OutputFile:
    path: Path
    append: bool

    def write(self, result: Result) -> None:
        rows = "".join(map(iteration_line, result.history)) or _HEADER
        if self.append:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(rows + summary(result))
        else:
            write_whole(self.path, rows + summary(result))


def option_table(given: Mapping[str, object], ignored: Collection[str]) -> str:
    """What `print_user_options` asks for."""
    rows = (
        f"{name:>40} = {value!s:<20} {'no' if name in ignored else 'yes':>4}\n"
        for name, value in sorted(given.items())
    )
    return f"{'Name':>40}   {'Value':<20} used\n{''.join(rows)}\n"


def iteration_line(row: Iteration) -> str:
    numbers = f"{row.iteration:4d} {row.f:14.7e} {row.violation:8.2e} {row.residual:8.2e}"
    return f"{'' if row.iteration else _HEADER}{numbers}{_UNREPORTED}\n"


def summary(result: Result) -> str:
    """The residuals are those of the certificate, so both of their columns agree."""
    kkt, stats = result.kkt, result.stats
    residuals = {
        "Objective": result.f,
        "Dual infeasibility": kkt.stationarity,
        "Constraint violation": kkt.feasibility,
        "Complementarity": kkt.complementarity,
        "Overall NLP error": kkt.error,
    }
    totals = {
        "Number of objective function evaluations": stats.function_evaluations,
        "Number of objective gradient evaluations": (
            stats.gradient_evaluations + stats.jacobian_evaluations
        ),
        "Number of Lagrangian Hessian evaluations": stats.hessian_evaluations,
        # Parsers add the time of the evaluations to this line. Here it holds both.
        "Total CPU secs in IPOPT (w/o function evaluations)": f"{stats.solve_time:.3f}",
        "Total seconds in IPOPT": f"{stats.solve_time:.3f}",
    }
    # IDAES's homotopy divides by the count, so a solve by the presolve alone counts as one step.
    is_instant = result.success and not stats.iterations
    extra = [row._replace(iteration=1) for row in result.history[-1:] if is_instant]
    lines = [
        "".join(map(iteration_line, extra)),
        f"Number of Iterations....: {stats.iterations + len(extra)}\n",
        f"{'(scaled)':>43}{'(unscaled)':>27}",
        *(f"{name:.<24}: {value:24.16e}  {value:24.16e}" for name, value in residuals.items()),
        "",
        *(f"{name:<53}= {value}" for name, value in totals.items()),
        f"\n{result.status.name}: {printable(result.message)}",
        f"\nEXIT: {ENDINGS[result.status].exit_line}.\n",
    ]
    return "\n".join(lines)
