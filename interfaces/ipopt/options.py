"""Translate IPOPT's options, so that a script written for it runs unchanged."""

import math
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from alm._validation import require_count, require_number, unknown_name
from alm.interfaces.ipopt.audience import warn_once
from alm.interfaces.ipopt.log import OutputFile, option_table
from alm.interfaces.ipopt.names import IPOPT_NAMES, is_ipopt_option
from alm.interfaces.ipopt.option_file import DEFAULT_NAME, read_option_file
from alm.interfaces.output.files import check_output
from alm.options import Options
from alm.result import Result

TABLE_LEVEL = 5  # the print_level from which IPOPT prints its iteration table
_SWITCHES = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


@dataclass(frozen=True)
class Translation:
    options: dict[str, Any]  # keywords for `alm.Solver`
    warm_start: bool | None  # warm_start_init_point, if it was given
    output_file: OutputFile | None
    ipopt: dict[str, Any]  # IPOPT's own options as they were given, those of the file included
    listing: str  # of the given options, if print_user_options asks for it
    sign: float  # of obj_scaling_factor: −1 asks to maximise

    def record(self, result: Result | None) -> None:
        """Write the output file, if one was asked for."""
        if self.output_file is not None and result is not None:
            self.output_file.write(result)


def translate_options(
    given: Mapping[str, Any],
    warned: set[str] | None = None,
    file: Literal["wins", "yields", "if named"] = "wins",
    may_maximize: bool = False,
    honoured: Collection[str] = (),
) -> Translation:
    """Turn a mix of our options and IPOPT's into ours. Values may be text, as on a command line.

    IPOPT's other options are ignored with one warning, unless they are in `warned`. Any other
    name raises ValueError. `file` is what the host does with the option file: IPOPT lets it
    override the given options, except under CasADi. "if named" also leaves ipopt.opt unread.
    The host itself acts on those that are `honoured`.
    """
    # Pyomo marks the options that it would pass through a file, and None stands for none.
    rest = {str(k).removeprefix("OF_"): value for k, value in given.items() if value is not None}
    named = rest.pop("option_file_name", None)
    default = "" if file == "if named" else DEFAULT_NAME
    path = _path("option_file_name", default if named is None else named)
    if path is not None and path.exists():
        read = read_option_file(path)
        read.pop("option_file_name", None)
        try:
            _translated(read)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: {error}") from None
        rest = rest | read if file == "wins" else read | rest
    elif path is not None and named is not None:
        warn_once("there is no such option file", [str(path)], warned)
    translation, ignored = _translated(rest)
    if translation.sign < 0 and not may_maximize:
        raise ValueError("a negative obj_scaling_factor asks to maximise: negate the objective")
    warn_once("alm ignores these options of IPOPT", set(ignored) - set(honoured), warned)
    return translation


def check_option(name: str, value: Any) -> None:
    """Raise as `translate_options` would, but read no file and warn of nothing."""
    _translated({name: value})


def _translated(given: Mapping[str, Any]) -> tuple[Translation, list[str]]:
    """With the names of the options that have no effect."""
    rest = dict(given)
    options: dict[str, Any] = {}

    def take(name: str, kind: type) -> Any:
        return parsed(name, rest.pop(name), kind) if name in rest else None

    def choice(name: str, *choices: str) -> str | None:
        value = rest.pop(name, None)
        value = value.lower() if isinstance(value, str) else value
        if value is not None and value not in choices:
            raise unknown_name(f"value for {name}", value, choices)
        return value

    def least(*names: str, closed: bool = False) -> float | None:
        values = {name: value for name in names if (value := take(name, float)) is not None}
        for name, value in values.items():
            require_number(name, value, closed=closed)
        return min(values.values(), default=None)

    for short, name in (("maxit", "max_iter"), ("outlev", "print_level")):  # AMPL's synonyms
        if short in rest:
            rest.setdefault(name, rest.pop(short))
    own = {name: value for name, value in rest.items() if is_ipopt_option(name)}
    if (tol := least("tol")) is not None:
        options["tol"] = tol
    if (tol := least("feasibility_tol", "constr_viol_tol")) is not None:
        options["feasibility_tol"] = tol
    if (limit := least("max_time", "max_cpu_time", "max_wall_time", closed=True)) is not None:
        options["max_time"] = limit
    if (level := take("print_level", int)) is not None:
        require_count("print_level", level)
        options["verbose"] = level >= TABLE_LEVEL
    if choice("suppress_all_output", "yes", "no") == "yes":
        options["verbose"] = False
    # Neither value changes anything: "auto" does without second derivatives where they are
    # missing or costly. Forcing a first-order method would fail on hard problems.
    choice("hessian_approximation", "exact", "limited-memory")
    rest.pop("sb", None)  # there is no banner to suppress
    factor = parsed("obj_scaling_factor", rest.get("obj_scaling_factor", 1), float)
    require_number("obj_scaling_factor", factor, -math.inf)
    if factor < 0:  # the host negates the objective
        del rest["obj_scaling_factor"]
    methods = ("none", "user-scaling", "gradient-based", "equilibration-based")
    if (method := choice("nlp_scaling_method", *methods)) is not None:
        options["scaling"] = method != "none"
    warm_start = choice("warm_start_init_point", "yes", "no")
    is_listed = choice("print_user_options", "yes", "no") == "yes"
    append, output = choice("file_append", "yes", "no") == "yes", None
    if (target := _path("output_file", rest.pop("output_file", ""))) is not None:
        check_output(target)
        output = OutputFile(target.absolute(), append)

    kinds = {"acceptable_tol": float, "initial_penalty": float, "max_iter": int}
    kinds |= {"verbose": bool, "scaling": bool}
    for name in set(Options.names()) & rest.keys():
        options[name] = take(name, kinds.get(name, object))
    for name in rest:
        if not is_ipopt_option(str(name)):
            raise unknown_name("option", name, {*Options.names(), *IPOPT_NAMES})
    Options.from_keywords(options)
    if factor < 0:
        own["obj_scaling_factor"] = -factor
    warm = None if warm_start is None else warm_start == "yes"
    listing = option_table(given, rest) if is_listed else ""
    return Translation(options, warm, output, own, listing, -1.0 if factor < 0 else 1.0), list(rest)


def _path(name: str, value: Any) -> Path | None:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {value!r:.60}")
    return Path(value) if value else None


def parsed(name: str, value: Any, kind: type) -> Any:
    """Text as a value of this kind. Other values are left for their own checks."""
    try:
        if kind is bool and isinstance(value, str):
            return _SWITCHES[value.lower()]
        if kind in (float, int) and isinstance(value, str):
            value = float(re.sub(r"(?<=[\d.])[dD]", "e", value))  # Fortran's 1d-8
    except (KeyError, ValueError):
        expected = "yes or no" if kind is bool else "a number"
        raise ValueError(f"{name} must be {expected}, not {value!r}") from None
    return int(value) if kind is int and isinstance(value, float) and value.is_integer() else value
