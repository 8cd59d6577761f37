"""Alternating minimisation: plain, fast and Newton-type, from chapter 4 of Stella,
"Proximal envelopes" (2017)."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from alm._typing import Vector
from alm._validation import require_flag
from alm.convex.composite import Composite, require_composite
from alm.convex.dual import Dual, has_added_bounds
from alm.convex.farkas import separates
from alm.convex.smooth import Quadratic
from alm.inner.base import Schedule, Step, require_exact_prox
from alm.inner.envelope import StepSizeOptions
from alm.inner.fista import Momentum
from alm.inner.interleaved import Interleaved, SearchOptions
from alm.iterate import Iterate
from alm.subproblem import Subproblem

Iteration = Callable[[Vector], Iterator[Iterate]]

# One run with no outer loop. Without curvature information, progress can pause for a long time.
SCHEDULE = Schedule(tolerance=0.0, patience=2000, rescale=False, owns_multipliers=True)
MANY_ROWS = 5000  # of A; beyond this, Jacobi scaling takes more solves with f than most runs


@dataclass(frozen=True)
class _OnTheDual(StepSizeOptions):
    jacobi: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flag("jacobi", self.jacobi)

    def prepare(self, subproblem: Subproblem) -> None:
        self._parts(subproblem)

    def iterate(self, subproblem: Subproblem, x: Vector) -> Iterator[Step]:
        dual, iteration = self._parts(subproblem)
        return dual.primal_steps(iteration(dual.first_point(x)), separates)

    def _parts(self, subproblem: Subproblem) -> tuple[Dual, Iteration]:
        def build() -> tuple[Dual, Iteration]:
            require_exact_prox(self.name, subproblem)
            dual = Dual(require_composite(self.name, subproblem), subproblem, self.jacobi)
            return dual, self._iteration(dual)

        return subproblem.workspace(id(self), build)

    @abstractmethod
    def _iteration(self, dual: Dual) -> Iteration: ...

    def _schedule(self, subproblem: Subproblem) -> Schedule:
        return SCHEDULE


@dataclass(frozen=True, kw_only=True)
class AMA(_OnTheDual):
    """The alternating minimisation algorithm (4.5), for a `Composite` with a strongly convex f.

    Parameters
    ----------
    fast
        Add Nesterov's momentum, which makes it `FISTA` on the dual.
    restart
        As for `FISTA`.
    jacobi
        Scale the dual variables so that the dual Hessian has a unit diagonal. Setting up then
        minimises f once for each row of A.
    alpha, step_size, grow_step
        As for `PANOC`, on the scaled dual.
    """

    fast: bool = False
    restart: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flag("fast", self.fast)
        require_flag("restart", self.restart)

    @property
    def name(self) -> str:
        return "fast_ama" if self.fast else "ama"

    def _iteration(self, dual: Dual) -> Iteration:
        return Momentum(self, dual, accelerate=self.fast, restart=self.restart).iterates


@dataclass(frozen=True)
class NAMA(_OnTheDual, SearchOptions):
    """Newton-type alternating minimisation (Algorithm 6), for the same problems as `AMA`.

    Parameters
    ----------
    direction
        `LBFGS`, `BFGS`, `Broyden`, `Anderson` or your own `Direction`, on the scaled dual.
    jacobi, alpha, step_size, grow_step
        As for `AMA`.
    """

    name = "nama"

    def _iteration(self, dual: Dual) -> Iteration:
        return _NAMA(self, dual).iterates


class _NAMA(Interleaved):
    def search(self, previous: Iterate, x: Iterate, w: Iterate) -> bool:
        """Steps 2 and 3. The dual's envelope is minus the augmented Lagrangian of (4.7)."""
        return self.secant_search(previous, x, w, blend=1.0)


def automatic_choice(subproblem: Subproblem) -> NAMA | None:
    """For `auto`: NAMA, if it suits this solve and PANOC would need a penalty."""
    model, problem = subproblem.model, subproblem.model.problem
    if not (isinstance(problem, Composite) and isinstance(problem._f, Quadratic)):
        return None

    def prepared() -> NAMA | None:
        rows = problem.n if problem._matrix is None else problem._matrix.shape[0]
        method = NAMA(jacobi=rows <= MANY_ROWS)
        try:
            method.prepare(subproblem)
        except ValueError:  # f is not strongly convex, or the prox is inexact
            return None
        return method

    if model.term is None or not model.m or has_added_bounds(model):
        return None
    return subproblem.workspace(automatic_choice, prepared)
