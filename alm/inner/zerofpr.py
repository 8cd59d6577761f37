"""ZeroFPR, after Themelis, Stella and Patrinos, "Forward-backward envelope for the sum of two
nonconvex functions" (2018), with the adaptive step size of PANOC+."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from alm._typing import Vector
from alm._validation import require_number
from alm.inner.base import Step, require_exact_prox
from alm.inner.interleaved import Interleaved, SearchOptions
from alm.iterate import Iterate
from alm.subproblem import Subproblem


@dataclass(frozen=True)
class ZeroFPR(SearchOptions):
    """A forward-backward step, then a quasi-Newton step towards a zero of the residual there.

    Neither ψ nor h needs to be convex. An iteration takes two gradients, against one for `PANOC`.

    Parameters
    ----------
    direction
        `LBFGS`, `BFGS`, `Broyden`, `Anderson` or your own `Direction`.
    beta
        The share of the forward-backward step's sure decrease that the line search must keep.
    alpha, step_size, grow_step
        As for `PANOC`.
    """

    beta: float = field(default=0.5, kw_only=True)

    name = "zerofpr"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("beta", self.beta, 0.0, 1.0)

    def prepare(self, subproblem: Subproblem) -> None:
        require_exact_prox(self.name, subproblem)
        super().prepare(subproblem)

    def iterate(self, subproblem: Subproblem, x: Vector) -> Iterator[Step]:
        return subproblem.workspace(id(self), lambda: _ZeroFPR(self, subproblem)).iterate(x)


class _ZeroFPR(Interleaved):
    options: ZeroFPR

    def search(self, previous: Iterate, x: Iterate, w: Iterate) -> bool:
        """w = x − τH R(x), with φ_γ(w) ≤ φ_γ(previous) − σ‖p‖²."""
        sigma = self.options.beta * (1 - self.options.alpha) / (2 * previous.gamma)
        slack = -self.envelope.rise(previous, x) - sigma * previous.step_squared
        return self.secant_search(previous, x, w, max(slack, 0.0))
