"""The options of a solve."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from alm._validation import require_count, require_flag, require_number, unknown_name
from alm.inner.base import InnerSolver
from alm.inner.ipfb import IPFB
from alm.inner.table import INNER_SOLVERS
from alm.result import Iteration

OUTER_LOOPS = ("alm", "barrier")


@dataclass(frozen=True, kw_only=True)
class Options:
    inner: str | InnerSolver = "auto"
    outer: str = "alm"
    tol: float = 1e-8
    acceptable_tol: float = 1e-6
    feasibility_tol: float = 1e-4
    max_iter: int | None = None
    max_time: float | None = None
    initial_penalty: float | None = None
    scaling: bool = True
    verbose: bool = False
    callback: Callable[[Iteration], object] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.inner, str):
            if self.inner != "auto" and self.inner not in INNER_SOLVERS:
                raise unknown_name("inner solver", self.inner, ["auto", *INNER_SOLVERS])
        elif not isinstance(self.inner, InnerSolver):
            raise TypeError(f"inner must be a name or an alm.InnerSolver, not {self.inner!r:.60}")
        if self.outer not in OUTER_LOOPS:
            raise unknown_name("outer loop", self.outer, OUTER_LOOPS)
        if self.outer == "barrier":
            self._check_barrier()
        require_number("tol", self.tol)
        require_number("acceptable_tol", self.acceptable_tol)
        require_number("feasibility_tol", self.feasibility_tol)
        if self.max_iter is not None:
            require_count("max_iter", self.max_iter)
        if self.max_time is not None:
            require_number("max_time", self.max_time, 0.0, math.inf, closed=True)
        if self.initial_penalty is not None:
            require_number("initial_penalty", self.initial_penalty)
        require_flag("scaling", self.scaling)
        require_flag("verbose", self.verbose)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, not {self.callback!r:.60}")

    def _check_barrier(self) -> None:
        if self.inner not in ("auto", "ipfb") and not isinstance(self.inner, IPFB):
            name = self.inner if isinstance(self.inner, str) else self.inner.name
            raise ValueError(
                f"outer='barrier' needs inner='ipfb': the theory of {name} assumes that the "
                "smooth term is finite everywhere, and a barrier is not"
            )
        if self.initial_penalty is not None:
            raise ValueError("initial_penalty has no meaning for outer='barrier'")

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)]

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        for name in keywords.keys() - set(cls.names()):
            raise unknown_name("option", name, cls.names())
        return cls(**keywords)
