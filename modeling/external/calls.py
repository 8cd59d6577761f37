"""One use of an external function in a model, with stand-ins for the derivatives that it lacks."""

import math
import traceback
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from alm._kernels.tape import Tape
from alm._typing import Vector
from alm.differences import RELATIVE_STEP
from alm.modeling.external.secant import MAX_DIFFERENCED, Secant, slope_changes

# Of the numeric arguments and an order: the value, the gradient, or the lower triangle of the
# Hessian row by row. None stands for a derivative that the function does not give.
Evaluator = Callable[[list[float], int], Any]


class External(Protocol):
    @property
    def name(self) -> str: ...

    def check(self, others: Sequence[Any]) -> None:
        """Raise ValueError if it cannot take arguments like these."""

    def bind(self, others: Sequence[Any], fixed: list[bool]) -> Evaluator:
        """No derivative is needed by the numeric arguments that are fixed."""


@dataclass(frozen=True, eq=False)
class Other:
    """An argument that is no number, such as a string."""

    value: Any


@dataclass(frozen=True, eq=False)
class Use:
    function: External
    others: tuple[Other | None, ...]  # one for each argument, and None for a number


def add_call(tape: Tape, function: External, arguments: Sequence[int | Other]) -> int:
    """The arguments are nodes and others. Returns the node of the call."""
    others = tuple(item if isinstance(item, Other) else None for item in arguments)
    function.check(others)
    key = id(function), *(item and _identity(item.value) for item in others)
    index, _ = tape.functions.setdefault(key, (len(tape.functions), Use(function, others)))
    nodes = [item for item in arguments if isinstance(item, int)]
    return tape.call(index, tape.constant(1.0), nodes)


def _identity(value: Any) -> Any:
    return value if isinstance(value, str | bytes) else id(value)


def explain(name: str, error: Exception) -> str:
    """With the traceback from the user's code on."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith("alm."):
        frames = frames.tb_next
    lines = traceback.format_exception(type(error), error, frames)
    return f"{name} failed:\n{''.join(lines).rstrip()}"


def warn_of_hessian(name: str, error: Exception) -> None:
    """The point has been accepted by then, so a shorter step is no remedy."""
    message = f"a quasi-Newton estimate stands in, since {explain(f'the Hessian of {name}', error)}"
    warnings.warn(message, RuntimeWarning, stacklevel=2)


class Call:
    """An `Evaluator` for one solver that always answers: with NaN where the function raises."""

    def __init__(self, use: Use, fixed: list[bool]) -> None:
        self.name = f"the external function {use.function.name}"
        self.evaluate, self.size = use.function.bind(use.others, fixed), len(fixed)
        self.free = np.flatnonzero(np.logical_not(fixed))
        self.begin()

    def begin(self) -> None:
        self.error: Exception | None = None  # at the current point
        self._secant: Secant | None = None
        self._slopes: Sequence[float] = []
        self._has_warned = False

    def __call__(self, numbers: list[float], order: int) -> Any:
        if order == 2:
            return self._hessian(numbers)
        if order == 0:
            value, self.error = self._tried(self._value, numbers, math.nan)
            return value
        self._slopes, error = self._tried(self._gradient, numbers, [math.nan] * self.size)
        self.error = self.error or error
        return self._slopes

    @staticmethod
    def _tried(
        function: Callable[[list[float]], Any], numbers: list[float], undefined: Any
    ) -> tuple[Any, Exception | None]:
        if any(map(math.isnan, numbers)):  # something else has failed, and is the cause
            return undefined, None
        try:
            return function(numbers), None
        except Exception as error:
            return undefined, error

    def _value(self, numbers: list[float]) -> float:
        return float(self.evaluate(numbers, 0))

    def _gradient(self, numbers: list[float]) -> Sequence[float]:
        if (given := self.evaluate(numbers, 1)) is not None:
            return list(map(float, given))
        gradient = [0.0] * self.size
        for j in self.free.tolist():
            gradient[j] = self._quotient(numbers, j)
        return gradient

    def _quotient(self, numbers: list[float], j: int) -> float:
        """Central, or one-sided of the same order where the function ends. No bound is known."""

        def at(step: float) -> float:
            point = [*numbers[:j], numbers[j] + step, *numbers[j + 1 :]]
            return float(self._tried(self._value, point, math.nan)[0])

        step = float(RELATIVE_STEP) * max(abs(numbers[j]), 1e-1)
        ahead, behind = at(step), at(-step)
        if math.isfinite(ahead - behind):
            return (ahead - behind) / (2 * step)
        step, near = (step, ahead) if math.isfinite(ahead) else (-step, behind)
        return (4 * near - at(2 * step) - 3 * at(0.0)) / (2 * step)

    def _hessian(self, numbers: list[float]) -> Sequence[float]:
        try:
            if (given := self.evaluate(numbers, 2)) is not None:
                return list(map(float, given))
        except Exception as error:
            if not self._has_warned and self.error is None:
                self._has_warned = True
                warn_of_hessian(self.name, error)
        hessian = np.zeros((self.size, self.size))
        hessian[np.ix_(self.free, self.free)] = self._estimate(np.array(numbers))
        return list(hessian[np.tri(self.size, dtype=bool)])

    def _estimate(self, numbers: Vector) -> Vector:
        def slopes(x: Vector) -> Vector:
            numbers[self.free] = x
            found, _ = self._tried(self._gradient, numbers.tolist(), [math.nan] * self.size)
            return np.take(found, self.free)

        x, gradient = numbers[self.free], np.take(self._slopes, self.free)
        is_small = x.size <= MAX_DIFFERENCED
        if self._secant is not None and not (is_small and self._secant.is_stale(x, gradient)):
            return self._secant.update(x, gradient)
        first = np.zeros((x.size, x.size))
        if np.isfinite(gradient).all():
            first = slope_changes(slopes, x, gradient) if is_small else first
            self._secant = Secant(x, gradient, first := (first + first.T) / 2)
        return first
