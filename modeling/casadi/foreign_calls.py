"""Calls inside a CasADi graph that can fail or lack derivatives: integrators, callbacks."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

from alm._typing import Vector

_PLAIN = {"SXFunction", "MXFunction", "Map", "MapSum", "ThreadMap", "OmpMap", "Switch"}
_NO_DERIVATIVES = "Derivatives cannot be calculated for "


def foreign_kinds(function: Any) -> set[str]:
    """The classes of the functions in it that are more than graphs of arithmetic."""
    return {part.class_name() for part in (function, *function.find_functions())} - _PLAIN


def bind(
    function: Any, arguments: Sequence[Vector], results: Sequence[Vector]
) -> Callable[[], None]:
    """A call that evaluates the function from and into these buffers.

    A failure gives NaN, which marks a point outside the domain. A user's exception passes through.
    """
    buffer, evaluate = function.buffer()
    for i, vector in enumerate(arguments):
        buffer.set_arg(i, vector.data)
    for i, vector in enumerate(results):
        buffer.set_res(i, vector.data)
    if function.is_a("SXFunction") and not function.find_functions(0):  # cannot fail
        evaluate.buffer = buffer  # it holds only a raw pointer
        return evaluate  # type: ignore[no-any-return]

    def call() -> None:
        earlier = getattr(sys, "last_value", None)
        try:
            evaluate()
            failed = buffer.ret() != 0
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            if "Error calling" in str(error):
                # CasADi prints a callback's exception and drops it, which leaves it in sys.
                original = getattr(sys, "last_value", None)
                raise (error if original is None or original is earlier else original) from None
            failed = True
        if failed:
            for vector in results:
                vector.fill(math.nan)

    return call


def underivable_part(error: RuntimeError) -> str | None:
    """The name of the function that has no derivatives, if that is what the error is about."""
    _, found, name = str(error).rpartition(_NO_DERIVATIVES)
    return name.split()[0] if found else None


def by_differences(inputs: list[Any], output: Any) -> Any:
    """The same expression, which CasADi differentiates by finite differences."""
    rules = dict.fromkeys(("enable_forward", "enable_reverse", "enable_jacobian"), False)
    options = {**rules, "enable_fd": True, "never_inline": True}
    return ca.Function("differenced", inputs, [output], options)(*inputs)
