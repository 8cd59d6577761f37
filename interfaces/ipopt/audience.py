"""Who hears of the hosts' solves and of their ignored options while alm stands in for IPOPT."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from alm._typing import Vector
from alm.problem import Problem


@dataclass(frozen=True)
class Call:
    """A solve that a host is about to make."""

    name: str
    problem: Problem
    options: dict[str, Any]  # ours
    ipopt_options: dict[str, Any]  # IPOPT's, as the script gave them
    data: dict[str, Vector] = field(default_factory=dict)  # under the names of `casadi.nlpsol`


_listeners: list[Callable[[Call], None]] = []
_shared_warnings: list[set[str]] = []


@contextlib.contextmanager
def listening(listener: Callable[[Call], None]) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def announce(call: Call) -> None:
    for listener in _listeners:
        listener(call)


@contextlib.contextmanager
def sharing_warnings() -> Iterator[None]:
    """Warn once for all solvers: tools such as IDAES make a new one for every solve."""
    _shared_warnings.append(set())
    try:
        yield
    finally:
        _shared_warnings.pop()


def warn_once(opening: str, items: Iterable[str], warned: set[str] | None = None) -> None:
    """One warning for those items that are not in `warned`, which then holds them."""
    warned = _shared_warnings[0] if _shared_warnings else set() if warned is None else warned
    if new := sorted(set(items) - warned):
        warned.update(new)
        warnings.warn(f"{opening}: {', '.join(new)}", stacklevel=4)
