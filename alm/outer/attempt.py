"""One attempt: an inner solver from one start, with a scaling that stays fixed."""

import enum
import math

from alm._typing import Vector
from alm.inner.base import InnerSolver, Step, Stop, begin_attempt
from alm.kkt import Certificate
from alm.outer.run import Run
from alm.outer.unbounded import keeps_falling
from alm.outer.watch import Pace, Progress, Runaway
from alm.result import Status
from alm.scaling import Scaling, measure_scaling
from alm.start import Start

FIRST_RESCALING = 100  # iterations; the wait doubles each time
STEEP = 1e7  # the size of an objective that may be an accident of the start
NEAR_SOLUTION = 1e3  # times tol: from here a primal-dual step is worth a certificate


class Ending(enum.Enum):
    SOLVED = enum.auto()  # the whole problem
    CONVERGED = enum.auto()
    STALLED = enum.auto()
    DIVERGED = enum.auto()
    ILL_CONDITIONED = enum.auto()
    OTHER_UNITS = enum.auto()
    TOO_SLOW = enum.auto()


class Attempt:
    """Drives the inner solver on subproblems.

    After `solve`, `step` is the last step and `point` its certificate. `pace` is the most
    iterations that a tenfold fall of the error may take.
    """

    def __init__(
        self, run: Run, inner: InnerSolver, start: Start, scaling: Scaling, pace: float
    ) -> None:
        self.run, self.inner, self.start, self.scaling = run, inner, start, scaling
        self.subproblem = subproblem = run.subproblem
        self.tol, self.unit, self.pace = run.options.tol, scaling.objective, Pace(subproblem, pace)
        subproblem.begin(scaling, run.limits)
        self.schedule = schedule = begin_attempt(inner, subproblem)
        run.begin_method(inner.name, schedule.max_iter)

        rescale = run.options.scaling and schedule.rescale and run.model.term is None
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
        self.run.latest = None
        return Ending.SOLVED if solved and ending is not Ending.DIVERGED else ending

    def iterate(self, x: Vector) -> Ending:
        subproblem, run = self.subproblem, self.run
        progress = Progress(subproblem)
        runaway = Runaway(subproblem, x, self.schedule.runs_away_fast)
        steep = self.unit / STEEP if self.unit > STEEP else 0.0
        for count, step in enumerate(self.inner.iterate(subproblem, x.copy())):
            before, self.step, self.iterations = self.step, step, count
            run.observe(step, is_start=count == 0)
            is_slow = self.pace.is_slow(step, run.iterations)
            converged = step.residual <= max(subproblem.tolerance, self.slack)
            promising = converged if step.multipliers is None else self.is_near(step, before)
            if promising and self.certify():
                return Ending.SOLVED
            run.check_limits()
            if is_slow:
                return Ending.TOO_SLOW
            if converged and (step.residual == 0 or (subproblem.m and count > 0)):
                return Ending.CONVERGED
            if converged and not subproblem.m:  # the subproblem stays, so the method runs on
                self.certify()
                self.tighten(0.0)

            if (far := runaway.look(step, count)) is not None:
                self.step = Step(far, -math.inf, math.inf)
                return Ending.DIVERGED
            if step.residual < steep:
                if self.has_left_steep_start():
                    return Ending.OTHER_UNITS
                steep = step.residual / 100
            if progress.idle_steps(step) > self.schedule.patience:
                break
            if self.wait < math.inf and self.work() >= self.next_rescaling:
                self.wait *= 2
                self.next_rescaling = self.work() + self.wait
                return Ending.ILL_CONDITIONED
        return Ending.STALLED

    def is_near(self, step: Step, before: Step) -> bool:
        """While convergence is fast, the next step is the likelier one to pass."""
        fast = step.residual < before.residual / 100 < math.inf
        return step.residual <= self.tol * max(self.unit, 1.0) * (10 if fast else NEAR_SOLUTION)

    def work(self) -> float:
        """Iterations, with a few Hessian products counted as one."""
        return self.run.iterations + self.subproblem.oracle.counts["hessian_product"] / 4

    def certify(self) -> bool:
        """Whether the last step solves the whole problem."""
        if self.certified is not self.step:
            self.point, self.certified = self.run.certify_step(self.step), self.step
        return self.point.is_final(self.tol)

    def unbounded(self, origin: Vector, far: Certificate) -> Stop | None:
        """The verdict on a feasible point that is very low. If none, it takes a lower one next."""
        if keeps_falling(self.subproblem, origin, far.x, far.f):
            self.run.keep(far)
            return Stop(Status.UNBOUNDED, "the objective has no bound on the feasible set")
        self.subproblem.lowest = 1e3 * min(far.f, self.subproblem.lowest)
        return None

    def stalled(self, at_round_off: bool = True) -> Stop:
        error = self.point.kkt.error
        return Stop(Status.STALLED, f"no more progress at a KKT error of {error:.1e}", at_round_off)

    def has_left_steep_start(self) -> bool:
        """Whether the objective's size was measured on a far steeper slope than this one."""
        here = measure_scaling(self.run.model, self.subproblem.to_user(self.step.x))
        return max(here.objective, 1.0) < 100 * self.unit / STEEP

    def tighten(self, violation: float) -> None:
        """Let the tolerance follow the violation, but no further than the certificate needs."""
        subproblem, tolerance = self.subproblem, self.subproblem.tolerance
        wanted = max(0.1 * violation * self.unit, self.schedule.tightening * tolerance)
        needed = 0.3 * self.tol * self.scaling.floor
        if self.point.strict.stationarity > self.tol or self.iterations <= 1:
            needed = min(needed, 0.3 * self.step.residual)
        subproblem.tolerance = min(tolerance, max(min(0.5 * tolerance, wanted), needed))
