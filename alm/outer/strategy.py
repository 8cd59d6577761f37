"""Which methods run on a problem, in what order, and from where."""

import math
from collections.abc import Iterator

import numpy as np

from alm.inner.base import InnerSolver
from alm.inner.factored_hessian import factoring_is_cheap
from alm.inner.full_steps import FullSteps
from alm.inner.interior import InteriorNewton
from alm.inner.newton import ImpatientNewton, Newton
from alm.inner.pantr import PANTR
from alm.inner.structured_panoc import StructuredPANOC
from alm.outer.lagrangian import AugmentedLagrangian
from alm.outer.saddle_points import downhill_point
from alm.outer.start import Start, defined_start, measure_scaling, nudged, undefined_part
from alm.outer.supervisor import Stop, Supervisor
from alm.result import Status
from alm.subproblem import Subproblem

MAX_ESCAPES = 3

# An inner solver, its start, and its budget of iterations.
Attempt = tuple[InnerSolver, Start, float]


class Strategy:
    """One inner solver, as the user chose it."""

    def __init__(self, subproblem: Subproblem, inner: InnerSolver) -> None:
        self.subproblem, self.model, self.inner = subproblem, subproblem.model, inner
        if subproblem.n:
            inner.prepare(subproblem)
        if subproblem.oracle.jacobian_is_cheap():
            subproblem.oracle.prepare("derivatives")

    def run(self, supervisor: Supervisor, start: Start) -> Stop:
        model = self.model
        given = np.minimum(np.maximum(start.x, model.lower), model.upper)
        x = defined_start(model, given)
        if x is None or model.n == 0:
            supervisor.certify(given, np.zeros(model.m))
            if x is not None:
                return Stop(Status.INFEASIBLE, "there is no variable to change")
            part = undefined_part(model, given)
            return Stop(Status.EVALUATION_ERROR, f"{part} is not finite at or near the start")
        if start.tuning is not None:
            model.scaling = start.tuning.scaling
        elif supervisor.options.scaling:
            model.scaling = measure_scaling(model, x)

        verdict: Stop | None = None
        for inner, begin, budget in self.attempts(supervisor, Start(x, start.y, start.tuning)):
            self.loop = AugmentedLagrangian(supervisor, inner, budget)
            self.ending = ending = self.loop.run(begin)
            if ending.status is Status.UNBOUNDED:
                return ending
            if self.loop.inner.point.kkt.error <= supervisor.options.tol:
                return ending if start.y is not None else self.leave_saddle_points(supervisor)
            if (
                self.loop.inner.point.kkt.error <= supervisor.options.acceptable_tol
                and ending.status is Status.STALLED
            ):
                return ending
            if verdict is None or verdict.status is not Status.INFEASIBLE:
                verdict = ending
        assert verdict is not None and supervisor.best is not None
        if verdict.status is Status.INFEASIBLE and supervisor.rank(supervisor.best)[0] <= 2:
            return Stop(Status.STALLED, "found feasible points, but no solution")
        return verdict

    def attempts(self, supervisor: Supervisor, start: Start) -> Iterator[Attempt]:
        yield self.inner, start, math.inf
        if self.ending.status is Status.INFEASIBLE:
            yield self.inner, self.second_opinion(), math.inf

    def second_opinion(self) -> Start:
        """The violation can be stationary at a maximum or a saddle too, so start again nearby."""
        return Start(nudged(self.model, self.loop.inner.point.x, 0.1, 0))

    def leave_saddle_points(self, supervisor: Supervisor) -> Stop:
        """Descend from a stationary point with negative curvature. The better solution is kept."""
        for _ in range(MAX_ESCAPES):
            point = self.loop.inner.point
            if self.loop.inner.step.convex or point is not supervisor.best:
                break
            if (x := downhill_point(self.subproblem, point)) is None:
                break
            self.loop = AugmentedLagrangian(supervisor, Newton(), 300)
            if (ending := self.loop.run(Start(x, point.y))).status is Status.UNBOUNDED:
                return ending
            if self.loop.inner.point.kkt.error > supervisor.options.tol:
                break
        return self.ending


class Auto(Strategy):
    """Newton's method where it is cheap, a matrix-free one otherwise, and a change on a stall."""

    def __init__(self, subproblem: Subproblem) -> None:
        self.factors = subproblem.n > 0 and factoring_is_cheap(subproblem)
        super().__init__(subproblem, Newton() if self.factors else StructuredPANOC())
        self.second_order = PANTR(precondition=False)

    def attempts(self, supervisor: Supervisor, start: Start) -> Iterator[Attempt]:
        if not self.factors:
            yield self.inner, start, 5000
            yield self.second_order, self.resume(), math.inf
            return
        cold = Start(start.x)
        if self.model.m:
            yield FullSteps(), start, math.inf
        yield ImpatientNewton(), start, 60 if self.model.m else 3000
        if not self.model.has_l1:
            yield InteriorNewton(), cold, 500
            yield Newton(), self.resume(), 500
        yield Newton(), cold, math.inf

    def resume(self) -> Start:
        point = self.loop.inner.point
        return Start(point.x, point.y if point.kkt.error < 1e-2 else None)

    def acceptable(self, supervisor: Supervisor) -> bool:
        return supervisor.best is not None and supervisor.rank(supervisor.best)[0] <= 1
