"""Time one solver on one problem, and measure its answer by the routine that all share."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from alm import adapter
from alm._typing import Vector
from alm.interfaces.comparison.ipopt_reference import Answer, Ipopt, Unsupported
from alm.interfaces.comparison.table import Run
from alm.kkt import certify
from alm.limits import Limits
from alm.model import Model
from alm.modeling.casadi.graph import Graph
from alm.modeling.tape.functions import TapeFunctions
from alm.problem import Problem
from alm.result import KKT
from alm.solver import Solver

# A first call pays for cold caches, so quick solves are repeated and the fastest counts.
REPEATS, REPEAT_SECONDS = 3, 0.3
# A reported success counts if the violation is at most this, or 100 times the tolerance.
FEASIBLE = 1e-6


@dataclass(frozen=True)
class Entrant:
    label: str
    options: dict[str, Any] | None  # of `alm.Solver`, or None for IPOPT
    tol: float
    max_time: float
    ipopt_options: dict[str, Any] = field(default_factory=dict)
    multipliers: dict[str, Vector] = field(default_factory=dict)  # lam_g0 and lam_x0


def run(name: str, problem: Problem, entrant: Entrant) -> Run:
    if entrant.options is None:
        ca.has_nlpsol("ipopt")  # loads the library before the clock starts
    try:
        with np.errstate(all="ignore"):
            started = time.perf_counter()
            solve = _set_up(_without_derivatives(problem), entrant)
            setup_time, times = time.perf_counter() - started, list[float]()
            while len(times) < REPEATS and sum(times) < REPEAT_SECONDS:
                started = time.perf_counter()
                answer = solve()
                times.append(time.perf_counter() - started)
            objective, kkt = _measured(problem, answer, entrant.tol)
    except Unsupported as error:
        return Run(name, entrant.label, "UNSUPPORTED", message=str(error))
    message = answer.message
    solved = answer.success and kkt.feasibility <= max(FEASIBLE, 100 * entrant.tol)
    if answer.success and not solved:
        message = f"reported success with a violation of {kkt.feasibility:.1e}"
    return Run(
        name, entrant.label, answer.status, solved, objective,
        kkt.stationarity, kkt.feasibility, kkt.complementarity, math.nan, answer.iterations,
        setup_time, min(times), message, answer.x,
    )  # fmt: skip


def _without_derivatives(problem: Problem) -> Problem:
    """A graph keeps the derivatives that it has built, which would favour the later solvers."""
    graph = adapter.functions(problem)
    if isinstance(graph, Graph):
        graph = Graph(graph.x, graph.p, graph.f, graph.g, graph.linear, graph.compile)
    elif isinstance(graph, TapeFunctions):
        graph = TapeFunctions(graph.plans.circuit)
    return adapter.with_functions(problem, graph)


def _set_up(problem: Problem, entrant: Entrant) -> Callable[[], Answer]:
    if entrant.options is None:
        limits = entrant.tol, entrant.max_time
        return Ipopt(problem, *limits, entrant.ipopt_options, entrant.multipliers).solve
    options = {"tol": entrant.tol, "max_time": entrant.max_time} | entrant.options
    try:
        solver = Solver(problem, **options)
    except ValueError as refusal:  # the options are valid, so the method does not fit the problem
        raise Unsupported(str(refusal)) from None

    def solve() -> Answer:
        r = solver.solve(y0=entrant.multipliers.get("lam_g0"))
        return Answer(r.x, r.y, r.z, r.success, r.status.name, r.message, r.stats.iterations)

    return solve


def _measured(problem: Problem, answer: Answer, tol: float) -> tuple[float, KKT]:
    """The objective and the residuals at the point exactly as it was returned.

    An interior method stops just short of a bound, or just past it. The certificate wants the
    point on it, so the bound moves to the point, and the gap counts as it does for a row.
    """
    x, z, (lower, upper) = answer.x, answer.z, problem.bounds
    size = np.maximum(1.0, np.abs(x))
    inside = np.where(z > 0, upper - x, x - lower) / size
    held = inside < np.abs(z)
    box = (
        np.where(held & (z < 0), x, np.minimum(lower, x)),
        np.where(held & (z > 0), x, np.maximum(upper, x)),
    )
    model = Model(problem)
    if problem.regularizer is not None:  # z holds its subgradient too, and only we get this far
        box, held = problem.bounds, np.zeros(problem.n, dtype=bool)
    model.begin(problem.p, box, problem.constraint_bounds)
    point = certify(model, x, answer.y, Limits(tol))
    outside = np.maximum(lower - x, x - upper) / size
    kkt = KKT(
        point.kkt.stationarity,
        float(outside.max(initial=point.kkt.feasibility)),
        float(inside.max(initial=point.kkt.complementarity, where=held)),
    )
    return -point.f if problem.maximize else point.f, kkt
