"""Translate IPOPT's options, so that a script written for it runs unchanged."""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from alm._validation import unknown_name
from alm.options import Options


@dataclass(frozen=True)
class Translation:
    options: dict[str, Any]  # keywords for `alm.Solver`
    warm_start: bool | None  # warm_start_init_point, if it was given


def translate_options(given: Mapping[str, Any]) -> Translation:
    """Turn a mix of our options and IPOPT's into ours. Values may be text, as on a command line.

    IPOPT's other options are ignored with one warning. Any other name raises ValueError.
    """
    rest = dict(given)
    options: dict[str, Any] = {}

    def take(name: str, kind: type) -> Any:
        return _parsed(name, rest.pop(name), kind) if name in rest else None

    def choice(name: str, *choices: str) -> str | None:
        value = rest.pop(name, None)
        if value is not None and value not in choices:
            raise unknown_name(f"value for {name}", value, choices)
        return value  # type: ignore[no-any-return]

    # One tolerance covers all residuals here, so the strictest wins.
    tolerances = [take("tol", float), take("constr_viol_tol", float)]
    if tolerances != [None, None]:
        options["tol"] = min(tolerances[0] or Options.tol, tolerances[1] or float("inf"))
        if 0 in tolerances:
            raise ValueError("tol and constr_viol_tol must be positive")
    limits = [take(name, float) for name in ("max_time", "max_cpu_time", "max_wall_time")]
    if limits := [limit for limit in limits if limit is not None]:
        options["max_time"] = min(limits)
    if (level := take("print_level", int)) is not None:
        options["verbose"] = level >= 5  # where IPOPT starts to print its table
    if choice("hessian_approximation", "exact", "limited-memory") == "limited-memory":
        options["inner"] = "structured_panoc"
    methods = ("none", "user-scaling", "gradient-based", "equilibration-based")
    if (method := choice("nlp_scaling_method", *methods)) is not None:
        options["scaling"] = method != "none"
    warm_start = choice("warm_start_init_point", "yes", "no")

    kinds = {"acceptable_tol": float, "initial_penalty": float, "max_iter": int}
    kinds |= {"verbose": bool, "scaling": bool}
    for name in set(Options.names()) & rest.keys():
        options[name] = take(name, kinds.get(name, object))
    for name in rest:
        if name not in _ipopt_names():
            raise unknown_name("option", name, {*Options.names(), *_ipopt_names()})
    Options.from_keywords(options)
    if rest:
        ignored = ", ".join(sorted(rest))
        warnings.warn(f"alm ignores these options of IPOPT: {ignored}", stacklevel=3)
    return Translation(options, None if warm_start is None else warm_start == "yes")


def _parsed(name: str, value: Any, kind: type) -> Any:
    try:
        if kind is bool and isinstance(value, str):
            return _SWITCHES[value.lower()]
        if kind in (float, int) and isinstance(value, str):
            value = float(value)
    except (KeyError, ValueError):
        expected = "yes or no" if kind is bool else "a number"
        raise ValueError(f"{name} must be {expected}, not {value!r}") from None
    return int(value) if kind is int and isinstance(value, float) and value.is_integer() else value


_SWITCHES = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


@functools.cache
def _ipopt_names() -> frozenset[str]:
    """The names that IPOPT registers, from the documentation of CasADi's interface to it."""
    import re

    import casadi

    return frozenset(re.findall(r"^\| (\w+) ", casadi.doc_nlpsol("ipopt"), re.MULTILINE))
