from alm._kernels.sparse import Csr
from alm._typing import Vector

class BunchKaufman:
    def __init__(self, n: int) -> None: ...
    def factor(self, lower: Csr) -> int:
        """Factor the matrix. Returns how many eigenvalues are positive, or −1 on failure."""

    def solve(self, vector: Vector) -> None:
        """Overwrite the vector with the solution."""
