from alm._kernels.sparse import Csr
from alm._typing import Vector

def row_noise(jacobian: Csr, x: Vector, g: Vector, out: Vector) -> None:
    """The round-off of each row: 10ε max(|J||x|, |g|)."""

def row_sizes(
    jacobian: Csr,
    x: Vector,
    sizes: Vector,
    floor: Vector,
    flat: float,
    least_share: float,
    out: Vector,
) -> None:
    """Each row's largest term over `flat`, kept between this share of `floor` and all of it."""

def row_residuals(
    g: Vector,
    y: Vector,
    lower: Vector,
    upper: Vector,
    noise: Vector,
    floor: Vector,
    near: float,
    objective_size: float,
) -> tuple[float, float, float, float]:
    """The largest violation, and the largest distance of a row with a multiplier to its bound.

    Both are relative to max(floor, |bound|). A multiplier is set to zero, in place, when that
    distance exceeds both `near` and the multiplier itself. The second result is at least the
    duality gap of the inequalities, yᵀ(bound − g), relative to the objective's size, and at
    least 1e-5 times each |y| violation relative to that size. All leave out `noise`. The third
    is the largest absolute violation, and the fourth is the first with the noise left in.
    """

def stationarity(
    x: Vector,
    gradient: Vector,
    lagrangian_gradient: Vector,
    terms: Vector,
    lower: Vector,
    upper: Vector,
    l1: Vector,
    floor: Vector,
    sizes: Vector,
    near: float,
    reach: float,
    z: Vector,
) -> tuple[float, float, float, float]:
    """z = the subgradient of box + l1 at x that is nearest to −∇L.

    Returns maxᵢ |∇Lᵢ + zᵢ| / max(|∇fᵢ|, min(termsᵢ, ‖∇f‖∞), cᵢ), first for cᵢ = 1 and then for
    cᵢ = min(floorᵢ, reach / |xᵢ|). The numerator includes the round-off ε (termsᵢ − |zᵢ|) / 2,
    less the room that zᵢ has left. A bound that is nearer than the error may take the slope
    too. The last two results are the largest such gaps, in the same two measures.
    """
