"""The augmented Lagrangian outer loop: solve a subproblem, then update y, Σ and the tolerance."""

import math

import numpy as np

from alm._kernels.multipliers import raise_penalties, row_errors, safeguard
from alm._kernels.vectors import dot, norm_inf
from alm._typing import Vector
from alm.inner.base import GiveUp, Stop, Trapped
from alm.kkt import NEARLY_FEASIBLE
from alm.outer import diagnosis
from alm.outer.attempt import Attempt, Ending
from alm.outer.equilibration import equilibrate
from alm.outer.feasibility import least_violation
from alm.outer.unbounded import is_feasible_far_out
from alm.result import Status
from alm.scaling import row_stiffness
from alm.start import Start
from alm.subproblem import UNBOUNDED_BELOW

MAX_MULTIPLIER = 1e14  # the safeguard on y, in scaled units
PATIENCE = 24  # outer iterations without a better KKT error or a larger penalty
STALL_WEIGHT = 8  # a stalled subproblem counts as so many of them
AT_ROUND_OFF = 4  # the patience once the error is acceptable
AFTER_DIVERGENCE = 100.0  # the factor on all penalties


class AugmentedLagrangian:
    def __init__(self, attempt: Attempt) -> None:
        self.attempt, self.run, self.options = attempt, attempt.run, attempt.run.options
        self.subproblem, self.model = attempt.subproblem, attempt.run.model
        self.schedule, self.scaling = attempt.schedule, attempt.scaling
        self.errors = np.zeros(self.model.m)
        self.violation = self.best_error = math.inf
        self.idle = self.proofs = 0
        self.length = 1.0  # the unit of a scaled violation, which is a distance in x

    def solve(self) -> Stop:
        """Why the attempt ended. Whether that is a success is for the certificate to say."""
        attempt, x = self.attempt, self.initialise(self.attempt.start)
        try:
            while True:
                ending = attempt.solve(x)
                self.restart = x
                if (stop := self.verdict(ending)) is not None:
                    return stop
                if ending is Ending.DIVERGED:
                    x = self.restart
                    continue
                x = self.subproblem.from_user(attempt.point.x)
                if ending is Ending.ILL_CONDITIONED:
                    x = equilibrate(self.subproblem, x)
                elif (stop := self.update(stalled=ending is Ending.STALLED)) is not None:
                    return stop
        except GiveUp as reason:
            attempt.certify()
            self.run.latest, weights = None, attempt.step.multipliers
            if isinstance(reason, Trapped) and weights is not None and self.is_trapped(weights):
                return self.infeasible()
            return attempt.stalled(at_round_off=False)

    def initialise(self, start: Start) -> Vector:
        subproblem, schedule, scaling = self.subproblem, self.schedule, self.scaling
        subproblem.y[:] = 0.0 if start.y is None else start.y
        subproblem.tolerance = schedule.tolerance * scaling.objective
        if schedule.rescale and self.model.m:
            self.length = scaling.length(start.x)
        tuning, scale = start.tuning, None
        if schedule.rescale:
            scale = tuning.variable_scale if tuning else scaling.powers_of_two()
        subproblem.rescale(scale)
        subproblem.step_size = tuning.step_size if tuning else 0.0
        if schedule.owns_multipliers:
            np.multiply(scaling.penalty, schedule.penalty, out=subproblem.sigma)
        elif tuning:
            np.minimum(
                tuning.penalties, schedule.max_warm_penalty * scaling.penalty, out=subproblem.sigma
            )
        elif self.model.m:
            np.multiply(
                scaling.penalty, start.penalty or self.first_penalty(start.x), out=subproblem.sigma
            )
            if schedule.rescale:
                subproblem.sigma /= row_stiffness(self.model, start.x, scaling)
        return subproblem.from_user(start.x)

    def first_penalty(self, x: Vector) -> float:
        """Balance the penalty term against the objective at the start."""
        if self.options.initial_penalty is not None:
            return self.options.initial_penalty
        oracle, schedule, scaling = self.model.oracle, self.schedule, self.scaling
        oracle.move_to(x)
        size = max(1.0, abs(oracle.values()) / scaling.objective / self.length)
        violations = scaling.rows * self.model.violations(oracle.g) / self.length
        penalty = schedule.penalty * size / max(1.0, dot(violations, violations) / 2)
        return min(max(penalty, schedule.least_penalty), schedule.first_penalty_limit) / self.length

    def verdict(self, ending: Ending) -> Stop | None:
        if ending is Ending.TOO_SLOW or ending is Ending.OTHER_UNITS:
            return self.attempt.stalled(at_round_off=False)
        if ending is Ending.DIVERGED:
            return self.diverged()
        is_last = ending is Ending.SOLVED or self.schedule.owns_multipliers
        return self.attempt.stalled() if is_last else None

    def diverged(self) -> Stop | None:
        """The subproblem is unbounded. So is the problem, if f falls as far on the feasible set."""
        model, run, origin = self.model, self.run, self.attempt.start.x
        zero = np.zeros(model.m)
        far = run.certify(
            diagnosis.least_violation_near(self.subproblem, self.attempt.point.x), zero
        )
        # Far out, round-off hides a contradiction between rows, so look for one near the start.
        feasible = far.raw_feasibility <= NEARLY_FEASIBLE
        if not feasible:
            self.attempt.point = near = run.certify(
                least_violation(self.subproblem, run.origin), zero
            )
            feasible, weights = near.is_feasible, model.violations(near.g)
            if not feasible and self.is_trapped(self.scaling.rows**2 * weights):
                return self.infeasible()
        low = far.f < 1e-3 * UNBOUNDED_BELOW
        if low and feasible and is_feasible_far_out(model, far.x, far.g):
            if (stop := self.attempt.unbounded(origin, far)) is not None:
                return stop
            self.restart = self.subproblem.from_user(far.x)
            if not model.m:
                return None
        if self.schedule.owns_multipliers or not self.raise_penalties(-1.0, AFTER_DIVERGENCE):
            return Stop(Status.STALLED, "the iterates diverge outside the feasible set")
        return None

    def update(self, stalled: bool) -> Stop | None:
        """One outer iteration: y ← ŷ, a larger penalty on rows that lag, a tighter tolerance."""
        subproblem, model, schedule = self.subproblem, self.model, self.schedule
        step, point, before = self.attempt.step, self.attempt.point, self.violation
        self.run.outer_iterations += 1
        self.violation = row_errors(
            point.g, subproblem.y, subproblem.sigma, model.row_lower, model.row_upper,
            self.scaling.rows, self.errors,
        )  # fmt: skip
        if (sets := model.row_sets) is not None:
            sets.errors(point.g, subproblem.y, subproblem.sigma, self.scaling.rows, self.errors)
            self.violation = norm_inf(self.errors)
        subproblem.value(step.x)
        estimate = subproblem.y_hat if step.multipliers is None else step.multipliers
        if self.is_infeasible(estimate, before):
            return self.infeasible()
        change = norm_inf((estimate - subproblem.y) / self.scaling.rows)
        limit = MAX_MULTIPLIER * self.scaling.objective
        safeguard(
            estimate, model.row_lower, model.row_upper, limit, self.scaling.rows, subproblem.y
        )
        if sets is not None:
            sets.safeguard(estimate, limit * self.scaling.rows, subproblem.y)

        raised = False
        if max(point.strict.feasibility, point.strict.complementarity) > self.options.tol:
            if self.attempt.iterations <= schedule.easy_iterations and not stalled:
                raised = self.raise_penalties(-1.0, schedule.easy_growth)
            if self.violation > schedule.contraction * before:
                raised |= self.raise_penalties(schedule.lagging * self.violation, schedule.growth)
        self.attempt.tighten(self.violation / self.length)
        self.attempt.slack = schedule.relative_tolerance * change

        acceptable = point.is_within_limit and point.strict.error <= self.options.acceptable_tol
        if point.strict.error < 0.9 * self.best_error:
            self.best_error, self.idle = point.strict.error, 0
        elif stalled or not raised:
            self.idle += STALL_WEIGHT if stalled else 1
        hopeless = self.idle >= (AT_ROUND_OFF if acceptable else PATIENCE)
        hopeless |= stalled and acceptable and not model.m
        return self.attempt.stalled() if hopeless else None

    def is_infeasible(self, weights: Vector, before: float) -> bool:
        """The violation has stopped falling, and twice in a row no nearby point can remove it."""
        stuck = self.violation > 0.9 * before and self.is_trapped(weights)
        self.proofs = self.proofs + 1 if stuck else 0
        return self.proofs == 2

    def is_trapped(self, weights: Vector) -> bool:
        point = self.attempt.point
        if point.is_within_limit and not point.strict.feasibility > NEARLY_FEASIBLE:
            return False
        if (sets := self.model.row_sets) is not None:  # the proof needs a normal at Π(g)
            weights = sets.metric(self.subproblem.sigma) * self.model.violations(point.g)
        return diagnosis.is_locally_infeasible(self.subproblem, point.x, point.g, weights)

    def raise_penalties(self, threshold: float, factor: float) -> bool:
        """On the rows whose error is above the threshold. False if none could still grow."""
        subproblem = self.subproblem
        raised = raise_penalties(
            subproblem.sigma, self.errors, threshold, factor, self.schedule.max_penalty,
            self.scaling.penalty,
        )  # fmt: skip
        if raised:
            subproblem.forget()
        return raised

    def infeasible(self) -> Stop:
        return Stop(Status.INFEASIBLE, "converged to a local minimum of the violation")
