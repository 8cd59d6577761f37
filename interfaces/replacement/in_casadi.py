"""`casadi.nlpsol` and the methods of `casadi.Opti`. Other solvers than IPOPT pass through."""

import functools
import inspect
import weakref
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import casadi as ca

from alm.interfaces.casadi.nlpsol import NlpSolver
from alm.interfaces.casadi.opti import opti_function, solve_watched
from alm.interfaces.ipopt.audience import warn_once
from alm.interfaces.replacement.patches import set_attribute
from alm.result import Status

_NAMES = ("ipopt", "alm")
_LIMITS = (Status.MAX_ITER, Status.MAX_TIME)


@dataclass(frozen=True)
class _Choice:
    """What an Opti was told. It keeps that in C++, where it cannot be read."""

    is_ours: bool
    opts: Mapping[str, Any] | None = None


_CHOICES: "weakref.WeakKeyDictionary[Any, _Choice]" = weakref.WeakKeyDictionary()


def replace(undo: ExitStack) -> None:
    def wrap(owner: Any, name: str, stand_in: Callable[..., Any]) -> None:
        original = getattr(owner, name)

        @functools.wraps(original)
        def call(*arguments: Any) -> Any:
            return stand_in(original, *arguments)

        set_attribute(undo, owner, name, call)

    undo.callback(_CHOICES.clear)
    # Every copy that `from casadi import *` has made, or will make, calls this one.
    wrap(ca.casadi._casadi, "nlpsol", _nlpsol)
    wrap(ca.Opti, "solver", _solver)
    wrap(ca.Opti, "solve", functools.partial(_solve, ()))
    wrap(ca.Opti, "solve_limited", functools.partial(_solve, _LIMITS))
    wrap(ca.Opti, "to_function", _to_function)
    wrap(ca.Opti, "callback_class", _callback_class)
    for name in ("copy", "__copy__", "__deepcopy__", "_debug", "_advanced"):
        wrap(ca.Opti, name, _copy)


def _nlpsol(original: Any, *arguments: Any) -> Any:
    if len(arguments) in (3, 4) and arguments[1] in _NAMES:
        return NlpSolver(arguments[0], arguments[2], arguments[3] if arguments[3:] else None)
    return original(*arguments)


def _solver(original: Any, opti: Any, name: str, opts: Any = None, own: Any = None) -> None:
    opts = {key: dict(v) if isinstance(v, Mapping) else v for key, v in (opts or {}).items()}
    original(opti, name, opts, own or {})
    _CHOICES[opti] = _Choice(name in _NAMES, opts | ({name: dict(own)} if own else {}))


def _choice(opti: Any) -> _Choice:
    if opti not in _CHOICES:  # its solver was chosen before the replacement, or not at all
        built = inspect.unwrap(ca.Opti.to_function)(opti, "trial", [], [opti.x])  # solves nothing
        kinds = [part.class_name() for part in built.find_functions(0)]
        _CHOICES[opti] = _Choice("IpoptInterface" in kinds)
        if _CHOICES[opti].is_ours:
            warn_once("alm cannot read the options of", ["opti.solver before replace_ipopt"])
    return _CHOICES[opti]


def _solve(accepted: tuple[Status, ...], original: Any, opti: Any) -> Any:
    if not (choice := _choice(opti)).is_ours:
        return original(opti)
    # Opti raises by its own rule, which `error_on_fail` does not lift.
    opts = {**(choice.opts or {}), "error_on_fail": True}
    return solve_watched(opti, opts, accepted, getattr(opti, "_fh", None))


def _to_function(original: Any, opti: Any, *arguments: Any) -> Any:
    if not (choice := _choice(opti)).is_ours:
        return original(opti, *arguments)
    return opti_function(opti, choice.opts or {}, *arguments)


def _callback_class(original: Any, opti: Any, *callback: Any) -> None:
    """`opti.callback(f)` keeps f as `_fh`, but `opti.callback()` does not clear that."""
    if not callback:
        vars(opti).pop("_fh", None)
    original(opti, *callback)


def _copy(original: Any, opti: Any, *memo: Any) -> Any:
    other = original(opti, *memo)
    if opti in _CHOICES:
        _CHOICES[other] = _CHOICES[opti]
    return other
