from collections.abc import Callable, Mapping, Sequence
from typing import Any

from alm._typing import Box, Indices, Vector
from alm.modeling.control.limit import Boxes

# The iteration, the cost, the stationarity, the violation and the seconds since the start.
Row = tuple[int, float, float, float, float]

def layout(sizes: Mapping[str, int]) -> tuple[dict[str, tuple[int, int, int]], int]:
    """The start, rows and width of each array in the solver's memory, and the memory's length."""

def record(memory: Vector) -> dict[str, Any]:
    """The `control_record` at the head of the memory."""

class Driver:
    """`calls` evaluate each of the plant's functions. `entry` is the address of a `control_run`
    for these sizes, or zero. An `observer` sees each iteration, and stops the step by a true value.
    """

    def __init__(
        self,
        sizes: Mapping[str, int],
        settings: Mapping[str, float],
        memory: Vector,
        calls: Sequence[Sequence[Callable[[], None]]],
        entry: int,
        observer: Callable[[Row], object] | None,
    ) -> None: ...
    def reset(self) -> None: ...
    def prepare(self) -> None: ...
    def start_cold(self) -> None: ...
    def start_from_values(self) -> None: ...
    def discard_preparation(self) -> None: ...
    def is_prepared(self) -> bool: ...
    def add_limit(self, name: str, argument: str | None, stages: range, columns: Indices) -> None:
        """With an `argument`, `take_plain_bounds` knows the limit by that."""

    def set_box(self, name: str, box: Box) -> None: ...
    def take_plain_bounds(self, bounds: Mapping[str, object], boxes: Boxes) -> Boxes | None:
        """Set these bounds, and return the boxes with them. None if one needs the full checks."""

    def step(self, started: float, deadline: float) -> tuple[int, Vector, list[Row]]:
        """The status, a copy of the memory up to the first stage's gradient, and the history."""
