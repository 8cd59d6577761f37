from alm._kernels.circuit import Circuit
from alm._kernels.growing import Ints

class OverLimit(Exception): ...

class Entries:
    size: int
    indptr: Ints
    indices: Ints

class Plan:
    matrix: Entries
    work: float  # the products spent on shared gradients and on pushing

def plan_jacobian(c: Circuit, limit: float) -> Plan:
    """For the Jacobian of g and the gradient of f."""

def plan_hessian(c: Circuit, limit: float, direct: bool) -> Plan:
    """For the lower triangle. If direct, each curvature goes straight to the variables, by the
    gradients of its operands: better where many nodes depend on few variables."""

def hessian_bound(c: Circuit) -> float:
    """About the most work that a direct plan can take."""
