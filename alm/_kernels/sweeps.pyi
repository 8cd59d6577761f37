from collections.abc import Callable
from typing import Any

from alm._kernels.chain_rule import Plan
from alm._kernels.circuit import Circuit
from alm._typing import Vector

class Sweeps:
    """Derivatives are those at the x of the last call of `values`."""

    def __init__(
        self, circuit: Circuit, calls: dict[int, Callable[[list[float], int], Any]]
    ) -> None:
        """Each call node has a function of its arguments and an order. That returns the value,
        the gradient, or the Hessian's lower triangle row by row."""
    def set_parameters(self, p: Vector) -> None: ...
    def values(self, x: Vector, g: Vector) -> float:
        """Fill g and return f."""
    def derivatives(self, plan: Plan, gradient: Vector, jacobian: Vector) -> None: ...
    def lagrangian_gradient(self, y: Vector, out: Vector) -> None: ...
    def weigh(self, y: Vector) -> None:
        """Find the curvature of each node in f + yᵀg."""
    def hessian(self, plan: Plan, out: Vector) -> None:
        """The entries of ∇²L, after `weigh`."""
    def tangent(self, v: Vector, rows: Vector) -> None:
        """rows = J v."""
    def second_adjoint(self, rows: Vector, out: Vector) -> None:
        """out = ∇²L v + Jᵀ rows, after `weigh` and `tangent`."""
