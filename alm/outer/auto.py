"""`auto`: choose a method from the problem's structure, and change it when it stalls."""

from alm.convex.ama import automatic_choice
from alm.convex.composite import Composite
from alm.inner.factored_hessian import factoring_is_cheap, saddle_system
from alm.inner.full_steps import FullSteps
from alm.inner.interior import InteriorNewton
from alm.inner.newton import ImpatientNewton, Newton, WarmNewton
from alm.inner.panoc import PANOC
from alm.inner.pantr import PANTR
from alm.inner.structured_panoc import StructuredPANOC
from alm.outer.start import Start, nudged
from alm.outer.strategy import Attempt, Outcome, Plan, Strategy
from alm.outer.supervisor import Stop, Supervisor
from alm.result import Status
from alm.subproblem import Subproblem

# Budgets of iterations. Most problems that a method solves at all need far fewer.
QUICK, THOROUGH, QUASI_NEWTON, MATRIX_FREE_NEWTON = 50, 500, 3000, 1000
BARRIER_PATIENCE = 100
DEAR_FACTORIZATION = 5e7  # multiplications; several of those for one active set are too many
LARGE = 5000  # variables and rows, from which even a small change moves many bounds
SMALL, OTHER_STARTS = 200, 4  # up to this size a few more starts take little time
LAST_RESORT = 30.0  # times the cost of a cheap Hessian
CLOSE = 0.03  # a KKT error at which a point is worth keeping
NEARLY_SOLVED = 1e-3  # a KKT error at which the multipliers are worth keeping


class Auto(Strategy):
    def __init__(self, subproblem: Subproblem) -> None:
        model = subproblem.model
        has_pieces = model.term is None and model.rows_are_boxes
        self.factors = subproblem.n > 0 and has_pieces and factoring_is_cheap(subproblem)
        # Made once, since each instance gets buffers of its own.
        self.first_order = StructuredPANOC() if model.term is None else PANOC()
        super().__init__(subproblem, Newton() if self.factors else self.first_order)

    def plan(self, supervisor: Supervisor, start: Start) -> Plan:
        if not self.model.is_plain:
            return self.nonsmooth(supervisor, start)
        if self.factors:
            return self.second_order(supervisor, start)
        return self.matrix_free(supervisor, start)

    def second_order(self, supervisor: Supervisor, start: Start) -> Plan:
        """From the quickest method to the most patient one."""
        model, cold = self.model, Start(start.x)
        smooth = not model.has_l1
        if not (smooth and start.y is None and self.active_sets_are_dear(supervisor)):
            if model.m:
                yield Attempt(FullSteps(), start)
            if smooth and start.y is not None and model.m and model.n + model.m > LARGE:
                yield Attempt(InteriorNewton(warm=True), start, QUICK)
            is_warm = start.y is not None and start.is_trusted
            newton = WarmNewton() if is_warm and not model.m else ImpatientNewton()
            outcome = yield Attempt(newton, start, QUICK if model.m else THOROUGH)
            if outcome.stop.status is Status.MAX_ITER and outcome.point.kkt.error < CLOSE:
                resumed = Start(outcome.point.x, outcome.point.y)
                yield Attempt(ImpatientNewton(), resumed, QUICK)
        if smooth:
            barrier = InteriorNewton(patience=BARRIER_PATIENCE)
            outcome = yield Attempt(barrier, cold, THOROUGH)
            outcome = yield Attempt(Newton(), self.resume(supervisor, outcome), THOROUGH)
            if outcome.point.kkt.feasibility < CLOSE:  # Newton has restored what the barrier lost
                yield Attempt(barrier, self.resume(supervisor, outcome), THOROUGH)
        if not smooth or outcome.stop.status is not Status.INFEASIBLE:
            outcome = yield Attempt(Newton(), cold)
        # Short first-order steps take another path, past minima of the violation that trap Newton.
        outcome = yield Attempt(self.first_order, self.second_opinion(start), THOROUGH)
        outcome = yield Attempt(Newton(), self.resume(supervisor, outcome), THOROUGH)
        if outcome.stop.status is not Status.INFEASIBLE:
            other = InteriorNewton() if smooth else PANTR()
            outcome = yield Attempt(other, self.resume(supervisor, outcome), THOROUGH)
            yield Attempt(Newton(), self.resume(supervisor, outcome), THOROUGH)
        elif smooth and start.y is None and model.n + model.m <= SMALL:
            for seed in range(OTHER_STARTS):  # the violation may have other minima
                elsewhere = Start(nudged(model, start.x, 1.0, seed))
                outcome = yield Attempt(InteriorNewton(), elsewhere, QUICK)
                yield Attempt(Newton(), Start(outcome.point.x), 2 * QUICK)

    def matrix_free(self, supervisor: Supervisor, start: Start) -> Plan:
        outcome = yield Attempt(self.inner, start, QUASI_NEWTON)
        infeasible = outcome.stop.status is Status.INFEASIBLE
        start = self.second_opinion(start) if infeasible else self.resume(supervisor, outcome)
        if (
            self.model.oracle.hessian_cost() > LAST_RESORT
            or not self.model.oracle.jacobian_is_cheap()
        ):
            outcome = yield Attempt(PANTR(precondition=False), start)
            if outcome.stop.status is not Status.INFEASIBLE:
                yield Attempt(self.inner, self.resume(supervisor, outcome))
            return
        outcome = yield Attempt(PANTR(precondition=False), start, MATRIX_FREE_NEWTON)
        if not (infeasible and outcome.stop.status is Status.INFEASIBLE):
            yield from self.second_order(supervisor, self.resume(supervisor, outcome))

    def nonsmooth(self, supervisor: Supervisor, start: Start) -> Plan:
        """For a general regulariser or sets of rows, which the interior method cannot take."""
        if not self.factors:
            if (dual := automatic_choice(self.subproblem)) is not None:
                yield Attempt(dual, start, QUASI_NEWTON)
            yield Attempt(self.inner, start)
            yield Attempt(self.inner, self.second_opinion(start))
            return
        yield Attempt(Newton(), start, THOROUGH)
        # Small penalties and short steps pass between the branches of a set more freely.
        outcome = yield Attempt(self.first_order, Start(start.x), QUASI_NEWTON)
        outcome = yield Attempt(Newton(), self.resume(supervisor, outcome))
        yield Attempt(PANTR(), self.second_opinion(start), THOROUGH)

    def improve(self, supervisor: Supervisor, outcome: Outcome) -> Stop:
        """Descent seldom ends at a saddle point, but without a Hessian it may start at one."""
        convex = isinstance(self.model.problem, Composite)
        if not self.factors and supervisor.iterations == 0 and not convex:
            attempt = Attempt(
                self.inner, Start(nudged(self.model, outcome.point.x, 0.1, 0)), QUASI_NEWTON
            )
            return self.attempt(supervisor, attempt).stop
        return super().improve(supervisor, outcome)

    def active_sets_are_dear(self, supervisor: Supervisor) -> bool:
        model = self.model
        cheap = saddle_system(self.subproblem).cost < DEAR_FACTORIZATION
        # A barrier solve that a limit cuts short leaves a poor point, which is too high a risk.
        unlimited = supervisor.options.max_iter is None and supervisor.options.max_time is None
        if cheap and not (model.oracle.prefers_barrier and unlimited):
            return False
        return model.has_bounds() or model.has_inequalities()

    def resume(self, supervisor: Supervisor, last: Outcome) -> Start:
        """Go on from the last point, unless an earlier attempt came much nearer to a solution."""
        point, nearest = last.point, supervisor.nearest or last.point
        if nearest.kkt.error < min(CLOSE, 0.1 * point.kkt.error):
            point = nearest
        return Start(point.x, point.y if point.kkt.error < NEARLY_SOLVED else None)
