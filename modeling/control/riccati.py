"""The Riccati recursion: a factorisation for optimal control, linear in the horizon."""

from alm._kernels.sparse import Csr
from alm._typing import Vector
from alm.modeling.control.kernels.riccati import Recursion
from alm.oracle import Factorization

# A constraint enters the cost-to-go with the weight 1/E, which costs that many digits. Up to this
# weight enough are left for refinement to restore the rest. The dynamics need no such limit.
LARGEST_WEIGHT = 1e10
VECTOR_SPEEDUP = 4.0


class Riccati(Factorization):
    """For the saddle-point matrix of multiple shooting, laid out as `Recursion` describes.

    With a horizon of zero it is a dense Cholesky factorisation of H + JᵀE⁻¹J.
    """

    accuracy = 1e-9  # relative to the step; refining further saves no Newton iteration

    def __init__(self, matrix: Csr, horizon: int, nx: int, nu: int, constraints: int) -> None:
        shape = (horizon, nx, nu, constraints)
        self.recursion = Recursion(matrix, *shape, 1 / LARGEST_WEIGHT, self.accuracy)
        self.cost = (horizon * 3 * (nx + nu) ** 3 + nx**3 / 6) / VECTOR_SPEEDUP

    def factor(self, positive: int | None) -> bool:
        return self.recursion.factor()

    def solve(self, rhs: Vector, out: Vector) -> None:
        self.recursion.solve(rhs, out)
