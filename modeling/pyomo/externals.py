"""Pyomo's external functions, freed of their components so that a problem can be pickled."""

import operator
from typing import Any

from pyomo.common.fileutils import find_library
from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.base.external import AMPLExternalFunction, PythonCallbackFunction
from pyomo.core.expr.numvalue import NonNumericValue, is_constant

from alm._kernels.tape import Tape
from alm.modeling.external.callbacks import Callback
from alm.modeling.external.calls import External, Other, add_call
from alm.modeling.external.libraries import LibraryFunction, find_function


class Externals:
    """Those of one model. Pyomo has no public way to a function's callbacks or its library."""

    def __init__(self) -> None:
        self._known: dict[int, External] = {}
        self.texts: list[tuple[Any, str]] = []  # mutable parameters, with the strings they held

    def operands(self, expression: Any) -> list[Any]:
        """The numeric arguments. None if all are constant: Pyomo then evaluates the call."""
        numbers = [item for item in _given(expression) if not isinstance(item, Other)]
        if all(map(is_constant, numbers)):
            return []
        self.texts += [
            (item, text) for item in expression.args if (text := _text(item)) is not None
        ]
        return numbers

    def call(self, tape: Tape, expression: Any, nodes: list[int]) -> int:
        component, numbers = expression._fcn, iter(nodes)
        if id(component) not in self._known:
            self._known[id(component)] = _external(component)
        arguments = [a if isinstance(a, Other) else next(numbers) for a in _given(expression)]
        return add_call(tape, self._known[id(component)], arguments)


def _given(expression: Any) -> list[Any]:
    is_callback = isinstance(expression._fcn, PythonCallbackFunction)  # Pyomo appends its number
    return [_argument(item) for item in (expression.args[:-1] if is_callback else expression.args)]


def _argument(item: Any) -> Any:
    if isinstance(item, NonNumericValue):
        return Other(item.value)
    if item.__class__ in native_types:
        return item if item.__class__ in native_numeric_types else Other(item)
    return item if (text := _text(item)) is None else Other(text)


def _text(item: Any) -> str | None:
    if item.__class__ in native_types or not item.is_parameter_type():
        return None
    return text if isinstance(text := item(exception=False), str) else None


def _external(component: Any) -> External:
    if isinstance(component, PythonCallbackFunction):
        callbacks = component._fcn, component._grad, component._hess, component._fgh
        return Callback(component.name, *callbacks)
    if not isinstance(component, AMPLExternalFunction):
        raise ValueError(
            f"an external function of type {type(component).__name__} is not supported"
        )
    path, name = operator.attrgetter("_library", "_function")(component)
    return LibraryFunction(find_library(path) or path, name) if path else find_function(name)
