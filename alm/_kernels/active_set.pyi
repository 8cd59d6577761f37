from alm._kernels.sparse import Csr
from alm._typing import Vector

def suggest_rows(
    multipliers: Vector, lower: Vector, upper: Vector, active: Vector, bound: Vector
) -> None:
    """Make the rows with a multiplier active, at the bound that its sign points to."""

def select_rows(
    g: Vector,
    y: Vector,
    sigma: Vector,
    lower: Vector,
    upper: Vector,
    multipliers: Vector,
    active: Vector,
    bound: Vector,
) -> int:
    """Update the active rows and the bound that each passes. Returns the number of changes.

    An inactive row enters when g + Σ⁻¹y is outside its bounds. An active one stays while its
    multiplier has the sign of its bound. Equalities are always active.
    """

def curvature_weights(
    hessian: Csr, jacobian: Csr, sigma: Vector, active: Vector, floor: Vector, out: Vector
) -> None:
    """out = max(floor, |diag H| + diag(J_Aᵀ Σ J_A))."""

def select_variables(
    x: Vector,
    step: Vector,
    gradient: Vector,
    weights: Vector,
    lower: Vector,
    upper: Vector,
    l1: Vector,
    free: Vector,
    fixed_step: Vector,
    slope: Vector,
) -> int:
    """Fix the variables that prox(x + step − gradient / weights) clamps or zeroes.

    fixed_step takes them there from x; slope is the derivative of the l1 term on the others.
    Returns the number of changes.
    """

def row_equations(
    g: Vector,
    y: Vector,
    sigma: Vector,
    multipliers: Vector,
    active: Vector,
    bound: Vector,
    centre: Vector,
    rhs: Vector,
    diagonal: Vector,
) -> None:
    """On active rows centre = λ and rhs = g − b + Σ⁻¹(y − λ), elsewhere zero; diagonal = Σ⁻¹."""

def composite_residual(
    x: Vector, gradient: Vector, lower: Vector, upper: Vector, l1: Vector, scale: Vector
) -> float:
    """maxᵢ scaleᵢ dist(−gradientᵢ, ∂hᵢ(xᵢ)) for h = box + l1."""

def row_mismatch(y_hat: Vector, multipliers: Vector, sigma: Vector, scale: Vector) -> float:
    """‖scale ∘ Σ⁻¹(ŷ − λ)‖∞."""

def line_minimum(
    slope: float,
    curvature: float,
    g: Vector,
    change: Vector,
    y: Vector,
    sigma: Vector,
    lower: Vector,
    upper: Vector,
) -> tuple[float, float]:
    """Minimise t slope + ½t² curvature + penalty(g + t change) − penalty(g) over 0 < t ≤ 1.

    Returns t and the value there.
    """
