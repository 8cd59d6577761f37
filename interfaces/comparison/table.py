"""The outcome of a comparison, as text, HTML, JSON or CSV."""

import csv
import dataclasses
import html
import io
import math
from dataclasses import dataclass, field
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from alm._typing import Vector
from alm.display import printable
from alm.interfaces.output.files import FilePath, write_whole
from alm.interfaces.output.plots import plot_profile
from alm.interfaces.output.strict_json import strict_json

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_FORMATS = {
    "objective": ".9g",
    "stationarity": ".1e",
    "feasibility": ".1e",
    "complementarity": ".1e",
    "distance": ".1e",
    "iterations": "d",
    "setup_time": ".4f",
    "solve_time": ".4f",
}
_HEADINGS = {
    "stationarity": "station.",
    "feasibility": "feasib.",
    "complementarity": "complem.",
    "iterations": "iter.",
    "setup_time": "set-up/s",
    "solve_time": "solve/s",
}


@dataclass(frozen=True, eq=False)
class Run:
    """One solver on one problem. `status` is the solver's own word, the rest is measured."""

    problem: str
    solver: str
    status: str
    solved: bool = False
    objective: float = math.nan
    stationarity: float = math.nan
    feasibility: float = math.nan
    complementarity: float = math.nan
    distance: float = math.nan
    iterations: int = 0
    setup_time: float = math.nan
    solve_time: float = math.nan
    message: str = ""
    x: Vector | None = field(default=None, repr=False)


COLUMNS = [column.name for column in dataclasses.fields(Run) if column.name != "x"]


@dataclass(frozen=True, repr=False)
class Comparison:
    """A table with a `Run` for each problem and solver."""

    runs: tuple[Run, ...]

    def records(self) -> list[dict[str, Any]]:
        """The rows as dictionaries, as `pandas.DataFrame` takes them."""
        return [{name: getattr(run, name) for name in COLUMNS} for run in self.runs]

    def to_json(self) -> str:
        return strict_json(self.records(), indent=2) + "\n"

    def to_csv(self) -> str:
        writer = csv.writer(text := io.StringIO())
        writer.writerow(COLUMNS)
        writer.writerows(map(_csv_cell, row.values()) for row in self.records())
        return text.getvalue()

    def save(self, path: FilePath) -> None:
        """Write the table as JSON, CSV or text, by the file's ending."""
        writers = {".json": self.to_json, ".csv": self.to_csv}
        write_whole(path, writers.get(Path(path).suffix.lower(), lambda: f"{self}\n")())

    def plot_profile(self, path: FilePath | None = None) -> Any:
        """Draw performance profiles, and return the matplotlib figure. `path` also saves it."""
        return plot_profile(self.runs, path)

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        texts = len(widths) - len(_FORMATS)
        lines = [
            "  ".join(
                cell.ljust(width) if i < texts else cell.rjust(width)
                for i, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in cells
        ]
        notes = self._notes()
        return "\n".join([*lines, "", *notes] if notes else lines)

    def _repr_html_(self) -> str:
        rows = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for i, row in enumerate(self._cells())
            for tag in ["td" if i else "th"]
        )
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        notes = "".join(f"<div>{html.escape(note)}</div>" for note in self._notes())
        return f"<table>{table}</table>{notes}"

    def _problems(self) -> int:
        return len({run.problem for run in self.runs})

    def _cells(self) -> list[list[str]]:
        texts = ["problem"] * (self._problems() > 1) + ["solver", "status"]
        rows = [[_HEADINGS.get(name, name) for name in (*texts, *_FORMATS)]]
        for run in self.records():
            numbers = (format(run[k], f) if run[k] == run[k] else "-" for k, f in _FORMATS.items())
            rows.append([*(printable(run[name]) for name in texts), *numbers])
        return rows

    def _notes(self) -> list[str]:
        """Why runs failed and, for several problems, each solver's totals."""
        several = self._problems() > 1
        notes = [
            f"{run.problem + ', ' if several else ''}{run.solver}: {run.message}"
            for run in self.runs
            if run.message and not run.solved
        ]
        if several:
            notes += [self._totals(name) for name in dict.fromkeys(r.solver for r in self.runs)]
        return [printable(note) for note in notes]

    def _totals(self, solver: str) -> str:
        solved = [run for run in self.runs if run.solved and run.solver == solver]
        ipopt = {run.problem: run for run in self.runs if run.solved and run.solver == "ipopt"}
        text = f"{solver} solved {len(solved)} of {self._problems()}"
        pairs = [(run, ipopt[run.problem]) for run in solved if run.problem in ipopt]
        if solver == "ipopt" or not pairs:
            return text
        solve = geometric_mean([a.solve_time / b.solve_time for a, b in pairs])
        total = geometric_mean(
            [(a.setup_time + a.solve_time) / (b.setup_time + b.solve_time) for a, b in pairs]
        )
        return (
            f"{text}, in {solve:.2f} of IPOPT's time, or {total:.2f} with set-up "
            f"(geometric means over the {len(pairs)} that both solved)"
        )


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" * value.lstrip(" ").startswith(_FORMULA_STARTS) + printable(value)
    return value if math.isfinite(value) else ""
