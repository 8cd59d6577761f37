from alm._kernels.sparse import Csr
from alm._typing import Indices

class Fronts:
    """The dense blocks in which a symmetric matrix is factored, in about the given order."""

    matrix: Csr
    cost: float  # of a factorisation and a few solves, in multiplications of scalar code
    count: int
    entries: int  # of the factor, if no pivot is delayed
    def __init__(self, lower: Csr, order: Indices) -> None: ...
