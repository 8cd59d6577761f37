"""The interface of a fast direction."""

from alm._typing import Vector
from alm.iterate import Iterate
from alm.subproblem import Subproblem


class Direction:
    """Proposes the update d in x⁺ = x + d. The line search guards against poor proposals.

    Only `apply` is required. A direction with buffers or memory returns a new object from
    `start`, so that solvers can share the original.
    """

    def start(self, subproblem: Subproblem) -> "Direction":
        """The object whose other methods one solver will call."""
        return self

    def apply(self, point: Iterate, out: Vector) -> bool:
        """Write the direction at this point to `out`, or return False if there is none."""
        raise NotImplementedError(f"{type(self).__name__} must define apply(point, out)")

    def update(self, old: Iterate, new: Iterate) -> None:
        """Learn from an accepted step."""

    def reset(self) -> None:
        """Forget what was learnt: the subproblem has changed, or the direction has failed."""
