from alm._kernels.sparse import Csr
from alm._typing import Indices

def adjacency(lower: Csr) -> tuple[Indices, Indices]:
    """The row pointers and columns of the whole symmetric pattern, without its diagonal."""

def minimum_degree(lower: Csr) -> Indices:
    """The rows in an order of elimination that keeps the factor sparse."""
