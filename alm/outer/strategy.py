"""Run attempts on a problem until one succeeds, and say how the solve ended."""

import dataclasses
import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from alm._typing import Vector
from alm.inner.base import InnerSolver
from alm.inner.full_steps import FullSteps
from alm.inner.newton import Newton
from alm.kkt import Certificate
from alm.outer.lagrangian import AugmentedLagrangian
from alm.outer.saddle_points import downhill_point
from alm.outer.start import Start, defined_start, measure_scaling, nudged, undefined_part
from alm.outer.supervisor import Stop, Supervisor
from alm.outer.unbounded import UNBOUNDED_BELOW
from alm.result import Status
from alm.subproblem import Subproblem

STRONG_PENALTY = 1e4
OTHER_UNITS = 1e4  # the factor from which a scaling no longer suits a point
MAX_SCALINGS = 4
MAX_ESCAPES = 3
ESCAPE_BUDGET = 300  # iterations


class Attempt(NamedTuple):
    inner: InnerSolver
    start: Start
    budget: float = math.inf  # iterations


class Outcome(NamedTuple):
    stop: Stop
    point: Certificate
    convex: bool


Plan = Generator[Attempt, Outcome, None]


class Strategy:
    """One inner solver, as the user chose it."""

    def __init__(self, subproblem: Subproblem, inner: InnerSolver) -> None:
        self.subproblem, self.model, self.inner = subproblem, subproblem.model, inner
        if subproblem.n:
            inner.prepare(subproblem)
        if subproblem.oracle.jacobian_is_cheap():
            subproblem.oracle.prepare("derivatives")

    def plan(self, supervisor: Supervisor, start: Start) -> Plan:
        """Yield attempts. Each gets its outcome back, unless it ended the solve."""
        if type(self.inner) is Newton and self.model.m:
            yield Attempt(FullSteps(), start)
        outcome = yield Attempt(self.inner, start)
        if outcome.stop.status is Status.INFEASIBLE:
            yield Attempt(self.inner, self.second_opinion(start))

    def second_opinion(self, start: Start) -> Start:
        """The violation is stationary at its saddles too, and a weak penalty can lead to one."""
        return Start(nudged(self.model, start.x, 0.1, 0), penalty=STRONG_PENALTY)

    def run(self, supervisor: Supervisor, start: Start) -> Stop:
        model = self.model
        given = np.minimum(np.maximum(start.x, model.lower), model.upper)
        x = defined_start(model, given)
        if x is None and model.term is not None:  # f may be defined only where h is finite
            x = defined_start(model, model.term.nearest(given)[0])
        if x is None or model.n == 0:
            supervisor.certify(given, np.zeros(model.m))
            if x is not None:
                return Stop(Status.INFEASIBLE, "there is no variable to change")
            part = undefined_part(model, given)
            return Stop(Status.EVALUATION_ERROR, f"{part} is not finite at or near the start")
        if model.term is not None and model.term.is_undefined_near(x):
            supervisor.certify(x, np.zeros(model.m))
            return Stop(Status.EVALUATION_ERROR, "the regulariser is not finite near the start")
        if start.tuning is not None:
            model.scaling = start.tuning.scaling
        elif supervisor.options.scaling:
            model.scaling = measure_scaling(model, x)
        start = dataclasses.replace(start, x=x)
        for _ in range(MAX_SCALINGS):
            self.scaling, self.origin = model.scaling, start.x
            self.subproblem.lowest = UNBOUNDED_BELOW * max(model.scaling.objective, 1.0)
            stop = self.follow(supervisor, start)
            if (again := self.in_other_units(supervisor, stop)) is None:
                break
            start = again
        return stop

    def in_other_units(self, supervisor: Supervisor, stop: Stop) -> Start | None:
        """After a stall, rescale and start from the best point if its slopes are far different."""
        best, options = supervisor.best, supervisor.options
        if stop.status is not Status.STALLED or not options.scaling or best is None:
            return None
        # Under a barrier, the best point may be too near the boundary for a new start.
        if self.model.stays_interior or not options.acceptable_tol < best.error < math.inf:
            return None
        return Start(best.x) if self.rescale_at(best.x) else None

    def rescale_at(self, x: Vector) -> bool:
        """Take the scaling of this point, if it is far from that of the start."""
        scaling = measure_scaling(self.model, x)
        if differs := OTHER_UNITS < scaling.distance(self.scaling) < math.inf:
            self.model.scaling = scaling
        return differs

    def follow(self, supervisor: Supervisor, start: Start) -> Stop:
        options, plan = supervisor.options, self.plan(supervisor, start)
        infeasible: list[Outcome] = []
        attempt = next(plan)
        while True:
            outcome = self.attempt(supervisor, attempt)
            status, error = outcome.stop.status, outcome.point.error
            if status is Status.UNBOUNDED:
                return outcome.stop
            if error <= options.tol:
                trusted = start.y is not None and (start.is_trusted or outcome.convex)
                return outcome.stop if trusted else self.improve(supervisor, outcome)
            if error <= options.acceptable_tol and outcome.stop.at_round_off:
                return outcome.stop
            if status is Status.INFEASIBLE:
                infeasible.append(outcome)
            # A verdict of infeasibility falls when a point much nearer to feasibility turns up.
            least = supervisor.least_violation
            infeasible = [o for o in infeasible if o.point.kkt.feasibility <= 100 * least]
            try:
                attempt = plan.send(outcome)
            except StopIteration:
                if infeasible:
                    return infeasible[0].stop
                if status is Status.INFEASIBLE:
                    return Stop(Status.STALLED, "found nearly feasible points, but no solution")
                return outcome.stop

    def attempt(self, supervisor: Supervisor, attempt: Attempt) -> Outcome:
        self.model.scaling = self.scaling  # an earlier attempt may have changed it
        if attempt.start.x is not self.origin and supervisor.options.scaling:
            self.rescale_at(attempt.start.x)
        loop = AugmentedLagrangian(supervisor, attempt.inner, attempt.budget)
        stop = loop.run(attempt.start)
        return Outcome(stop, loop.inner.point, loop.inner.step.convex)

    def improve(self, supervisor: Supervisor, outcome: Outcome) -> Stop:
        """Descend from a stationary point with negative curvature. The better solution is kept."""
        for _ in range(MAX_ESCAPES):
            point = outcome.point
            if (
                outcome.convex
                or point is not supervisor.best
                or point.error > supervisor.options.tol
            ):
                break
            if (x := downhill_point(self.subproblem, point)) is None:
                break
            outcome = self.attempt(supervisor, Attempt(Newton(), Start(x, point.y), ESCAPE_BUDGET))
        return outcome.stop
