"""A primal-dual semismooth Newton method on the augmented Lagrangian."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from alm._kernels.active_set import composite_residual, row_mismatch
from alm._kernels.vectors import assign, combine, dot, move_in_box, norm_inf
from alm._typing import Vector
from alm.inner.base import GiveUp, InnerSolver, Schedule, Step, require_box_or_l1, require_box_rows
from alm.inner.envelope import Envelope
from alm.inner.newton.model import NewtonModel
from alm.iterate import Iterate
from alm.subproblem import Subproblem

ARMIJO = 1e-4
SHORT_STEP, SHORTEST_STEP = 0.05, 1e-7
SMALL = 1000  # variables and rows; beyond that, repeated solves count as churn too
PASSES_PER_FAILURE = 6
LONG_NONCONVEXITY = 8  # iterations in a row whose Hessian needed a shift
CORRECTIONS = 3  # second-order corrections of the full step, before it is shortened

SECOND_ORDER = Schedule(
    penalty=100.0,
    least_penalty=1.0,
    first_penalty_limit=1e4,
    relative_tolerance=0.01,
    max_penalty=1e16,
    growth=10.0,
    contraction=0.1,
    tolerance=1.0,
    tightening=1e-3,
    lagging=0.01,
    easy_iterations=2,
    easy_growth=30.0,
    max_warm_penalty=1e7,
    patience=12,
    max_iter=5000,
    rescale=False,
)


@dataclass(frozen=True)
class Newton(InnerSolver):
    """Newton's method with a sparse factorisation, for ill-conditioned problems and warm starts."""

    name = "newton"
    _unsettled_limit: ClassVar[float] = math.inf

    def prepare(self, subproblem: Subproblem) -> None:
        require_box_or_l1(self.name, subproblem)
        require_box_rows(self.name, subproblem)
        newton_method(subproblem)

    def iterate(self, subproblem: Subproblem, x: Vector) -> Iterator[Step]:
        return newton_method(subproblem).iterate(x, self._unsettled_limit)

    def _begin(self, subproblem: Subproblem) -> None:
        newton_method(subproblem).begin()

    def _schedule(self, subproblem: Subproblem) -> Schedule:
        return SECOND_ORDER


class ImpatientNewton(Newton):
    """Gives up when the active sets churn, where a barrier does better."""

    _unsettled_limit = 4


def newton_method(subproblem: Subproblem) -> "NewtonMethod":
    return subproblem.workspace(NewtonMethod, lambda: NewtonMethod(subproblem))


class NewtonMethod:
    """Keeps an estimate λ of the multipliers beside x, since ŷ is wild at a large penalty."""

    def __init__(self, subproblem: Subproblem) -> None:
        n, m = subproblem.n, subproblem.m
        self.subproblem, self.oracle = subproblem, subproblem.oracle
        self.model = NewtonModel(subproblem)
        self.x, self.trial, self.correction, self.gradient, self.work = np.zeros((5, n))
        self.multipliers, self.change, self.g, self.y_hat = np.zeros((4, m))
        self.merit = self.least_shift = 0.0
        self.convex, self.unsettled = False, 0.0
        self.in_noise, self.shifted = False, 0
        self.affordable_passes = PASSES_PER_FAILURE if n + m > SMALL else math.inf

    def iterate(self, x: Vector, unsettled_limit: float) -> Iterator[Step]:
        model = self.model
        if not self.start(x):
            return
        best, idle = math.inf, 0
        while True:
            step = self.report()
            yield step
            idle = idle + 1 if self.in_noise and step.residual > 0.8 * best else 0
            best = min(best, step.residual)
            if idle > 2:
                return
            self.update_model()
            length = 0.0
            if model.minimise(self.x, self.g, self.multipliers, self.y_hat, self.least_shift):
                self.shifted = self.shifted + 1 if model.system.shift > self.least_shift else 0
                if self.shifted % LONG_NONCONVEXITY == LONG_NONCONVEXITY - 1:
                    self.add_negative_curvature()
                length = self.line_search() * model.fraction
            self.note_curvature()
            self.unsettled += not model.settled and length < 0.5
            self.unsettled += model.passes / self.affordable_passes
            if length > 0:
                combine(self.multipliers, 1 - length, self.multipliers, length, model.multipliers)
                if not model.settled:
                    self.multipliers[self.y_hat == 0] = 0.0
            elif not self.forward_backward_step():
                return
            self.adapt_shift(length)
            if self.unsettled >= unsettled_limit:
                raise GiveUp

    def begin(self) -> None:
        self.convex, self.unsettled, self.least_shift, self.shifted = False, 0.0, 0.0, 0
        self.model.begin()

    def start(self, x: Vector) -> bool:
        self.in_noise = False
        assign(self.trial, x)
        assign(self.multipliers, self.subproblem.y)
        return self.accept(self.merit_at(self.trial))

    def report(self) -> Step:
        return Step(self.x, self.merit, self.residual(), self.multipliers, self.convex)

    def update_model(self) -> None:
        self.oracle.move_to(self.x)  # the outer loop may have looked elsewhere
        self.oracle.derivatives()
        self.model.system.update_hessian(self.multipliers)

    def add_negative_curvature(self) -> None:
        """Shifted steps keep a symmetry of the start, and would creep up to a saddle point."""
        step = self.model.step
        if (direction := self.model.system.negative_curvature(iterations=3)) is not None:
            self.oracle.lagrangian_gradient(self.y_hat, self.gradient)
            size = -math.copysign(norm_inf(step), dot(self.gradient, direction))
            lower, upper = self.subproblem.lower, self.subproblem.upper
            move_in_box(self.trial, self.x, 1.0, step, size, direction, lower, upper)
            combine(step, 1.0, self.trial, -1.0, self.x)

    def note_curvature(self) -> None:
        """An unshifted factorisation proves convexity only if λ has since moved little."""
        self.convex = self.model.system.shift < 1e-8
        if self.convex and self.oracle.curved and self.subproblem.m:
            combine(self.change, 1.0, self.model.multipliers, -1.0, self.multipliers)
            self.convex = norm_inf(self.change) <= 0.1 * norm_inf(self.multipliers) + 1e-10

    def line_search(self) -> float:
        """Backtrack on ψ + h along Π(x + αd + α²c). Returns α, or zero on failure."""
        subproblem, d, c = self.subproblem, self.model.step, self.correction
        lower, upper = subproblem.lower, subproblem.upper
        assign(self.gradient, self.oracle.gradient)
        self.oracle.jacobian.add_transposed(self.y_hat, self.gradient)
        move_in_box(self.trial, self.x, 1.0, d, 0.0, d, lower, upper)
        slope = dot(self.gradient, d)
        slope += subproblem.regularizer(self.trial) - subproblem.regularizer(self.x)
        noise = subproblem.noise(self.merit)
        self.in_noise = -slope <= noise
        if not slope <= noise:
            return 0.0

        def descends(merit: float, length: float) -> bool:
            allowance = 10 * noise if self.in_noise else 0.0
            return merit <= self.merit + ARMIJO * length * slope + allowance

        merit = self.merit_at(self.trial)
        c.fill(0.0)
        for _ in range(CORRECTIONS if subproblem.m else 0):
            if descends(merit, 1.0) or merit != merit:
                break
            combine(self.work, 1.0, self.trial, -1.0, self.x)
            self.model.correction(self.oracle.g, self.work, self.work)
            if not dot(self.work, self.work) <= dot(d, d):
                break
            assign(c, self.work)
            move_in_box(self.trial, self.x, 1.0, d, 1.0, c, lower, upper)
            merit, before = self.merit_at(self.trial), merit
            if not merit < before:
                break

        length = 1.0
        while not (descends(merit, length) and self.accept(merit)):
            length *= 0.5 if length > 0.1 else 0.2
            if length < SHORTEST_STEP:
                return 0.0
            move_in_box(self.trial, self.x, length, d, length * length, c, lower, upper)
            merit = self.merit_at(self.trial)
        return length

    def forward_backward_step(self) -> bool:
        """The fallback that guarantees convergence, whatever the Newton steps do."""
        subproblem = self.subproblem
        point = subproblem.workspace(Iterate, lambda: Iterate(subproblem.n))
        subproblem.step_size = 0.0
        if not Envelope(subproblem, alpha=0.95).start(point, self.x):
            return False
        assign(self.trial, point.x_bar)
        return self.accept(self.merit_at(self.trial))

    def adapt_shift(self, length: float) -> None:
        """Damp the next step after a very short one, and less so after a full one."""
        if length < SHORT_STEP:
            self.least_shift = min(max(10 * self.model.system.shift, 1e-6), 1e12)
        elif length >= 0.99:
            self.least_shift = self.least_shift / 10 if self.least_shift > 1e-11 else 0.0

    def merit_at(self, x: Vector) -> float:
        return self.subproblem.value(x) + self.subproblem.regularizer(x)

    def accept(self, merit: float) -> bool:
        """Move to the trial point, which was evaluated last, if it has derivatives."""
        oracle = self.oracle
        if merit != merit:
            return False
        oracle.derivatives()
        values = oracle.jacobian.data
        if not (
            self.subproblem.usable(self.trial, oracle.gradient) and dot(values, values) < math.inf
        ):
            return False
        self.merit = merit
        assign(self.x, self.trial)
        assign(self.g, oracle.g)
        assign(self.y_hat, self.subproblem.y_hat)
        return True

    def residual(self) -> float:
        """Of the primal-dual conditions 0 ∈ ∇L(x, λ) + ∂h(x) and λ = ŷ(x)."""
        subproblem, scaling = self.subproblem, self.subproblem.scaling
        self.oracle.lagrangian_gradient(self.multipliers, self.work)
        dual = composite_residual(
            self.x, self.work, subproblem.lower, subproblem.upper, subproblem.l1, scaling.variables
        )
        primal = row_mismatch(self.y_hat, self.multipliers, subproblem.sigma, scaling.rows)
        return max(dual, scaling.objective * primal)
