from alm._kernels.sparse import Csr
from alm._typing import Vector

class Suggestions:
    """For each variable, the least and the largest size that its functions suggest.

    A function suggests the move that changes it by as much as its largest term or its violation.
    That does not depend on the units of the function or of other variables.
    """

    def __init__(self, x: Vector, lower: Vector, upper: Vector) -> None: ...
    def ask_rows(self, jacobian: Csr, shortfall: Vector) -> None: ...
    def ask_objective(self, slopes: Vector) -> None:
        """The slopes are the gradient's absolute values."""

    def sizes(self, ordinary: float, limit: float) -> Vector:
        """1, unless all suggest a size far above that or far below: then a power of two.

        Each size is moved towards 1 by the factor `ordinary`, and is 1 if it is then within it.
        """

def row_factors(
    slopes: Vector, flattest: float, steepest: float, least: float, most: float
) -> Vector:
    """Factors within [least, most] that bring the slopes into [flattest, steepest]."""

def nudge(
    x: Vector,
    sizes: Vector,
    lower: Vector,
    upper: Vector,
    share: float,
    seed: int,
    upward: bool,
    keeps_signs: bool,
) -> Vector:
    """x moved by half to all of this share of its size, away from the bounds that it is on."""
