"""Convergence plots and performance profiles."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from alm._validation import unknown_name
from alm.interfaces.output.figures import add_legend, new_figure, saved
from alm.interfaces.output.files import FilePath
from alm.result import Result

_PANELS = {"f": "objective", "violation": "violation", "residual": "residual of the subproblem"}
_AXES = {"iteration": "iteration", "time": "time / s"}
_DASHES = ("-", "--", "-.", ":")  # curves often coincide, and must still be told apart
_MAX_MARKED = 40  # points on a curve


def plot_convergence(
    results: Result | Sequence[Result] | Mapping[str, Result],
    path: FilePath | None = None,
    *,
    against: str = "iteration",
) -> Any:
    """Draw the objective, the violation and the residual, and return the matplotlib figure.

    Parameters
    ----------
    results
        One result or several. A dictionary gives their labels.
    path
        Where to save the picture, in the format that the ending names.
    against
        "iteration" or "time".
    """
    if against not in _AXES:
        raise unknown_name("value for against", against, _AXES)
    curves = _labelled(results)
    has_rows = any(result.y.size for _, result in curves)
    panels = [name for name in _PANELS if has_rows or name != "violation"]
    figure = new_figure(path, (7, 0.6 + 2.1 * len(panels)))
    axes = figure.subplots(len(panels), sharex=True)
    for axis, name in zip(axes, panels, strict=True):
        for (_, result), dashes in zip(curves, itertools.cycle(_DASHES)):
            along, values = (
                np.array([getattr(row, key) for row in result.history], dtype=float)
                for key in (against, name)
            )
            if name != "f":
                values[values <= 0] = np.nan  # an exact zero has no place on a logarithmic axis
            axis.plot(along, values, dashes, marker="." if values.size <= _MAX_MARKED else "")
        if name != "f" and any(np.isfinite(line.get_ydata()).any() for line in axis.lines):
            axis.set_yscale("log")
        axis.set_ylabel(_PANELS[name])
        axis.grid(alpha=0.3)
    axes[-1].set_xlabel(_AXES[against])
    if against == "iteration":
        axes[-1].xaxis.get_major_locator().set_params(integer=True)
    add_legend(axes[0], [f"{label}: {result.status.name}" for label, result in curves], "best")
    return saved(figure, path)


def plot_profile(runs: Sequence[Any], path: FilePath | None = None) -> Any:
    """Dolan and Moré's profiles: the share of problems solved within a factor of the best time."""
    problems = {name: i for i, name in enumerate(dict.fromkeys(run.problem for run in runs))}
    solvers = {name: i for i, name in enumerate(dict.fromkeys(run.solver for run in runs))}
    times = np.full((2, len(solvers), len(problems)), np.inf)
    for run in filter(lambda run: run.solved, runs):
        both = run.solve_time, run.setup_time + run.solve_time
        times[:, solvers[run.solver], problems[run.problem]] = both
    best = times.min(axis=1, keepdims=True)
    ratios = times / np.where(np.isfinite(best), best, 1.0)
    widest = 1.5 * ratios[np.isfinite(ratios)].max(initial=2.0)

    figure = new_figure(path, (9, 3.8))
    axes = figure.subplots(1, 2, sharey=True)
    for axis, title, table in zip(axes, ("Solve", "Set-up and solve"), ratios, strict=True):
        for row, dashes in zip(table, itertools.cycle(_DASHES)):
            factors = np.unique([1.0, *row[np.isfinite(row)], widest])
            shares = 100 * np.sort(row).searchsorted(factors, side="right") / len(problems)
            axis.step(factors, shares, dashes, where="post")
        axis.set_xscale("log", base=2)
        axis.xaxis.set_major_formatter("{x:g}")
        axis.set(title=title, xlabel="time / the fastest solver's", xlim=(1, widest), ylim=(0, 102))
        axis.grid(alpha=0.3)
    axes[0].set_ylabel(f"% of {len(problems)} problems solved")
    add_legend(axes[0], list(solvers), "lower right")
    return saved(figure, path)


def _labelled(results: Any) -> list[tuple[str, Result]]:
    if isinstance(results, Mapping):
        labels, results = list(map(str, results)), list(results.values())
    else:
        labels, results = [], list(results) if isinstance(results, list | tuple) else [results]
    if not results or not all(isinstance(result, Result) for result in results):
        raise TypeError("results must be an alm.Result, or a list or a dictionary of them")
    return list(zip(labels or [result.stats.inner for result in results], results, strict=True))
