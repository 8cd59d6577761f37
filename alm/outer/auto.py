"""`auto`: choose a method from the problem's structure, and change it when progress stops."""

from alm.convex.ama import automatic_choice
from alm.inner.interior.method import Interior, NarrowInterior
from alm.inner.newton.full_steps import FullSteps
from alm.inner.newton.method import ImpatientNewton, Newton
from alm.inner.panoc import PANOC
from alm.inner.pantr import PANTR
from alm.inner.structured_panoc import StructuredPANOC
from alm.outer.run import Run
from alm.outer.strategy import Choice, Plan, Strategy
from alm.start import Start
from alm.subproblem import Subproblem

# Paces: the most iterations that a tenfold fall of the error may take.
QUICK, PATIENT, QUASI_NEWTON = 15, 200, 1500
LARGE = 5000  # variables and rows, from which damped steps change too few bounds at a time
LAST_RESORT = 30.0  # times the cost of a cheap Hessian


class Auto(Strategy):
    def __init__(self, subproblem: Subproblem) -> None:
        model = subproblem.model
        has_pieces = model.term is None and model.rows_are_boxes
        self.factors = subproblem.n > 0 and has_pieces and subproblem.factoring_is_cheap()
        # Made once, since each instance gets buffers of its own.
        self.first_order = StructuredPANOC() if model.term is None else PANOC()
        super().__init__(subproblem, Newton() if self.factors else self.first_order)

    def plan(self, run: Run, start: Start) -> Plan:
        if not self.factors:
            return self.matrix_free(run, start)
        return self.smooth(run, start) if self.model.is_smooth else self.piecewise(run, start)

    def smooth(self, run: Run, start: Start) -> Plan:
        """Newton where it has few bounds to choose, then the barrier, then second opinions."""
        model = self.model
        is_small = model.n + model.m <= LARGE
        is_plain = not (model.has_bounds() or model.has_inequalities() or model.is_square())
        is_near = is_plain or start.y is not None
        if model.m and is_near:
            yield Choice(FullSteps(), start)
        if is_easy := (is_small and is_near) if model.m else (is_small or is_plain):
            yield Choice(ImpatientNewton(), start, QUICK if model.m else PATIENT)
            start = Start(start.x)
        outcome = yield Choice(Interior(), start, PATIENT)
        if not model.m:  # the Hessian itself may be to blame
            yield Choice(self.first_order, self.resume(run, outcome), QUASI_NEWTON)
        elif not (is_easy and outcome.is_infeasible):  # that needs the last attempt for a new start
            yield Choice(Newton(), self.resume(run, outcome), PATIENT)
        yield Choice(NarrowInterior(), self.second_opinion(start), PATIENT)
        yield Choice(PANTR(), Start(start.x), PATIENT)  # short steps may lead to another basin

    def piecewise(self, run: Run, start: Start) -> Plan:
        """For ℓ1 and unions of boxes, which the barrier cannot take."""
        yield Choice(Newton(), start, PATIENT)
        # Small penalties and short steps pass between the pieces more freely.
        outcome = yield Choice(self.first_order, Start(start.x), QUASI_NEWTON)
        yield Choice(Newton(), self.resume(run, outcome))
        yield Choice(PANTR(), self.second_opinion(start), PATIENT)

    def matrix_free(self, run: Run, start: Start) -> Plan:
        model, oracle = self.model, self.model.oracle
        if not model.is_plain:
            if (dual := automatic_choice(self.subproblem)) is not None:
                yield Choice(dual, start, QUASI_NEWTON)
            yield Choice(self.inner, start)
            yield Choice(self.inner, self.second_opinion(start))
            return
        outcome = yield Choice(self.inner, start, QUASI_NEWTON)
        start = self.second_opinion(start) if outcome.is_infeasible else self.resume(run, outcome)
        if oracle.hessian_cost() <= LAST_RESORT and oracle.jacobian_is_cheap():
            outcome = yield Choice(PANTR(precondition=False), start, PATIENT)
            yield Choice(Interior() if model.is_smooth else Newton(), self.resume(run, outcome))
        else:
            outcome = yield Choice(PANTR(precondition=False), start)
            if not outcome.is_infeasible:
                yield Choice(self.inner, self.resume(run, outcome))
