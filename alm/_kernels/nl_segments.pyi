from collections.abc import Callable

from alm._kernels.growing import Reals
from alm._kernels.nl_items import Source
from alm._kernels.tape import Tape
from alm._typing import Box

class Segments:
    vectors: dict[str, Reals]  # the starts "x" and "d"
    bounds: dict[str, Box]  # "b" and "r"
    complements: dict[int, int]  # the variable that a row is complementary to
    maximize: bool
    rows_read: int
    objectives_read: int
    jacobian_entries: int
    gradient_entries: int
    def __init__(
        self,
        source: Source,
        tape: Tape,
        sizes: tuple[int, int, int, int],
        operations: dict[int, tuple[int, int | Callable[..., int]]],
        call: Callable[[int, list[int | bytes]], int],
    ) -> None:
        """The sizes count the variables, rows, objectives and defined variables. `call` builds
        the node for a function, from its index and its arguments: nodes and strings."""
    def read(self) -> str | None:
        """Read on to the end, or to a segment of another kind, whose letter is returned."""
    def pairs(self, count: int, size: int, whole: bool) -> dict[int, float]:
        """Records of an index below `size` and a value."""
