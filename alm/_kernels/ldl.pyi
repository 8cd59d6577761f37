from alm._kernels.fronts import Fronts
from alm._kernels.sparse import Csr
from alm._typing import Vector

class Ldl:
    """Factors of a symmetric matrix with the pattern of these fronts. Its values may change."""

    entries: int  # of the last factor
    def __init__(self, fronts: Fronts, matrix: Csr) -> None: ...
    def factor(self, first: int, above: float, below: float, threshold: float) -> int:
        """Returns how many eigenvalues are positive, or −1 if an entry is not finite.

        The matrix is equilibrated, without scaling up the `first` rows. Then `above` is added to
        their diagonal entries, and `below` taken from the others. No entry of L exceeds
        1 / threshold, which must be at least 100, unless too many pivots would be delayed for that.
        Raises MemoryError if the factors do not fit.
        """

    def solve(self, rhs: Vector, out: Vector) -> None: ...
