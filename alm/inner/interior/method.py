"""A barrier method that takes fast steps while they work, and safe ones when they do not."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from alm._kernels.active_set import composite_residual
from alm._kernels.vectors import norm_inf, weighted_norms
from alm._typing import Vector
from alm.inner.base import InnerSolver, Schedule, Step, Trapped, require_smooth
from alm.inner.interior.fast import FastMode
from alm.inner.interior.point import Point
from alm.inner.interior.safe import SafeMode
from alm.inner.interior.square import Square
from alm.subproblem import Subproblem

# All in scaled units. The push is the share of its size by which a variable starts inside a bound.
COLD_MU, COLD_PUSH = 10.0, 0.1
WARM_MU, WARM_PUSH = 1e-6, 1e-6
WARM_SHARE = 0.1  # of a warm start's dual error, which both are at least
LEAST_PUSH = 1e-12
FIRST_PRODUCT = 100.0  # gap × z at a cold start, so that z is 1 unless its bound is far away
LARGEST_ESTIMATE = 1e3  # a larger first multiplier is an artefact of a nearly singular Jacobian
SHORT_STEP, SHORT_STEPS = 0.05, 8  # after so many such steps in a row, the safe mode takes over
JAMMED = 3  # at a feasible point, so many raise μ instead
RESTORED = 0.1  # the share of the violation at which it hands back
FEASIBLE = NEAR_SOLUTION = 1e-6
PATIENCE = 5  # failed or hanging steps in a row, or idle ones near a solution

SCHEDULE = Schedule(
    penalty=1e7, tolerance=0.0, patience=math.inf, max_iter=3000, rescale=False,
    owns_multipliers=True, runs_away_fast=True,
)  # fmt: skip


@dataclass(frozen=True)
class Interior(InnerSolver):
    """A primal-dual barrier method, with the augmented Lagrangian as its safe mode.

    It is a complete solver for smooth problems, and needs a Hessian that can be factored.
    """

    name = "interior"
    _cold_mu: ClassVar[float] = COLD_MU

    def prepare(self, subproblem: Subproblem) -> None:
        require_smooth(self.name, subproblem)
        subproblem.saddle_system()

    def iterate(self, subproblem: Subproblem, x: Vector) -> Iterator[Step]:
        dual = 0.0
        if subproblem.y.any():
            step, dual = _as_given(subproblem, x)
            if step.residual < math.inf:
                yield step
        if subproblem.model.is_square():
            x = yield from Square(subproblem).iterate(x)
        yield from _Modes(subproblem, self._cold_mu).iterate(x, dual)

    def _schedule(self, subproblem: Subproblem) -> Schedule:
        return SCHEDULE


class NarrowInterior(Interior):
    """Stays near its start, where the usual μ first draws the point towards the centre."""

    _cold_mu = COLD_MU / 100


def _as_given(subproblem: Subproblem, x: Vector) -> tuple[Step, float]:
    """A warm start and its scaled dual error. A push off its bounds would lose a solution."""
    model, oracle, scaling = subproblem.model, subproblem.oracle, subproblem.scaling
    oracle.move_to(x)
    f, slope = oracle.values(), np.empty(model.n)
    oracle.lagrangian_gradient(subproblem.y, slope)
    violations = model.violations(oracle.g)
    subproblem.violation = norm_inf(violations)
    dual = composite_residual(x, slope, model.lower, model.upper, model.l1, scaling.variables)
    error = max(dual, scaling.objective * weighted_norms(violations, scaling.rows)[1])
    is_near = error <= NEAR_SOLUTION * scaling.objective
    step = Step(x, f, error + 1e-300 if is_near else math.inf, subproblem.y.copy(), convex=False)
    return step, dual / scaling.objective if dual < math.inf else 0.0


class _Modes:
    def __init__(self, subproblem: Subproblem, cold_mu: float) -> None:
        self.subproblem, self.point, self.cold_mu = subproblem, Point(subproblem), cold_mu

    def iterate(self, x: Vector, dual_error: float) -> Iterator[Step]:
        if (fast := self.start(x, dual_error)) is None:
            return
        point, rescues = self.point, 0
        while (yield from self.fast_steps(fast)):
            point.set_sigma(0.0)
            is_feasible = point.worst <= FEASIBLE
            if is_feasible and (rescues := rescues + 1) > PATIENCE:
                return
            mu = yield from self.safe_steps(fast.mu, is_feasible)
            point.weight, point.system.last_shift = 1.0, 0.0
            point.barrier.centre_multipliers(mu * point.unit, LARGEST_ESTIMATE * point.unit)
            point.estimate_multipliers(LARGEST_ESTIMATE)
            fast.set_mu(mu)

    def start(self, x: Vector, dual_error: float) -> FastMode | None:
        point, subproblem = self.point, self.subproblem
        is_warm = subproblem.y.any()
        mu, push = self.cold_mu, COLD_PUSH
        if is_warm and point.place(x, WARM_PUSH):  # steps that mend an error need room to do so
            error = max(point.worst, WARM_SHARE * min(dual_error, 1.0))
            mu, push = min(max(error, WARM_MU), mu), min(max(error, WARM_PUSH), COLD_PUSH)
        while not point.place(x, push):
            if (push := push / 100) < LEAST_PUSH:
                return None
        if is_warm:
            point.y[:] = subproblem.y * (point.rows > 0)
            point.update_dual()
            point.barrier.balance(point.dual, mu * point.unit)
        else:
            point.barrier.centre_multipliers(FIRST_PRODUCT * point.unit, point.unit)
            point.estimate_multipliers(LARGEST_ESTIMATE)
        return FastMode(point, mu, subproblem.noise(0.0) / point.unit)

    def fast_steps(self, fast: FastMode) -> Generator[Step, None, bool]:
        """True if the safe mode should take over, and False if only round-off is left."""
        point, best = self.point, math.inf
        short = idle = 0
        convex = False
        while True:
            error = fast.update_mu()
            yield self.report(error, convex)
            idle = idle + 1 if NEAR_SOLUTION > error > 0.7 * best else 0
            if idle > PATIENCE + 1:
                return False
            length, best = fast.step(is_near=error < NEAR_SOLUTION), min(best, error)
            convex = point.system.shift == 0 and error < 1e-3
            short = short + 1 if length < SHORT_STEP else 0
            is_jammed = short >= JAMMED and 0 < length <= fast.room < SHORT_STEP
            if is_jammed and point.worst <= FEASIBLE:
                fast.widen(self.cold_mu)
                short = 0
            is_stuck = short >= SHORT_STEPS and point.worst > FEASIBLE
            if length == 0 or is_stuck or fast.hanging > PATIENCE:
                return error > NEAR_SOLUTION

    def safe_steps(self, mu: float, is_feasible: bool) -> Generator[Step, None, float]:
        """Lower the violation alone, or where there is none the objective. Returns the next μ."""
        point = self.point
        safe = SafeMode(point, mu, weight=float(is_feasible))
        target, failures = RESTORED * point.violation, 0
        while True:
            length = safe.step()
            if point.violation <= target or (is_feasible and length > 0):
                return max(mu, safe.mu)
            yield self.report(max(point.worst, 1.0), convex=False)
            failures = failures + 1 if length == 0 else 0
            if safe.is_trapped or failures > PATIENCE:
                raise Trapped

    def report(self, error: float, convex: bool) -> Step:
        point = self.point
        point.oracle.move_to(point.x)  # the last trial may have been refused
        point.oracle.values()
        self.subproblem.violation = norm_inf(point.c)
        return Step(point.x, point.f * point.unit, point.unit * error + 1e-300, point.y, convex)
