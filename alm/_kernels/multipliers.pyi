from alm._typing import Vector

def row_errors(
    g: Vector, y: Vector, sigma: Vector, lower: Vector, upper: Vector, scale: Vector, out: Vector
) -> float:
    """out = scale ∘ |g − Π(g + Σ⁻¹y)|: violation and complementarity. Returns its max."""

def safeguard(
    estimate: Vector, lower: Vector, upper: Vector, limit: float, scale: Vector, out: Vector
) -> None:
    """Clip multipliers to ±limit scale, and to zero on a side without a bound."""

def raise_penalties(
    sigma: Vector, errors: Vector, threshold: float, factor: float, limit: float, unit: Vector
) -> bool:
    """Multiply sigma, up to limit unit, where errors > threshold. False if none grew."""
