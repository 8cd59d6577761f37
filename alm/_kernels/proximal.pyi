from alm._typing import Vector

def forward_backward(
    x: Vector,
    gradient: Vector,
    gamma: float,
    lower: Vector,
    upper: Vector,
    l1: Vector,
    x_bar: Vector,
    step: Vector,
    free: Vector,
) -> tuple[float, float, float, float]:
    """x̄ = prox(x − γ gradient), step p = x̄ − x, and free = 0 where the prox clamps or zeroes.

    Returns the l1 term at x̄, gradientᵀp, ‖p‖² and ‖p‖∞.
    """

def l1_norm(l1: Vector, x: Vector) -> float:
    """l1ᵀ|x|."""

def penalty(
    g: Vector, y: Vector, sigma: Vector, lower: Vector, upper: Vector, y_hat: Vector
) -> tuple[float, float]:
    """ŷ = y + Σe for e = g − Π(g + Σ⁻¹y). Returns yᵀe + ½eᵀΣe and the largest violation."""
