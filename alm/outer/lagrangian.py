"""The augmented Lagrangian outer loop: solve a subproblem, then update y, Σ and the tolerance."""

import enum
import math

import numpy as np

from alm._kernels.vectors import assign, dot, norm_inf
from alm._typing import Vector
from alm.inner.base import InnerSolver, Step
from alm.kkt import Certificate
from alm.outer import diagnosis
from alm.outer.equilibration import equilibrate
from alm.outer.start import Start
from alm.outer.supervisor import Stop, Supervisor
from alm.result import Status

MAX_MULTIPLIER = 1e14  # the safeguard on y, in scaled units
MAX_IDLE_OUTER = 12  # outer iterations without a new best KKT error, at the largest penalty
FIRST_RESCALING = 100  # iterations; the wait doubles each time


class Ending(enum.Enum):
    """Why a subproblem was left."""

    SOLVED = enum.auto()  # the whole problem
    CONVERGED = enum.auto()
    STALLED = enum.auto()
    DIVERGED = enum.auto()
    SLOW = enum.auto()
    OVER_BUDGET = enum.auto()


class AugmentedLagrangian:
    """One attempt on the problem with one inner solver."""

    def __init__(self, supervisor: Supervisor, inner: InnerSolver, budget: float = math.inf) -> None:
        self.supervisor, self.inner = supervisor, inner
        self.subproblem, self.model = supervisor.subproblem, supervisor.model
        self.schedule, self.tol = inner._schedule(self.subproblem), supervisor.options.tol
        if supervisor.options.max_iter is None:
            budget = min(budget, self.schedule.max_iter)
        self.last_iteration = supervisor.iterations + budget
        self.rescaling_wait = FIRST_RESCALING if supervisor.options.scaling else math.inf
        self.next_rescaling = supervisor.iterations + self.rescaling_wait
        self.point: Certificate
        self.step: Step

    def run(self, start: Start) -> Stop:
        subproblem, supervisor = self.subproblem, self.supervisor
        supervisor.begin_method(self.inner.name)
        x = self.initialise(start)
        violation, best_error, idle, stalls, infeasible = math.inf, math.inf, 0, 0, 0
        while True:
            ending = self.solve_subproblem(x)
            point = self.point
            if ending is Ending.SOLVED:
                return Stop(Status.STALLED, "")  # the certificate has the last word
            if ending is Ending.OVER_BUDGET:
                return Stop(Status.MAX_ITER, f"reached the limit of {supervisor.iterations} iterations")
            if ending is Ending.DIVERGED:
                if diagnosis.is_feasible_far_out(self.model, point.x, point.g, 1e-6):
                    supervisor.keep(point)
                    return Stop(Status.UNBOUNDED, "the objective has no bound on the feasible set")
                if not self.raise_penalties(np.ones(self.model.m, dtype=bool), 100.0):
                    return Stop(Status.STALLED, "the iterates diverge outside the feasible set")
                continue
            x = subproblem.from_user(point.x)
            if ending is Ending.SLOW:
                x = equilibrate(subproblem, x)
                continue

            errors = self.row_errors()
            violation, before = norm_inf(errors), violation
            unsolved = point.strict.feasibility > self.tol or point.strict.complementarity > self.tol
            stuck = point.kkt.feasibility > supervisor.options.acceptable_tol and violation > 0.9 * before
            proven = stuck and diagnosis.is_locally_infeasible(self.model, point.x, point.g, self.estimate)
            infeasible = infeasible + 1 if proven else 0
            if infeasible == 2:
                if supervisor.rank(supervisor.best or point)[0] > 2:
                    supervisor.keep(point)
                return Stop(Status.INFEASIBLE, "converged to a local minimum of the violation")

            improved = point.strict.error < 0.9 * best_error
            best_error = min(best_error, point.strict.error)
            stalls = 0 if improved else stalls + (ending is Ending.STALLED)
            self.update_multipliers()
            raised = False
            if unsolved and violation > self.schedule.contraction * before:
                rows = errors > self.schedule.contraction * min(before, violation) * 0.1
                raised = self.raise_penalties(rows, self.schedule.growth)
            idle = 0 if improved or raised else idle + 1
            if stalls >= (1 if self.schedule.tolerance == 0 else 3) or idle > MAX_IDLE_OUTER + 10 * (ending is Ending.CONVERGED) or (ending is Ending.STALLED and self.schedule.tolerance == 0):
                return Stop(Status.STALLED, f"no more progress at a KKT error of {point.kkt.error:.1e}")
            self.tighten(violation)
            supervisor.outer_iterations += 1

    def initialise(self, start: Start) -> Vector:
        subproblem, schedule, scaling = self.subproblem, self.schedule, self.model.scaling
        subproblem.attempt += 1
        subproblem.updates_multipliers = schedule.tolerance > 0
        subproblem.y[:] = 0.0 if start.y is None else start.y
        subproblem.tolerance = schedule.tolerance * scaling.objective
        tuning = start.tuning
        subproblem.rescale(tuning.variable_scale if tuning and schedule.rescale else None)
        subproblem.step_size = tuning.step_size if tuning else 0.0
        if tuning:
            np.minimum(tuning.penalties, schedule.max_penalty * scaling.penalty, out=subproblem.sigma)
        elif self.model.m:
            np.multiply(scaling.penalty, self.first_penalty(start.x), out=subproblem.sigma)
        self.supervisor.latest = None
        return subproblem.from_user(start.x)

    def first_penalty(self, x: Vector) -> float:
        """Balance the penalty term against the objective at the start."""
        if self.supervisor.options.initial_penalty is not None:
            return self.supervisor.options.initial_penalty
        oracle, schedule, scaling = self.model.oracle, self.schedule, self.model.scaling
        oracle.move_to(x)
        size = max(1.0, abs(oracle.values()) / scaling.objective)
        violations = scaling.rows * self.model.violations(oracle.g)
        penalty = schedule.penalty * size / max(1.0, dot(violations, violations) / 2)
        return min(max(penalty, schedule.least_penalty), schedule.first_penalty_limit)

    def solve_subproblem(self, x: Vector) -> Ending:
        """Run the inner solver, and leave its last step and certificate in `step` and `point`."""
        subproblem, supervisor, unit = self.subproblem, self.supervisor, self.model.scaling.objective
        self.step = Step(x, math.nan, math.inf)
        ending, certified = Ending.STALLED, False
        merit = residual = math.inf
        idle, probe_level = 0, -math.inf
        for count, step in enumerate(self.inner.iterate(subproblem, x.copy())):
            self.step, certified = step, False
            supervisor.observe(step, is_start=count == 0)
            converged = step.residual <= subproblem.tolerance
            if converged or (step.multipliers is not None and step.residual <= 1e4 * self.tol * max(unit, 1.0)):
                self.point, certified = supervisor.certify_step(step), True
                if self.point.strict.error <= self.tol:
                    return Ending.SOLVED
            supervisor.check_limits()
            if supervisor.iterations >= self.last_iteration:
                ending = Ending.OVER_BUDGET
                break
            if converged:
                if self.model.m or step.residual == 0:
                    return Ending.CONVERGED
                self.tighten(0.0)  # without rows the subproblem stays, and the method runs on

            if count == 0:
                probe_level = step.merit - 1e3 * (unit + abs(step.merit))
            elif step.merit < probe_level:
                probe_level = step.merit - 30 * abs(step.merit)
                if (far := diagnosis.follow_ray(subproblem, x, step.x, diagnosis.UNBOUNDED_BELOW * max(unit, 1.0))) is not None:
                    self.step = Step(far, step.merit, step.residual)
                    ending, certified = Ending.DIVERGED, False
                    break

            idle += 1
            if step.merit < merit - 1e2 * subproblem.noise(step.merit):
                merit, idle = step.merit, 0
            if step.residual < 0.8 * residual:
                residual, idle = step.residual, 0
            if idle > self.schedule.patience:
                break
            if self.schedule.rescale and supervisor.iterations >= self.next_rescaling:
                self.rescaling_wait *= 2
                self.next_rescaling = supervisor.iterations + self.rescaling_wait
                ending = Ending.SLOW
                break
        if not certified:
            self.point = supervisor.certify_step(self.step)
        supervisor.latest = None
        return Ending.SOLVED if self.point.strict.error <= self.tol else ending

    def row_errors(self) -> Vector:
        """|g − Π(g + Σ⁻¹y)| in scaled units, which measures feasibility and complementarity."""
        subproblem = self.subproblem
        subproblem.value(self.step.x)
        self.estimate = subproblem.y_hat if self.step.multipliers is None else self.step.multipliers
        shift, g = subproblem.y / subproblem.sigma, self.point.g
        errors = np.minimum(np.maximum(-shift, g - self.model.row_upper), g - self.model.row_lower)
        return np.abs(errors) * self.model.scaling.rows  # type: ignore[no-any-return]

    def update_multipliers(self) -> None:
        model = self.model
        limit = MAX_MULTIPLIER * model.scaling.objective * model.scaling.rows
        lower = np.where(model.row_lower > -np.inf, -limit, 0.0)
        upper = np.where(model.row_upper < np.inf, limit, 0.0)
        assign(self.subproblem.y, np.minimum(np.maximum(self.estimate, lower), upper))

    def raise_penalties(self, rows: np.ndarray, factor: float) -> bool:
        """Returns whether any penalty could still grow."""
        subproblem = self.subproblem
        limit = self.schedule.max_penalty * self.model.scaling.penalty
        raised = np.where(rows, np.minimum(factor * subproblem.sigma, limit), 0.0)
        if not assign(subproblem.sigma, np.maximum(subproblem.sigma, raised)):
            return False
        subproblem.epoch += 1
        return True

    def tighten(self, violation: float) -> None:
        """Let the tolerance follow the violation, but no further than the certificate needs."""
        subproblem, stationarity = self.subproblem, self.point.strict.stationarity
        tolerance, unit = subproblem.tolerance, self.model.scaling.objective
        wanted = min(0.5 * tolerance, max(0.1 * violation * unit, self.schedule.tightening * tolerance))
        needed = 0.3 * self.tol * self.model.scaling.floor
        if stationarity > self.tol:
            needed = min(needed, 0.3 * self.step.residual)
        subproblem.tolerance = min(tolerance, max(wanted, needed))
