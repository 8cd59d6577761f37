"""The interface of an inner solver."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from alm._typing import Vector
from alm.result import Status
from alm.subproblem import Subproblem


@dataclass(slots=True)
class Step:
    """What an inner solver reports at its start and after each iteration.

    Attributes
    ----------
    x
        The point to return if the solve ends here. It may be a buffer that is reused later.
    merit
        ψ + h there, or a function that stands in for it and decreases.
    residual
        How far x is from being stationary, as the largest entry of a subgradient of ψ + h.
    multipliers
        For primal-dual methods, an estimate that is better than the outer loop's own.
    convex
        False if the method has met negative curvature that it has not left behind.
    """

    x: Vector
    merit: float
    residual: float
    multipliers: Vector | None = None
    convex: bool = True


@dataclass(frozen=True)
class Schedule:
    """How the outer loop treats a kind of method. Penalties and tolerances are in scaled units.

    The defaults suit first-order methods, which slow down as the penalty grows.
    """

    penalty: float = 10.0  # the first one, for an objective and a violation of order one
    least_penalty: float = 1e-2
    first_penalty_limit: float = 1e2
    max_penalty: float = 1e10
    growth: float = 5.0
    contraction: float = 0.25  # the penalty grows unless the violation falls by this factor
    tolerance: float = 1e-1  # of the first subproblem
    relative_tolerance: float = 0.0  # no subproblem is solved beyond this share of the step in y
    tightening: float = 0.1  # the most that the tolerance shrinks at once
    lagging: float = 0.025  # then on the rows whose error is above this share of the largest
    easy_iterations: int = -1  # after a subproblem this short, all penalties grow for free
    easy_growth: float = 10.0
    max_warm_penalty: float = 1e4
    patience: float = 300  # iterations without progress that end a subproblem
    max_iter: int = 1_000_000
    rescale: bool = True  # whether a slow subproblem gets its variables rescaled
    owns_multipliers: bool = False  # it updates y itself, so there is only one subproblem
    runs_away_fast: bool = False  # on an unbounded problem, so that a rare look is enough


class GiveUp(Exception):
    """Raised by an inner solver that another one should take over from."""


class Trapped(GiveUp):
    """The last step is a stationary point of the violation, with its multipliers as the weights."""


class Stop(Exception):
    """How an attempt ended. Raised, it ends the solve from any depth."""

    def __init__(self, status: Status, message: str, at_round_off: bool = False) -> None:
        self.status, self.message, self.at_round_off = status, message, at_round_off


class InnerSolver(ABC):
    """A method for min ψ(x) + h(x). It only iterates: the outer loop decides when to stop."""

    @property
    def name(self) -> str:
        """How results and the iteration table name the method."""
        return type(self).__name__

    @abstractmethod
    def iterate(self, subproblem: Subproblem, x: Vector) -> Iterator[Step]:
        """Yield a step for the start x, and one after each iteration. Return if stuck."""

    def prepare(self, subproblem: Subproblem) -> None:
        """Build what the method needs, once. Raise ValueError if it does not suit the problem."""
        subproblem.oracle.prepare("gradient")

    def _begin(self, subproblem: Subproblem) -> None:  # noqa: B027
        """Forget earlier attempts."""

    def _schedule(self, subproblem: Subproblem) -> Schedule:
        return FIRST_ORDER


FIRST_ORDER = Schedule()


def begin_attempt(inner: InnerSolver, subproblem: Subproblem) -> Schedule:
    inner._begin(subproblem)
    return inner._schedule(subproblem)


def require_exact_prox(method: str, subproblem: Subproblem) -> None:
    if (term := subproblem.model.term) is not None and not term.exact:
        raise _refusal(method, "its theory needs an exact prox, and this one is Inexact")


def require_convex_term(method: str, subproblem: Subproblem) -> None:
    """The prox must also be exact."""
    if (term := subproblem.model.term) is not None and not term.convex:
        name = type(term.regularizer).__name__
        raise _refusal(method, f"its theory needs a convex regulariser, and {name} is not convex")
    require_exact_prox(method, subproblem)


def require_box_or_l1(method: str, subproblem: Subproblem) -> None:
    """For methods that split the variables into free and fixed ones."""
    require_convex_term(method, subproblem)
    if (term := subproblem.model.term) is not None:
        name = type(term.regularizer).__name__
        raise _refusal(method, f"its reduced system holds for bounds and L1, but not for {name}")


def require_smooth(method: str, subproblem: Subproblem) -> None:
    if not subproblem.model.is_smooth:
        raise _refusal(method, "it takes bounds and rows, but no regulariser or row_sets")


def require_box_rows(method: str, subproblem: Subproblem) -> None:
    if not subproblem.model.rows_are_boxes:
        raise _refusal(method, "of the row_sets, it can factor only Box and Complementarity")


def _refusal(method: str, reason: str) -> ValueError:
    return ValueError(f"{method} cannot solve this problem: {reason}. Use 'auto' or 'panoc'.")
