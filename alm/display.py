"""Text and HTML for people: the iteration table and the summary of a result."""

import html

import numpy as np

from alm._typing import Vector
from alm.result import Iteration, Result

HEADER = (
    f"{'iter':>7} {'outer':>5}  {'method':<16} {'objective':>15} {'violation':>9} "
    f"{'residual':>9} {'time':>8}"
)


def show_iteration(row: Iteration) -> None:
    if text := iteration_text(row):
        print(text, end="", flush=True)


def iteration_text(row: Iteration) -> str:
    """Lines of the table: the first hundred iterations, and then ninety of each decade."""
    if row.iteration % 10 ** max(0, len(str(row.iteration)) - 2):
        return ""
    return (
        ("" if row.iteration else f"{HEADER}\n")
        + f"{row.iteration:7d} {row.outer:5d}  {row.inner:<16} {row.f:15.8e} "
        + f"{row.violation:9.2e} {row.residual:9.2e} {row.time:8.3f}\n"
    )


def result_text(result: Result) -> str:
    return "\n".join(f"{label:<16} {text}" for label, text in _summary(result))


def result_html(result: Result) -> str:
    cell = 'style="text-align:left"'
    rows = (
        f"<tr><th {cell}>{label}</th><td {cell}>{html.escape(text)}</td></tr>"
        for label, text in _summary(result)
    )
    return f"<table>{''.join(rows)}</table>"


def printable(text: str) -> str:
    """Without control characters, which would act on a terminal, and undecodable bytes."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _summary(result: Result) -> list[tuple[str, str]]:
    kkt, stats = result.kkt, result.stats
    return [
        ("status", f"{result.status.name}: {printable(result.message)}"),
        ("objective", f"{result.f:.10g}"),
        ("x", _vector(result.x)),
        *([("y", _vector(result.y))] if result.y.size else []),
        ("stationarity", f"{kkt.stationarity:.1e}"),
        ("feasibility", f"{kkt.feasibility:.1e}"),
        ("complementarity", f"{kkt.complementarity:.1e}"),
        ("iterations", f"{stats.iterations} ({stats.inner})"),
        ("time", f"{stats.solve_time:.3g} s, after {stats.setup_time:.3g} s of set-up"),
    ]


def _vector(vector: Vector) -> str:
    return np.array2string(
        vector, max_line_width=200, threshold=8, formatter={"float_kind": "{:.8g}".format}
    )
