"""Translate IPOPT's options, so that a script written for it runs unchanged."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from alm._validation import require_count, require_number, unknown_name
from alm.interfaces.ipopt.names import IPOPT_NAMES, is_ipopt_option
from alm.options import Options

TABLE_LEVEL = 5  # the print_level from which IPOPT prints its iteration table
_SWITCHES = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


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
        return parsed(name, rest.pop(name), kind) if name in rest else None

    def choice(name: str, *choices: str) -> str | None:
        value = rest.pop(name, None)
        if value is not None and value not in choices:
            raise unknown_name(f"value for {name}", value, choices)
        return value  # type: ignore[no-any-return]

    def least(*names: str, closed: bool = False) -> float | None:
        values = {name: value for name in names if (value := take(name, float)) is not None}
        for name, value in values.items():
            require_number(name, value, closed=closed)
        return min(values.values(), default=None)

    for short, name in (("maxit", "max_iter"), ("outlev", "print_level")):  # AMPL's synonyms
        if short in rest:
            rest.setdefault(name, rest.pop(short))
    # One tolerance covers all residuals here, so the strictest wins.
    if "constr_viol_tol" in rest:
        rest.setdefault("tol", Options.tol)
    if (tol := least("tol", "constr_viol_tol")) is not None:
        options["tol"] = tol
    if (limit := least("max_time", "max_cpu_time", "max_wall_time", closed=True)) is not None:
        options["max_time"] = limit
    if (level := take("print_level", int)) is not None:
        require_count("print_level", level)
        options["verbose"] = level >= TABLE_LEVEL
    # Neither value changes anything: "auto" does without second derivatives where they are
    # missing or costly. Forcing a first-order method would fail on hard problems.
    choice("hessian_approximation", "exact", "limited-memory")
    rest.pop("sb", None)  # there is no banner to suppress
    factor = parsed("obj_scaling_factor", rest.get("obj_scaling_factor", 1), float)
    require_number("obj_scaling_factor", factor, -math.inf)
    if factor < 0:
        raise ValueError(f"obj_scaling_factor={factor} asks to maximise: negate the objective")
    methods = ("none", "user-scaling", "gradient-based", "equilibration-based")
    if (method := choice("nlp_scaling_method", *methods)) is not None:
        options["scaling"] = method != "none"
    warm_start = choice("warm_start_init_point", "yes", "no")

    kinds = {"acceptable_tol": float, "initial_penalty": float, "max_iter": int}
    kinds |= {"verbose": bool, "scaling": bool}
    for name in set(Options.names()) & rest.keys():
        options[name] = take(name, kinds.get(name, object))
    for name in rest:
        if not is_ipopt_option(str(name)):
            raise unknown_name("option", name, {*Options.names(), *IPOPT_NAMES})
    Options.from_keywords(options)
    if rest:
        ignored = ", ".join(sorted(rest))
        warnings.warn(f"alm ignores these options of IPOPT: {ignored}", stacklevel=3)
    return Translation(options, None if warm_start is None else warm_start == "yes")


def parsed(name: str, value: Any, kind: type) -> Any:
    """Text as a value of this kind. Other values are left for their own checks."""
    try:
        if kind is bool and isinstance(value, str):
            return _SWITCHES[value.lower()]
        if kind in (float, int) and isinstance(value, str):
            value = float(value)
    except (KeyError, ValueError):
        expected = "yes or no" if kind is bool else "a number"
        raise ValueError(f"{name} must be {expected}, not {value!r}") from None
    return int(value) if kind is int and isinstance(value, float) and value.is_integer() else value
