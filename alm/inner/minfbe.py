"""MinFBE: Algorithm 1 of Stella, "Proximal envelopes" (2017)."""

from collections.abc import Iterator
from dataclasses import dataclass

from alm._kernels.vectors import assign, combine, dot
from alm._typing import Vector
from alm.inner.base import Step, require_convex_term
from alm.inner.interleaved import Interleaved, SearchOptions
from alm.iterate import Iterate
from alm.subproblem import Subproblem


@dataclass(frozen=True)
class MinFBE(SearchOptions):
    """Quasi-Newton descent on the forward-backward envelope, between forward-backward steps.

    h must be convex. The envelope's gradient takes a product with ∇²ψ, which comes from a
    difference of gradients if the problem has none.

    Parameters
    ----------
    direction
        `LBFGS`, `BFGS`, `Broyden`, `Anderson` or your own `Direction`. The `step` of the iterates
        that it sees is −γ∇φ_γ.
    alpha, step_size, grow_step
        As for `PANOC`. α is 1 − β of step 3.
    """

    name = "minfbe"

    def prepare(self, subproblem: Subproblem) -> None:
        require_convex_term(self.name, subproblem)  # or else the envelope is not smooth
        subproblem.oracle.prepare("gradient", "hessian_product")

    def iterate(self, subproblem: Subproblem, x: Vector) -> Iterator[Step]:
        return subproblem.workspace(id(self), lambda: _MinFBE(self, subproblem)).iterate(x)


class _MinFBE(Interleaved):
    def __init__(self, options: MinFBE, subproblem: Subproblem) -> None:
        super().__init__(options, subproblem)
        self.old, self.new = Iterate(subproblem.n), Iterate(subproblem.n)
        self.has_old = False

    def iterate(self, start: Vector) -> Iterator[Step]:
        self.has_old = False
        return super().iterate(start)

    def search(self, previous: Iterate, x: Iterate, w: Iterate) -> bool:
        """Steps 1 to 3.

        The secant pair joins successive x, not x and w as in (2.38a). That saves ∇φ_γ(w), and
        on logistic regression it halves the matrix products.
        """
        self.old, self.new = self.new, self.old
        self.differentiate(x, self.new)
        if self.has_old:
            self.direction.update(self.old, self.new)
        self.has_old = True
        if not (self.direction.apply(self.new, self.d) and dot(self.d, self.new.step) > 0):
            self.direction.reset()
            assign(self.d, self.new.step)
        return self.backtrack(x, w)

    def differentiate(self, point: Iterate, out: Iterate) -> None:
        """Copy the point, with −γ∇φ_γ = (I − γ∇²ψ) p for its step."""
        vars(out).update(vars(point), x=out.x, step=out.step)
        assign(out.x, point.x)
        self.subproblem.hessian_product(point.x, point.gradient)(point.step, out.step)
        combine(out.step, 1.0, point.step, -point.gamma, out.step)
