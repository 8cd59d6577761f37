"""One solve: its limits, its counters, its reports and its best point."""

import contextlib
import math
import time
from collections.abc import Callable

import numpy as np

from alm import display
from alm._kernels.vectors import dot
from alm._typing import Vector
from alm.inner.base import Step, Stop
from alm.kkt import Certificate, certify
from alm.limits import Limits
from alm.options import Options
from alm.outer.explanation import explain
from alm.presolve import Presolve
from alm.result import KKT, Iteration, Result, Stats, Status
from alm.start import Tuning
from alm.subproblem import Subproblem

MAX_HISTORY = 10_000  # rows; a longer history keeps every second one


class Run:
    def __init__(self, subproblem: Subproblem, options: Options, setup_time: float) -> None:
        self.subproblem, self.model, self.options = subproblem, subproblem.model, options
        self.setup_time, self.started = setup_time, time.perf_counter()
        deadline = math.inf if options.max_time is None else self.started + options.max_time
        self.limits = Limits(options.tol, options.feasibility_tol, deadline)
        self.max_iter = options.max_iter or 0
        self.iterations = self.outer_iterations = 0
        self.methods: list[str] = []
        self.history: list[Iteration] = []
        self.stride = 1
        self.origin = self.model.problem.x0  # where the first attempt starts
        self.presolve: Presolve | None = None
        self.best: Certificate | None = None
        self.nearest: Certificate | None = None  # by its KKT error alone
        self.lowest: Certificate | None = None  # among the points that are feasible to `tol`
        self.least_violation, self.has_returned = math.inf, False  # to `lowest`
        self.tuning: Tuning | None = None
        self.latest: Step | None = None
        self.sign = -1.0 if self.model.problem.maximize else 1.0

    def finish(self, strategy: Callable[["Run"], Stop]) -> Result:
        try:
            ending = strategy(self)
        except Stop as stop:
            ending = stop
            self.certify_latest()
        return self.result(ending)

    def interrupted(self) -> Result:
        with contextlib.suppress(KeyboardInterrupt):
            self.certify_latest()
        return self.result(Stop(Status.INTERRUPTED, "interrupted from the keyboard"))

    def begin_method(self, name: str, max_iter: int) -> None:
        """Without a limit from the user, each method adds its own to that of the solve."""
        if self.options.max_iter is None:
            self.max_iter += max_iter
        if self.methods[-1:] != [name]:
            self.methods.append(name)

    def observe(self, step: Step, is_start: bool) -> None:
        """Count and report a step. The start of a later subproblem is not an iteration."""
        self.latest = step
        if self.model.term is not None:
            self.model.term.accept(step.x)
        if is_start and self.history:
            return
        self.iterations += not is_start
        subproblem, options = self.subproblem, self.options
        row = Iteration(
            self.iterations, self.outer_iterations, self.methods[-1],
            self.sign * (subproblem.oracle.f + subproblem.regularizer(step.x)), step.merit,
            step.residual, subproblem.violation, time.perf_counter() - self.started,
        )  # fmt: skip
        if self.iterations % self.stride == 0:
            self.history.append(row)
            if len(self.history) > MAX_HISTORY:
                self.history, self.stride = self.history[::2], 2 * self.stride
        if options.verbose:
            display.show_iteration(row)
        if options.callback and options.callback(row._replace(x=subproblem.to_user(step.x))):
            raise Stop(Status.INTERRUPTED, "stopped by the callback")

    def check_limits(self) -> None:
        if self.iterations >= self.max_iter:
            raise Stop(Status.MAX_ITER, f"reached the limit of {self.iterations} iterations")
        if time.perf_counter() >= self.limits.deadline:
            raise Stop(Status.MAX_TIME, f"reached the time limit of {self.options.max_time:g} s")

    def measure(self, x: Vector, y: Vector) -> Certificate:
        """Of a point in the user's variables."""
        return certify(self.model, x, y, self.limits, self.subproblem.scaling)

    def certify(self, x: Vector, y: Vector) -> Certificate:
        """Measure a point, and keep it if it is the best so far."""
        point = self.measure(x, y)
        self.least_violation = min(self.least_violation, point.kkt.feasibility)
        if self.nearest is None or point.kkt.error < self.nearest.kkt.error:
            self.nearest = point
        if point.strict.feasibility <= self.options.tol and not (
            self.lowest is not None and self.lowest.f <= point.f
        ):
            self.lowest = point
        if self.best is None or self.is_better(point, self.best):
            self.keep(point)
        return point

    def settle_on_bounds(self, point: Certificate) -> None:
        """A barrier leaves active bounds a hair away. Prefer them exact, if that passes too."""
        model = self.model
        bound = np.where(point.z > 0, model.upper, model.lower)
        held = (np.abs(point.z) > model.l1) & (point.x != bound)
        if point is self.best and model.term is None and held.any():
            exact = self.measure(np.where(held, bound, point.x), point.y)
            if exact.is_final(self.options.tol):
                self.keep(exact)

    def certify_step(self, step: Step) -> Certificate:
        subproblem, y = self.subproblem, step.multipliers
        if y is None:
            subproblem.value(step.x)
            y = subproblem.y_hat
        return self.certify(subproblem.to_user(step.x), y)

    def certify_latest(self) -> None:
        if self.latest is not None:
            self.certify_step(self.latest)

    def keep(self, certificate: Certificate) -> None:
        subproblem, self.best = self.subproblem, certificate
        self.tuning = Tuning(
            subproblem.scaling, subproblem.sigma.copy(), subproblem.step_size, subproblem.scale
        )

    def is_lower(self, new: Certificate, old: Certificate) -> bool:
        """By more than its violation, or the tolerances near one solution, could explain."""
        margin = 100 * max(self.options.tol, self.options.acceptable_tol)
        target = old.f - margin * max(abs(old.f), self.subproblem.scaling.floor)
        if not new.f < target:
            return False
        return new.f + 2 * dot(abs(new.y), abs(self.model.violations(new.g))) < target

    def is_better(self, new: Certificate, old: Certificate) -> bool:
        """Solutions come first, then feasible points by objective, then the least violation."""
        ranks = self.rank(new), self.rank(old)
        if ranks[0][0] == ranks[1][0] <= 1:
            if self.is_lower(new, old) or self.is_lower(old, new):
                return new.f < old.f
            if new.is_final(self.options.tol) and old.is_final(self.options.tol):
                return new.f < old.f
        return ranks[0] <= ranks[1]

    def rank(self, point: Certificate) -> tuple[int, float]:
        kkt, error = point.kkt, point.error
        if error <= self.options.tol:
            return 0, max(point.strict.error, point.raw_feasibility / 10)
        if error <= self.options.acceptable_tol:
            return 1, max(error, point.raw_feasibility)
        if kkt.error == math.inf:
            return 4, 0.0
        return (2, point.f) if point.is_feasible else (3, kkt.feasibility)

    def result(self, ending: Stop) -> Result:
        options, counts, best = self.options, self.model.oracle.counts, self.best or self.unknown()
        status, message = ending.status, ending.message
        if status is not Status.UNBOUNDED and status is not Status.INTERRUPTED:
            stalled = status is not Status.MAX_ITER and status is not Status.MAX_TIME
            status = best.grant(options.tol, options.acceptable_tol, stalled) or status
        if status is Status.SOLVED:
            message = f"the KKT conditions hold to {options.tol:g}"
        elif status is Status.ACCEPTABLE:
            message = f"progress stopped at a KKT error of {best.kkt.error:.1e}"
        elif status is not Status.UNBOUNDED:
            clauses = explain(self.subproblem, self.presolve, best, status, self.iterations)
            message = "; ".join([message, *clauses])
        stats = Stats(
            "+".join(self.methods), self.iterations, self.outer_iterations, counts["function"],
            counts["gradient"] + counts["jacobian"], counts["jacobian"], counts["hessian"],
            counts["hessian_product"], counts["prox"], counts["factorization"], self.setup_time,
            time.perf_counter() - self.started,
        )  # fmt: skip
        if self.presolve is not None:
            best = self.presolve.restored(best)
        y = best.y if best.kkt.error < math.inf else np.nan_to_num(best.y, posinf=0.0, neginf=0.0)
        result = Result(
            best.x, self.sign * best.f, best.g, y, best.z, status, message, best.kkt, stats,
            tuple(self.history), _tuning=self.tuning,
        )  # fmt: skip
        if options.verbose:
            print(f"\n{result}")
        return result

    def unknown(self) -> Certificate:
        """Stands in when an interrupt came before the first evaluation was done."""
        model, kkt = self.model, KKT(math.nan, math.nan, math.nan)
        x = np.clip(model.problem.x0, model.lower, model.upper)
        g, y, z = np.full(model.m, math.nan), np.zeros(model.m), np.zeros(model.n)
        return Certificate(x, math.nan, g, y, z, kkt, kkt)
