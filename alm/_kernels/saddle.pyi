from alm._kernels.sparse import Csr
from alm._typing import Vector

class Saddle:
    """The lower triangle of S [H + D, Jᵀ; J, −E] S, which follows the values of H and J."""

    matrix: Csr
    def __init__(self, hessian: Csr, jacobian: Csr) -> None: ...
    def assemble(self, scale: Vector, diagonal: Vector) -> None:
        """Fill in the values for S = scale and (D, E) = diagonal.

        A zero scale masks its row and column, and leaves ±1 on the diagonal.
        """

    def shift(self, delta: float, bend: float) -> None:
        """Add δ (1 + bend Σⱼ |(SHS)ᵢⱼ|) to the diagonal entry of each variable i."""

    def residual(self, rhs: Vector, solution: Vector, out: Vector) -> float:
        """out = rhs − matrix solution. Returns the componentwise backward error."""
