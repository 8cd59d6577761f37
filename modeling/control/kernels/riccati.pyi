from alm._kernels.sparse import Csr
from alm._typing import Vector

class Recursion:
    """Factors of [H, Jᵀ; J, −E], given by its lower triangle.

    The variables are x₀, u₀, x₁, ..., x_N. Each stage has nx rows that define the next state and
    then `constraints` others. The remaining rows belong to x_N. On rows that define no free state,
    E counts as at least `least`. On the others it is left out of the cost-to-go where it would
    change that by less than the share `negligible`.
    """

    def __init__(
        self,
        matrix: Csr,
        horizon: int,
        nx: int,
        nu: int,
        constraints: int,
        least: float,
        negligible: float,
    ) -> None: ...
    def factor(self) -> bool:
        """False unless H + JᵀE⁻¹J is positive definite."""

    def solve(self, rhs: Vector, out: Vector) -> None: ...
