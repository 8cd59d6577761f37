"""Drive an inner solver on one subproblem, and decide when to leave it."""

import enum
import math

from alm._typing import Vector
from alm.inner.base import InnerSolver, Step
from alm.kkt import Certificate
from alm.outer.start import measure_scaling
from alm.outer.supervisor import Stop, Supervisor
from alm.outer.unbounded import keeps_falling
from alm.outer.watch import Progress, Runaway
from alm.result import Status
from alm.scaling import Scaling

FIRST_RESCALING = 100  # iterations; the wait doubles each time
STEEP = 1e7  # the size of an objective that may be an accident of the start
NEAR_SOLUTION = 1e3  # times tol: from here a primal-dual step is worth a certificate


class Ending(enum.Enum):
    SOLVED = enum.auto()  # the whole problem
    CONVERGED = enum.auto()
    STALLED = enum.auto()
    DIVERGED = enum.auto()
    SLOW = enum.auto()
    RESCALED = enum.auto()
    OVER_BUDGET = enum.auto()


class InnerRun:
    """After `solve`, `step` is the last step and `point` its certificate."""

    def __init__(self, supervisor: Supervisor, inner: InnerSolver, budget: float) -> None:
        self.supervisor, self.subproblem, self.inner = supervisor, supervisor.subproblem, inner
        self.schedule, options = inner._schedule(self.subproblem), supervisor.options
        self.tol, self.unit = options.tol, supervisor.model.scaling.objective
        if options.max_iter is None:
            budget = min(budget, self.schedule.max_iter)
        self.last_iteration = supervisor.iterations + budget
        rescale = options.scaling and self.schedule.rescale and supervisor.model.term is None
        self.wait = FIRST_RESCALING if rescale else math.inf
        self.next_rescaling = self.work() + self.wait
        self.iterations, self.slack = 0, 0.0
        self.step: Step
        self.point: Certificate
        self.certified: Step | None = None

    def solve(self, x: Vector) -> Ending:
        self.step = Step(x, math.nan, math.inf)
        ending = self.iterate(x)
        solved = self.certify()
        self.supervisor.latest = None
        return Ending.SOLVED if solved and ending is not Ending.DIVERGED else ending

    def iterate(self, x: Vector) -> Ending:
        subproblem, supervisor = self.subproblem, self.supervisor
        progress, runaway = Progress(subproblem), Runaway(subproblem, x)
        steep = self.unit / STEEP if self.unit > STEEP else 0.0
        for count, step in enumerate(self.inner.iterate(subproblem, x.copy())):
            before, self.step, self.iterations = self.step, step, count
            supervisor.observe(step, is_start=count == 0)
            converged = step.residual <= max(subproblem.tolerance, self.slack)
            promising = converged if step.multipliers is None else self.is_near(step, before)
            if promising and self.certify():
                return Ending.SOLVED
            supervisor.check_limits()
            if supervisor.iterations >= self.last_iteration:
                return Ending.OVER_BUDGET
            if converged and (step.residual == 0 or (subproblem.m and count > 0)):
                return Ending.CONVERGED
            if converged and not subproblem.m:  # the subproblem stays, so the method runs on
                self.certify()
                self.tighten(0.0)

            if (far := runaway.look(step, count)) is not None:
                self.step = Step(far, -math.inf, math.inf)
                return Ending.DIVERGED
            if step.residual < steep:
                if self.leaves_steep_start():
                    return Ending.RESCALED
                steep = step.residual / 100
            if progress.idle_steps(step) > self.schedule.patience:
                break
            if self.wait < math.inf and self.work() >= self.next_rescaling:
                self.wait *= 2
                self.next_rescaling = self.work() + self.wait
                return Ending.SLOW
        return Ending.STALLED

    def is_near(self, step: Step, before: Step) -> bool:
        """While convergence is fast, the next step is the likelier one to pass."""
        fast = step.residual < before.residual / 100 < math.inf
        return step.residual <= self.tol * max(self.unit, 1.0) * (10 if fast else NEAR_SOLUTION)

    def work(self) -> float:
        """Iterations, with a few Hessian products counted as one."""
        return self.supervisor.iterations + self.subproblem.oracle.counts["hessian_product"] / 4

    def certify(self) -> bool:
        """Whether the last step solves the whole problem."""
        if self.certified is not self.step:
            self.point, self.certified = self.supervisor.certify_step(self.step), self.step
        return self.point.strict.error <= self.tol

    def unbounded(self, origin: Vector, far: Certificate) -> Stop | None:
        """The verdict on a feasible point that is very low. If none, it takes a lower one next."""
        if keeps_falling(self.subproblem, origin, far.x, far.f):
            self.supervisor.keep(far)
            return Stop(Status.UNBOUNDED, "the objective has no bound on the feasible set")
        self.subproblem.lowest = 1e3 * min(far.f, self.subproblem.lowest)
        return None

    def stalled(self, at_round_off: bool = True) -> Stop:
        error = self.point.kkt.error
        return Stop(Status.STALLED, f"no more progress at a KKT error of {error:.1e}", at_round_off)

    def leaves_steep_start(self) -> bool:
        """Shrink the objective's size if it was measured on a far steeper slope than this one."""
        subproblem, model = self.subproblem, self.subproblem.model
        old, here = model.scaling, measure_scaling(model, subproblem.to_user(self.step.x))
        unit = max(here.objective, 1.0)
        if not unit < 100 * self.unit / STEEP or self.schedule.owns_multipliers:
            return False
        subproblem.attempt += 1
        subproblem.epoch += 1
        model.scaling, self.unit = Scaling(unit, here.rows, old.variables), unit
        # The old penalties and multipliers would pin the iterates to the rows.
        subproblem.sigma *= model.scaling.penalty / old.penalty
        subproblem.y *= unit / old.objective
        return True

    def tighten(self, violation: float) -> None:
        """Let the tolerance follow the violation, but no further than the certificate needs."""
        subproblem, tolerance = self.subproblem, self.subproblem.tolerance
        wanted = max(0.1 * violation * self.unit, self.schedule.tightening * tolerance)
        needed = 0.3 * self.tol * subproblem.model.scaling.floor
        if self.point.strict.stationarity > self.tol or self.iterations <= 1:
            needed = min(needed, 0.3 * self.step.residual)
        subproblem.tolerance = min(tolerance, max(min(0.5 * tolerance, wanted), needed))
