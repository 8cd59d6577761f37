from alm._kernels.sparse import Csr
from alm._typing import Vector

class Condenser:
    """Products with S, the derivative of (x₀, u₀, x₁, ..., x_N) by the inputs.

    The Jacobian is laid out as for `riccati.Recursion`, with −1 for each next state.
    """

    def __init__(self, jacobian: Csr, horizon: int, nx: int, nu: int, constraints: int) -> None: ...
    def forward(self, inputs: Vector, out: Vector) -> None:
        """out = S inputs."""

    def backward(self, gradient: Vector, multipliers: Vector, out: Vector) -> None:
        """out = Sᵀ(gradient + Jᵀ multipliers).

        The gradient is overwritten, and the multipliers of the dynamics become the costates.
        """

    def condense_rows(self, out: Csr) -> None:
        """Fill the leading entries of each row of JS that is not a row of the dynamics."""

    def condense_hessian(self, hessian: Csr, out: Vector) -> None:
        """out = the lower triangle of SᵀHS, by rows."""
