"""Make attempts on a problem until one succeeds, and say how the solve ended."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from alm._typing import Vector
from alm.inner.base import InnerSolver, Stop
from alm.inner.newton.full_steps import FullSteps
from alm.inner.newton.method import ImpatientNewton, Newton
from alm.kkt import Certificate
from alm.outer.attempt import STEEP, Attempt
from alm.outer.lagrangian import AugmentedLagrangian
from alm.outer.run import Run
from alm.outer.saddle_points import downhill_point, is_flat
from alm.presolve import Presolve
from alm.result import Status
from alm.scaling import Scaling, measure_scaling
from alm.start import Start, defined_start, undefined_part
from alm.subproblem import Subproblem

MAX_ATTEMPTS = 4
STRONG_PENALTY, NEARBY = 1e4, 0.5  # of another start, and its distance as a share of x's size
AFTER_SADDLE, SECOND_PACE = 50, 1000  # paces
CLOSE, NEARLY_SOLVED = 0.03, 1e-3  # KKT errors at which a point, and its y, are worth keeping
OTHER_UNITS = 1e4  # the factor from which a scaling no longer suits a point
CLIFF = 1e12  # a function that is steeper at the user's start is probably so only there


class Choice(NamedTuple):
    inner: InnerSolver
    start: Start
    pace: float = math.inf  # the most iterations for a tenfold fall of the error


class Outcome(NamedTuple):
    stop: Stop
    point: Certificate

    @property
    def is_infeasible(self) -> bool:
        return self.stop.status is Status.INFEASIBLE


Plan = Generator[Choice, Outcome, None]


class Strategy:
    """One inner solver, as the user chose it."""

    def __init__(self, subproblem: Subproblem, inner: InnerSolver) -> None:
        self.subproblem, self.model, self.inner = subproblem, subproblem.model, inner
        if subproblem.n:
            inner.prepare(subproblem)
        if subproblem.oracle.jacobian_is_cheap():
            subproblem.oracle.prepare("derivatives")
        if not self.model.stays_interior:
            self.model.allow_presolve()
        self.unscaled = subproblem.scaling

    def plan(self, run: Run, start: Start) -> Plan:
        """Yield what to attempt. Each choice gets its outcome back, unless it ended the solve."""
        if type(self.inner) is Newton and self.model.m:
            yield Choice(FullSteps(), start)
        outcome = yield Choice(self.inner, start)
        if outcome.is_infeasible:
            yield Choice(self.inner, self.second_opinion(start), SECOND_PACE)

    def second_opinion(self, start: Start) -> Start:
        """The violation is stationary at its saddles too, and a weak penalty can lead to one."""
        x = self.model.nudged(start.x, NEARBY, self.subproblem.scaling.variables)
        return Start(x, penalty=STRONG_PENALTY)

    def resume(self, run: Run, last: Outcome) -> Start:
        """Go on from the last point, unless an earlier one came much nearer to a solution."""
        point, nearest = last.point, run.nearest or last.point
        if nearest.kkt.error < min(CLOSE, 0.1 * point.kkt.error):
            point = nearest
        return Start(point.x, point.y if point.kkt.error < NEARLY_SOLVED else None)

    def outer_loop(self, attempt: Attempt) -> Stop:
        return AugmentedLagrangian(attempt).solve()

    def solve(self, run: Run, start: Start) -> Stop:
        model = self.model
        self.subproblem.begin(self.unscaled, run.limits)
        run.presolve = Presolve(model, model.within_bounds(start.x))
        given = model.within_bounds(start.x)  # the presolve may have tightened them
        x = defined_start(model, given)
        if x is None and model.term is not None:  # f may be defined only where h is finite
            x = defined_start(model, model.term.nearest(given)[0])
        if x is None or model.n == 0:
            run.certify(given, np.zeros(model.m))
            if x is not None:
                return Stop(Status.INFEASIBLE, "there is no variable to change")
            part = undefined_part(model, given)
            return Stop(Status.EVALUATION_ERROR, f"{part} is not finite at or near the start")
        if model.term is not None and model.term.is_undefined_near(x):
            run.certify(x, np.zeros(model.m))
            return Stop(Status.EVALUATION_ERROR, "the regulariser is not finite near the start")
        if start.tuning is not None:
            scaling = start.tuning.scaling
        else:
            scaling = measure_scaling(model, x, CLIFF) if run.options.scaling else self.unscaled
        run.origin = x
        return self.follow(run, Start(x, run.presolve.reduced(start.y), start.tuning), scaling)

    def follow(self, run: Run, start: Start, scaling: Scaling) -> Stop:
        options, plan = run.options, self.plan(run, start)
        infeasible: list[Outcome] = []
        choice: Choice | None = next(plan)
        for _ in range(MAX_ATTEMPTS):
            if choice is None:
                break
            own = (
                scaling
                if choice.start.x is start.x
                else self.units_at(run, choice.start.x, scaling)
            )
            attempt = Attempt(run, choice.inner, choice.start, own, choice.pace)
            stop, point = outcome = Outcome(self.outer_loop(attempt), attempt.point)
            if stop.status is Status.UNBOUNDED:
                return stop
            if point.grant(options.tol, options.acceptable_tol, stop.at_round_off):
                run.settle_on_bounds(point)
                choice = self.improvement(attempt)
                plan.close()
                continue
            if stop.status is Status.INFEASIBLE:
                infeasible.append(outcome)
            elif self.needs_other_units(attempt):
                choice = choice._replace(start=Start(point.x))
                continue
            try:
                choice = plan.send(outcome)
            except StopIteration:
                break
        # A verdict of infeasibility falls when a point much nearer to feasibility turns up.
        for verdict in infeasible:
            if verdict.point.kkt.feasibility <= 100 * run.least_violation:
                return verdict.stop
        if stop.status is Status.INFEASIBLE:
            return Stop(Status.STALLED, "found nearly feasible points, but no solution")
        return stop

    def units_at(self, run: Run, x: Vector, scaling: Scaling) -> Scaling:
        """The same scaling, unless the slopes at x are far from those it was measured on."""
        if not run.options.scaling:
            return scaling
        here = measure_scaling(self.model, x)
        return here if OTHER_UNITS < here.distance(scaling) < math.inf else scaling

    def needs_other_units(self, attempt: Attempt) -> bool:
        # Under a barrier, the point may be too near the boundary for a new start.
        if self.model.stays_interior or isinstance(attempt.inner, FullSteps):
            return False
        if isinstance(attempt.inner, ImpatientNewton) and attempt.unit < STEEP:
            return False
        return self.units_at(attempt.run, attempt.point.x, attempt.scaling) is not attempt.scaling

    def improvement(self, attempt: Attempt) -> Choice | None:
        """Where to go on from a solution that may be a saddle point or lie on a plateau."""
        model, point, run = self.model, attempt.point, attempt.run
        if run.best is None or run.is_lower(run.best, point):
            return None
        inner = Newton() if isinstance(attempt.inner, FullSteps) else attempt.inner
        if run.lowest is not None and run.is_lower(run.lowest, point) and not run.has_returned:
            run.has_returned = True
            return Choice(inner, Start(run.lowest.x), attempt.pace.window)
        if not attempt.step.convex and (x := downhill_point(self.subproblem, point)) is not None:
            return Choice(Newton(), Start(x, point.y), AFTER_SADDLE)
        if run.iterations == 0 and is_flat(model, point):
            x = model.nudged(point.x, NEARBY, attempt.scaling.variables)
            return Choice(inner, Start(x), attempt.pace.window)
        return None
