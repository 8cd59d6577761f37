from alm._typing import Vector

def dot(a: Vector, b: Vector) -> float:
    """aᵀb."""

def norm_inf(a: Vector) -> float:
    """max |a|, NaN if any entry is."""

def weighted_norms(a: Vector, weights: Vector) -> tuple[float, float]:
    """The sum and the largest of |a ∘ weights|, over the weights that are not zero."""

def assign(out: Vector, a: Vector) -> bool:
    """out = a. Returns whether that changed anything."""

def clipped(a: Vector, lower: Vector, upper: Vector) -> Vector: ...
def multiply(out: Vector, a: Vector, b: Vector) -> None:
    """out = a ∘ b."""

def combine(out: Vector, alpha: float, a: Vector, beta: float, b: Vector) -> None:
    """out = αa + βb."""

def move_in_box(
    out: Vector,
    x: Vector,
    alpha: float,
    a: Vector,
    beta: float,
    b: Vector,
    lower: Vector,
    upper: Vector,
) -> None:
    """out = Π(x + αa + βb)."""

def trapezoid(a: Vector, gradient_a: Vector, b: Vector, gradient_b: Vector) -> float:
    """The change of a function from a to b, by the trapezoid rule on its gradients."""

def conjugate_step(
    solution: Vector,
    residual: Vector,
    alpha: float,
    direction: Vector,
    product: Vector,
    mask: Vector,
) -> float:
    """solution += α direction, residual += α mask ∘ product. Returns ‖residual‖²."""
