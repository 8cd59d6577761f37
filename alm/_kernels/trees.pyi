import enum
from typing import Any

from alm._kernels.tape import Tape
from alm._typing import Indices

class Kind(enum.IntEnum):
    """What a class is, unless it is an `Op` on its `args`. Each kind has its own methods."""

    NUMBER = ...  # number(item, parent) gives the value
    UNKNOWN = ...  # a variable of the tape, or a leaf if it is `fixed`
    LEAF = ...  # leaf(item) gives the node
    FUNCTION = ...  # function(item) gives the `Op` on its `args`, or `COMPOUND`
    COMPOUND = ...  # operands(item) are walked, and build(item, nodes) gives the node

class TreeWalker:
    """A subclass has those methods, and kind_of(item), which is asked once for each class."""

    tape: Tape
    unknowns: list[Any]  # in the order in which they were met, which numbers them
    def add(self, row: int, factor: float, root: Any) -> None:
        """Add a multiple of a tree to a row."""
    def node(self, root: Any) -> int: ...
    def columns(self, items: list[Any]) -> Indices:
        """The place of each variable among the unknowns, or −1."""
