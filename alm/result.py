"""What a solve returns."""

import enum
import math
from dataclasses import dataclass, field

from alm._typing import Vector
from alm.display import Iteration as Iteration
from alm.display import printable, table_html, table_text, vector_text
from alm.start import Tuning


class Status(enum.Enum):
    """How a solve ended. Only the KKT certificate grants the first two."""

    SOLVED = "solved"
    ACCEPTABLE = "acceptable"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    MAX_ITER = "max_iter"
    MAX_TIME = "max_time"
    STALLED = "stalled"
    EVALUATION_ERROR = "evaluation_error"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class KKT:
    """The residuals of the optimality conditions on the unscaled problem."""

    stationarity: float
    feasibility: float
    complementarity: float

    @property
    def error(self) -> float:
        """The largest of the three. NaN counts as infinite."""
        a, b, c = self.stationarity, self.feasibility, self.complementarity
        return max(a, b, c) if a + b + c >= 0 else math.inf


@dataclass(frozen=True)
class Stats:
    """Counts, and times in seconds."""

    inner: str  # the methods that ran, joined by "+"
    iterations: int
    outer_iterations: int
    function_evaluations: int
    gradient_evaluations: int
    jacobian_evaluations: int
    hessian_evaluations: int
    hessian_products: int
    prox_evaluations: int
    factorizations: int
    setup_time: float
    solve_time: float


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best point of a solve, with its multipliers and its certificate.

    The signs make ∇f + Jᵀy + z = 0: a multiplier is at most zero at a lower bound and at least
    zero at an upper one. For a maximisation they belong to minimising −f, while `f` keeps the
    model's own sense. `f` includes the regulariser and `z` its subgradient.
    """

    x: Vector
    f: float
    g: Vector
    y: Vector
    z: Vector
    status: Status
    message: str
    kkt: KKT
    stats: Stats
    history: tuple[Iteration, ...] = ()
    _tuning: Tuning | None = field(default=None, kw_only=True)

    @property
    def success(self) -> bool:
        return self.status is Status.SOLVED or self.status is Status.ACCEPTABLE

    def __repr__(self) -> str:
        return (
            f"<alm.Result {self.status.name}: f={self.f:.10g}, KKT error {self.kkt.error:.1e}, "
            f"{self.stats.iterations} iterations>"
        )

    def __str__(self) -> str:
        return table_text(self._summary())

    def _repr_html_(self) -> str:
        return table_html(self._summary())

    def _summary(self) -> list[tuple[str, str]]:
        kkt, stats = self.kkt, self.stats
        return [
            ("status", f"{self.status.name}: {printable(self.message)}"),
            ("objective", f"{self.f:.10g}"),
            ("x", vector_text(self.x)),
            *([("y", vector_text(self.y))] if self.y.size else []),
            ("stationarity", f"{kkt.stationarity:.1e}"),
            ("feasibility", f"{kkt.feasibility:.1e}"),
            ("complementarity", f"{kkt.complementarity:.1e}"),
            ("iterations", f"{stats.iterations} ({stats.inner})"),
            ("time", f"{stats.solve_time:.3g} s, after {stats.setup_time:.3g} s of set-up"),
        ]
