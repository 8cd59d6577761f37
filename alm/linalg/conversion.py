"""From the kernels' sparse matrix to SciPy's."""

from scipy.sparse import csr_array

from alm._kernels.sparse import Csr


def to_scipy(matrix: Csr) -> csr_array:
    return csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.rows, matrix.columns))
