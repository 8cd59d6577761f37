from numpy.typing import ArrayLike

from alm._typing import Indices, Vector

class Csr:
    """Compressed sparse rows. A symmetric matrix stores its lower triangle."""

    rows: int
    columns: int
    nnz: int
    data: Vector
    def __init__(
        self, columns: int, indptr: ArrayLike, indices: ArrayLike, data: ArrayLike | None = None
    ) -> None: ...
    def copy(self) -> Csr: ...
    def has_pattern_of(self, other: Csr) -> bool: ...
    @property
    def indptr(self) -> Indices: ...
    @property
    def indices(self) -> Indices: ...
    def add_product(self, v: Vector, out: Vector) -> None:
        """out += Av."""

    def add_transposed(self, v: Vector, out: Vector) -> None:
        """out += Aᵀv."""

    def add_symmetric(self, v: Vector, out: Vector) -> None:
        """out += Av for the symmetric matrix with this lower triangle."""

    def column_terms(self, v: Vector, out: Vector) -> None:
        """out = |A|ᵀ|v|."""

    def row_terms(self, v: Vector, out: Vector) -> None:
        """outᵢ = maxⱼ |Aᵢⱼ vⱼ|."""

class Scatter:
    def __init__(self, index: ArrayLike, size: int) -> None: ...
    def add(self, values: Vector, out: Vector) -> None:
        """out[index] += values."""
