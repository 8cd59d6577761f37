"""Limits, reporting and the best point of one solve."""

import contextlib
import math
import time
from collections.abc import Callable

import numpy as np

from alm import display
from alm._typing import Vector
from alm.inner.base import Step
from alm.kkt import Certificate, certify
from alm.options import Options
from alm.outer.diagnosis import NEARLY_FEASIBLE, worst_rows
from alm.outer.start import Tuning
from alm.result import KKT, Iteration, Result, Stats, Status
from alm.subproblem import Subproblem

MAX_HISTORY = 10_000  # rows; a longer history keeps every second one


class Stop(Exception):
    """Ends the solve from any depth."""

    def __init__(self, status: Status, message: str, at_round_off: bool = False) -> None:
        self.status, self.message, self.at_round_off = status, message, at_round_off


class Supervisor:
    def __init__(self, subproblem: Subproblem, options: Options, setup_time: float) -> None:
        self.subproblem, self.model, self.options = subproblem, subproblem.model, options
        self.setup_time, self.started = setup_time, time.perf_counter()
        limit = math.inf if options.max_time is None else options.max_time
        subproblem.tol = options.tol
        subproblem.deadline = self.started + limit
        self.max_iter = math.inf if options.max_iter is None else options.max_iter
        self.iterations = self.outer_iterations = 0
        self.methods: list[str] = []
        self.history: list[Iteration] = []
        self.stride = 1
        self.best: Certificate | None = None
        self.nearest: Certificate | None = None  # by its KKT error alone
        self.least_violation = math.inf
        self.tuning: Tuning | None = None
        self.latest: Step | None = None
        self.sign = -1.0 if self.model.problem.maximize else 1.0

    def run(self, strategy: Callable[[], Stop]) -> Result:
        try:
            ending = strategy()
        except Stop as stop:
            ending = stop
            self.certify_latest()
        return self.result(ending)

    def interrupted(self) -> Result:
        with contextlib.suppress(KeyboardInterrupt):
            self.certify_latest()
        return self.result(Stop(Status.INTERRUPTED, "interrupted from the keyboard"))

    def begin_method(self, name: str) -> None:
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
            raise self.out_of_iterations()
        if time.perf_counter() >= self.subproblem.deadline:
            raise Stop(Status.MAX_TIME, f"reached the time limit of {self.options.max_time:g} s")

    def out_of_iterations(self) -> Stop:
        return Stop(Status.MAX_ITER, f"reached the limit of {self.iterations} iterations")

    def certify(self, x: Vector, y: Vector) -> Certificate:
        """Measure a point in the user's variables, and keep it if it is the best so far."""
        certificate = certify(self.model, x, y, self.options.tol)
        self.least_violation = min(self.least_violation, certificate.kkt.feasibility)
        if self.nearest is None or certificate.kkt.error < self.nearest.kkt.error:
            self.nearest = certificate
        if self.best is None or self.is_better(certificate, self.best):
            self.keep(certificate)
        return certificate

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
            self.model.scaling, subproblem.sigma.copy(), subproblem.step_size, subproblem.scale
        )

    def is_better(self, new: Certificate, old: Certificate) -> bool:
        """Solutions come first, then feasible points by objective, then the least violation."""
        if old.strict.error <= self.options.tol >= new.strict.error:
            return new.f < old.f
        return self.rank(new) <= self.rank(old)

    def rank(self, certificate: Certificate) -> tuple[int, float]:
        kkt, error = certificate.kkt, certificate.error
        if error <= self.options.tol:
            return 0, certificate.strict.error
        if error <= self.options.acceptable_tol:
            return 1, error
        if kkt.error == math.inf:
            return 4, 0.0
        return (2, certificate.f) if kkt.feasibility <= NEARLY_FEASIBLE else (3, kkt.feasibility)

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
        elif best.kkt.feasibility > options.tol and status is not Status.UNBOUNDED:
            message += f"; {worst_rows(self.model, best.g)}"
        stats = Stats(
            "+".join(self.methods), self.iterations, self.outer_iterations, counts["function"],
            counts["gradient"] + counts["jacobian"], counts["jacobian"], counts["hessian"],
            counts["hessian_product"], counts["prox"], counts["factorization"], self.setup_time,
            time.perf_counter() - self.started,
        )  # fmt: skip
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
