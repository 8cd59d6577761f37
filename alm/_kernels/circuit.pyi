from collections.abc import Iterable

from alm._kernels.growing import Ints, Reals
from alm._kernels.tape import Tape
from alm._typing import Indices

class Circuit:
    """Node k applies op[k] to child[start[k]:start[k + 1]], and a sum weighs them by `weight`.

    The nodes are x, p, the number 1, those that x does not move, the others, g and f.
    """

    n: int
    m: int
    one: int
    first_varying: int
    first_output: int
    nodes: int
    op: Ints
    start: Ints
    child: Ints
    weight: Reals
    degree: Ints  # in x: 0, 1, or 2 for anything that is not affine
    def __init__(
        self,
        tape: Tape,
        n: int,
        m: int,
        parameters: int,
        negate: bool,
        position: Iterable[int] | None,
    ) -> None:
        """f may be negated, and the tape's variable j may become entry position[j] of x."""
    def has_slope(self, node: int) -> bool: ...
    def depths(self) -> Indices:
        """For each node, one more than the depth of its deepest operand."""
