"""What an Opti tells of a solve. Its own methods ask a solver in C++, which has not run."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

_REPORTS = ("stats", "return_status", "show_infeasibilities", "_casadi_solver")
_COPIES = ("copy", "_debug", "_advanced")  # the last two are behind `debug` and `advanced`
_SOLVES = ("solve", "solve_limited")


def report_through(opti: Any, stats: Callable[[], dict[str, Any]], solver: Any) -> None:
    """Give this Opti and its later copies methods that hide the class's, until its next solve."""

    def copying(name: str) -> Any:
        def method() -> Any:
            report_through(other := getattr(ca.Opti, name)(opti), stats, solver)
            return other

        return method

    def solving(name: str) -> Any:
        def method() -> Any:
            for hidden in (*_REPORTS, *_COPIES, *_SOLVES):
                vars(opti).pop(hidden, None)
            return getattr(opti, name)()

        return method

    reports = (
        stats,
        lambda: stats()["return_status"],
        lambda tol=0.0, opts=None: _show_infeasibilities(ca.OptiAdvanced(opti), tol),
        lambda: solver,
    )
    vars(opti).update(zip(_REPORTS, reports, strict=True))
    vars(opti).update({name: copying(name) for name in _COPIES})
    vars(opti).update({name: solving(name) for name in _SOLVES})


def _show_infeasibilities(opti: Any, tol: float) -> None:
    lower, g, upper = (np.ravel(opti.value(part)) for part in (opti.lbg, opti.g, opti.ubg))
    excess = np.maximum(lower - g, g - upper)
    print(f"Violated constraints (tol {tol:g}):")
    for i in np.flatnonzero(~(excess < tol)).tolist():
        print(f"g[{i}]: {lower[i]:g} <= {g[i]:g} <= {upper[i]:g} (viol {excess[i]:g})")
        print(opti.g_describe(i))


class RowNames(Sequence[str]):
    """Each row with the line that declared it, looked up when a message needs it."""

    def __init__(self, opti: Any) -> None:
        self._opti, self._size = opti, int(opti.ng)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, index: Any) -> Any:
        if isinstance(rows := range(self._size)[index], range):
            return [self[i] for i in rows]
        meta = self._opti.get_meta_con(self._opti.g_lookup(rows))
        frames = meta.extra.get("stacktrace") or [{}]
        frame = frames if isinstance(frames, dict) else frames[0]
        if "file" not in frame:
            return f"g[{rows}]"
        return f"g[{rows}] of {os.path.basename(frame['file'])}:{frame['line']}"

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self[:],)
