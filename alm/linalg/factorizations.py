"""The sparse factorisation of a symmetric saddle-point matrix."""

import numpy as np

from alm._kernels.fronts import Fronts
from alm._kernels.ldl import Ldl
from alm._kernels.ordering import adjacency, minimum_degree
from alm._kernels.sparse import Csr
from alm._typing import Vector
from alm.oracle import Factorization

# Pivots are delayed as little as refinement allows, since each delay adds fill.
THRESHOLDS = (1e-8, 1e-4, 1e-2)
# Shifts of the equilibrated diagonal. They give a sign to the pivots of a variable that occurs
# nowhere and of a row that depends on others, and refinement takes them out again.
VARIABLE_SHIFT, ROW_SHIFT = 1e-20, 1e-13
# Multiplications for each entry of the matrix, from which a nested dissection repays its time.
HEAVY_FILL = 1000.0


class Multifrontal(Factorization):
    """Sparse LDLᵀ with pivots of order one and two, and dense blocks on the BLAS."""

    def __init__(self, matrix: Csr, other: Factorization | None = None) -> None:
        """The analysis of the `other` factors serves again if their matrix has this pattern."""
        if isinstance(other, Multifrontal) and matrix.has_pattern_of(other.fronts.matrix):
            self.fronts: Fronts = other.fronts
        else:
            self.fronts = _analysed(matrix)
        self.cost, self.factors, self.level = self.fronts.cost, Ldl(self.fronts, matrix), 0

    def factor(self, positive: int) -> bool:
        while True:
            found = self.factors.factor(positive, VARIABLE_SHIFT, ROW_SHIFT, THRESHOLDS[self.level])
            # Only round-off can make a pivot of the rows positive, and only in a dependent row.
            if found <= positive or not self.stabilise():
                return found >= positive

    def solve(self, rhs: Vector, out: Vector) -> None:
        self.factors.solve(rhs, out)

    def stabilise(self) -> bool:
        if is_possible := self.level + 1 < len(THRESHOLDS):
            self.level += 1
        return is_possible

    def reset(self) -> None:
        self.level = 0


def _analysed(matrix: Csr) -> Fronts:
    fronts = Fronts(matrix, minimum_degree(matrix))
    if fronts.cost <= HEAVY_FILL * matrix.nnz:
        return fronts
    return min(fronts, _dissected(matrix), key=lambda fronts: fronts.cost)


def _dissected(matrix: Csr) -> Fronts:
    import pymetis

    starts, neighbours = (part.astype(pymetis.zero_copy_dtype()) for part in adjacency(matrix))
    order = pymetis.nested_dissection(pymetis.CSRAdjacency(starts, neighbours))[0]
    return Fronts(matrix, np.asarray(order))
