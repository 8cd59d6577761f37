from alm._kernels.sparse import Csr
from alm._typing import Vector

class Barrier:
    """Each finite bound of v has a gap, a multiplier z, and a target for the product of the two."""

    count: int
    def __init__(self, lower: Vector, upper: Vector, sizes: Vector) -> None: ...
    def push_inside(self, v: Vector, share: float) -> None:
        """Move v this share of its size inside each bound, and take the gaps from there."""

    def centre_multipliers(self, mu: float, largest: float) -> None:
        """z = μ / gap, but at most `largest` over the variable's size."""

    def balance(self, slope: Vector, mu: float) -> None:
        """z = μ / gap, or the slope that presses on a bound which is near."""

    def subtract_multipliers(self, out: Vector) -> None:
        """out −= z, with the sign of each bound."""

    def products(self) -> tuple[float, float]:
        """The least and the largest gap × z."""

    def mean_product(self, step: Vector, primal: float, dual: float) -> float:
        """The mean of gap × z after steps of these lengths."""
    def curvature(self, out: Vector) -> None:
        """out = z / gap."""

    def aim(self, mu: float, out: Vector, predictor: Vector | None = None) -> None:
        """Set the targets to μ, less the predictor's Δgap × Δz, and add their gradient to out."""

    def extrapolate(self, step: Vector, reach: float, out: Vector) -> int:
        """Lower the targets where gap and z fall together. Returns on how many bounds."""

    def slope(self, step: Vector) -> float:
        """Of −Σ log gap along the step."""

    def longest_steps(self, step: Vector, keep: float) -> tuple[float, float]:
        """The primal and the dual length that keep this share of each gap and each z."""

    def move(self, v: Vector, step: Vector, length: float, out: Vector) -> float:
        """out = v + length·step. Returns −Σ log gap there."""

    def accept(self, step: Vector, dual: float, mu: float) -> None:
        """Take the gaps of the last move, and move z by this length."""

def mismatch(
    g: Vector, s: Vector, give: Vector, y: Vector, weights: Vector, noise: Vector, c: Vector
) -> tuple[float, float, float]:
    """c = g − s − give·y. Returns the sum and the largest of its excess, and ½ give·y²."""

def eliminate_slacks(curvature: Vector, has_slack: Vector, give: Vector, out: Vector) -> None:
    """out = 1 / curvature where there is a slack, and curvature = out + give."""

def condensed_side(slope: Vector, c: Vector, compliance: Vector, rhs: Vector) -> None:
    """The right-hand side of the system without the slacks."""

def restore_slacks(
    jacobian: Csr,
    slope: Vector,
    c: Vector,
    compliance: Vector,
    give: Vector,
    penalty: Vector,
    step: Vector,
    dy: Vector,
) -> None:
    """Turn the solution (dx, dy) in `step` into (dx, ds) and dy."""
