"""Text and HTML for people: the iteration table and the summary of a result."""

import html
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alm._typing import Positions, Vector

HEADER = (
    f"{'iter':>7} {'outer':>5}  {'method':<16} {'objective':>15} {'violation':>9} "
    f"{'residual':>9} {'time':>8}"
)


class Iteration(NamedTuple):
    """One inner iteration, as the history and the callback show it."""

    iteration: int
    outer: int
    inner: str
    f: float
    merit: float  # what the inner solver decreases, such as the forward-backward envelope
    residual: float  # of the subproblem
    violation: float
    time: float
    x: Vector | None = None  # only for the callback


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


def table_text(rows: list[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<16} {text}" for label, text in rows)


def table_html(rows: list[tuple[str, str]]) -> str:
    cell = 'style="text-align:left"'
    lines = (
        f"<tr><th {cell}>{label}</th><td {cell}>{html.escape(text)}</td></tr>"
        for label, text in rows
    )
    return f"<table>{''.join(lines)}</table>"


def printable(text: str) -> str:
    """Without control characters, which would act on a terminal, and undecodable bytes."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def listed(name: Callable[[int], str], indices: Positions, most: int = 5) -> str:
    """The first few by name, and the number of the others."""
    names = ", ".join(map(name, indices[:most].tolist()))
    return names + (f" and {indices.size - most} more" if indices.size > most else "")


def vector_text(vector: Vector) -> str:
    return np.array2string(
        vector, max_line_width=200, threshold=8, formatter={"float_kind": "{:.8g}".format}
    )
