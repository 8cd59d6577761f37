from collections.abc import Sequence

from numpy.typing import ArrayLike

from alm._typing import Vector

OPERATIONS: tuple[str, ...]
FORMULAS: dict[str, str]  # in C, of x and y, for all but sums, products, sine and cosine

class Program:
    """Straight-line code, bound to arrays that hold an equal share for each stage.

    An instruction is (operation, slot, a, b), the operation being an index into `OPERATIONS`.
    INPUT and OUTPUT copy between the slot and entry b of array a. CONST loads constant a. The
    others apply to the slots a and b.
    """

    def __init__(
        self, code: ArrayLike, constants: ArrayLike, arrays: Sequence[Vector], stages: int
    ) -> None: ...
    def __call__(self) -> None: ...
