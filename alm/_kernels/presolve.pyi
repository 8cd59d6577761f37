from alm._kernels.sparse import Csr
from alm._typing import Indices, Vector

class Reduction:
    """The rows that have become bounds. It keeps a copy of the Jacobian."""

    count: int
    contradictory: bool
    owner: Indices  # for each variable, the rows behind its two bounds, or −1
    def __init__(self, jacobian: Csr) -> None: ...
    def tighten(
        self,
        affine: Vector,
        x: Vector,
        g: Vector,
        lower: Vector,
        upper: Vector,
        row_lower: Vector,
        row_upper: Vector,
    ) -> None:
        """Move the sides of each affine row with one free variable to that variable, in place."""

    def restore(self, y: Vector, z: Vector, l1_slope: Vector) -> None:
        """Move z, less the part that belongs to ℓ1, to the rows that gave the bounds."""
