"""External functions that are written in Python, with Pyomo's conventions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from alm.modeling.external.calls import Evaluator


@dataclass(frozen=True, eq=False)
class Callback:
    """Either `together` or some of the other three. Derivatives have entries for all arguments."""

    name: str
    value: Callable[..., Any] | None
    gradient: Callable[..., Any] | None
    hessian: Callable[..., Any] | None
    together: Callable[..., Any] | None

    def check(self, others: Sequence[Any]) -> None:
        if self.value is None and self.together is None:
            raise ValueError(f"the external function {self.name} has no callback for its value")

    def bind(self, others: Sequence[Any], fixed: list[bool]) -> Evaluator:
        count, places = len(others), [k for k, item in enumerate(others) if item is None]
        pairs = [i * (i + 1) // 2 + j for i in places for j in places if j <= i]
        template, flags = [item and item.value for item in others], [True] * count
        for place, flag in zip(places, fixed, strict=True):
            flags[place] = flag

        def evaluate(numbers: list[float], order: int) -> Any:
            arguments = template.copy()
            for place, number in zip(places, numbers, strict=True):
                arguments[place] = number
            found = self._called(arguments, order, flags.copy())
            if order == 0 or found is None:
                return found
            expected = count if order == 1 else count * (count + 1) // 2
            if len(found) != expected:
                part = "gradient" if order == 1 else "Hessian"
                raise ValueError(f"its {part} has {len(found)} entries, expected {expected}")
            return [found[k] or 0.0 for k in (places if order == 1 else pairs)]

        return evaluate

    def _called(self, arguments: list[Any], order: int, fixed: list[bool]) -> Any:
        if self.together is not None:
            return self.together(arguments, order, fixed)[order]
        function = (self.value, self.gradient, self.hessian)[order]
        if function is None:
            return None
        return function(arguments, fixed) if order else function(*arguments)
