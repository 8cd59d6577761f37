"""Structured PANOC, after Pas, Schuurmans and Patrinos (2022): L-BFGS on the free variables."""

from dataclasses import dataclass

import numpy as np

from alm._kernels.lbfgs import Pairs
from alm._kernels.vectors import combine, dot, multiply
from alm._typing import Vector
from alm._validation import require_count, require_flag
from alm.directions.base import Direction
from alm.directions.lbfgs import default_memory
from alm.inner.base import require_box_or_l1
from alm.inner.panoc import PANOC
from alm.iterate import Iterate
from alm.subproblem import Subproblem


class StructuredPANOC(PANOC):
    """PANOC+ with d_K = p_K on the variables that the prox fixes, and L-BFGS on the rest.

    Parameters
    ----------
    memory
        As for `LBFGS`.
    coupling
        Whether d_J accounts for the step d_K, at the price of a Hessian product.
    nonmonotone
        As for `PANOC`.
    """

    name = "structured_panoc"

    def __init__(
        self, memory: int | None = None, *, coupling: bool = False, nonmonotone: float = 0.0
    ) -> None:
        if memory is not None:
            require_count("memory", memory, least=1)
        require_flag("coupling", coupling)
        super().__init__(StructuredLBFGS(memory, coupling), nonmonotone=nonmonotone)

    def prepare(self, subproblem: Subproblem) -> None:
        require_box_or_l1(self.name, subproblem)
        super().prepare(subproblem)


@dataclass(frozen=True)
class StructuredLBFGS(Direction):
    memory: int | None
    coupling: bool

    def start(self, subproblem: Subproblem) -> Direction:
        return _StructuredLBFGS(self, subproblem)


class _StructuredLBFGS(Direction):
    def __init__(self, options: StructuredLBFGS, subproblem: Subproblem) -> None:
        self.coupling, self.subproblem = options.coupling, subproblem
        self.pairs = Pairs(subproblem.n, options.memory or default_memory(subproblem.n))
        self.fixed_step, self.product = np.zeros((2, subproblem.n))

    def apply(self, point: Iterate, out: Vector) -> bool:
        """d_J = H_J (p_J / γ − ∇²ψ_JK p_K)."""
        multiply(out, point.free, point.step)
        combine(self.fixed_step, 1.0, point.step, -1.0, out)
        coupled = self.coupling and dot(self.fixed_step, self.fixed_step) > 0
        if coupled:
            self.subproblem.hessian_product(point.x, point.gradient)(self.fixed_step, self.product)
            combine(out, 1 / point.gamma, out, -1.0, self.product)
        else:
            combine(out, 1 / point.gamma, out, 0.0, out)
        self.pairs.restrict(point.free)
        if not self.pairs.apply(out):
            return False
        combine(out, 1.0, out, 1.0, self.fixed_step)
        return True

    def update(self, old: Iterate, new: Iterate) -> None:
        self.pairs.push(old.x, new.x, 1.0, old.gradient, 1.0, new.gradient)

    def reset(self) -> None:
        self.pairs.clear()
