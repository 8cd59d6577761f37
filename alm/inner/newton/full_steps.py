"""Undamped Newton steps on the KKT conditions, for as long as they converge.

With a very large penalty and y ← λ at every step, the Newton step is that of stabilised SQP. It
solves a quadratic program at once, and a square system or a warm start in a few steps. No merit
function would accept it so readily, so a watchdog on the KKT residual takes that place.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from alm._kernels.vectors import assign, move_in_box, norm_inf
from alm._typing import Vector
from alm.inner.base import GiveUp, InnerSolver, Schedule, Step
from alm.inner.newton.method import NewtonMethod, newton_method
from alm.subproblem import Subproblem

WATCHDOG = 3  # steps in a row that may fail to lower the residual
PROGRESS = 0.8
LONGEST_STEP = 1e3  # relative to the size of x; beyond that the model is probably singular

UNDAMPED = Schedule(
    penalty=1e12, tolerance=0.0, patience=100, max_iter=100, rescale=False, owns_multipliers=True
)


@dataclass(frozen=True)
class FullSteps(InnerSolver):
    name = "newton"

    def iterate(self, subproblem: Subproblem, x: Vector) -> Iterator[Step]:
        method = newton_method(subproblem)
        if not method.start(x):
            return
        best, least_violation, failures = math.inf, math.inf, 0
        while True:
            step = method.report()
            yield step
            failures += 1
            if step.residual < PROGRESS * best:
                best, failures = step.residual, 0
            if subproblem.limits.tol < subproblem.violation < least_violation / 2:
                least_violation, failures = subproblem.violation, 0
            if failures > WATCHDOG:
                return
            if not self.full_step(method):
                raise GiveUp

    def full_step(self, method: NewtonMethod) -> bool:
        subproblem, model = method.subproblem, method.model
        method.update_model()
        if not model.settle(method.x, method.g, method.multipliers, 0.0, convexify=False):
            # A square system may overshoot its bounds once: they will hardly be active in the end.
            square = subproblem.model.is_square()
            if method.unsettled or not (square and model.ignore_changes(method.multipliers)):
                return False
            method.unsettled = 1
            assign(model.multipliers, method.multipliers)
        if norm_inf(model.step) > LONGEST_STEP * (1 + norm_inf(method.x)):
            return False
        method.note_curvature()
        lower, upper = subproblem.lower, subproblem.upper
        move_in_box(method.trial, method.x, 1.0, model.step, 0.0, model.step, lower, upper)
        assign(method.multipliers, model.multipliers)
        assign(subproblem.y, model.multipliers)
        return method.accept(method.merit_at(method.trial))

    def _begin(self, subproblem: Subproblem) -> None:
        newton_method(subproblem).begin()

    def _schedule(self, subproblem: Subproblem) -> Schedule:
        return UNDAMPED
