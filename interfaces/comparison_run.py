"""Time one solver on one problem, and measure its answer by the routine that all share."""

import copy
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from alm._typing import Vector
from alm.interfaces.comparison_table import Run
from alm.interfaces.ipopt_reference import Ipopt
from alm.kkt import Certificate, certify
from alm.model import Model
from alm.modeling.graph import Graph
from alm.problem import Problem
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


class _Answer(NamedTuple):
    x: Vector
    y: Vector
    z: Vector
    success: bool
    status: str
    message: str
    iterations: int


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
            point = _measured(problem, answer, entrant.tol)
    except NotImplementedError as error:
        return Run(name, entrant.label, "UNSUPPORTED", message=str(error))
    kkt, message = point.kkt, answer.message
    solved = answer.success and kkt.feasibility <= max(FEASIBLE, 100 * entrant.tol)
    if answer.success and not solved:
        message = f"reported success with a violation of {kkt.feasibility:.1e}"
    return Run(
        name, entrant.label, answer.status, solved, -point.f if problem.maximize else point.f,
        kkt.stationarity, kkt.feasibility, kkt.complementarity, math.nan, answer.iterations,
        setup_time, min(times), message, answer.x,
    )  # fmt: skip


def _without_derivatives(problem: Problem) -> Problem:
    """A graph keeps the derivatives that it has built, which would favour the later solvers."""
    problem, graph = copy.copy(problem), problem._functions
    if isinstance(graph, Graph):
        problem._functions = Graph(graph.x, graph.p, graph.f, graph.g, graph.linear, graph.compile)
    return problem


def _set_up(problem: Problem, entrant: Entrant) -> Callable[[], _Answer]:
    if entrant.options is None:
        ipopt = Ipopt(problem, problem.p, entrant.tol, entrant.max_time)

        def solve_with_ipopt() -> _Answer:
            x, y, z, stats = ipopt.solve()
            status, iterations = stats["return_status"], stats.get("iter_count", 0)
            if status == "NonIpopt_Exception_Thrown":  # how it reports Ctrl-C
                raise KeyboardInterrupt
            return _Answer(x, y, z, stats["success"], status, "", iterations)

        return solve_with_ipopt
    solver = Solver(problem, **{"tol": entrant.tol, "max_time": entrant.max_time} | entrant.options)

    def solve() -> _Answer:
        r = solver.solve()
        return _Answer(r.x, r.y, r.z, r.success, r.status.name, r.message, r.stats.iterations)

    return solve


def _measured(problem: Problem, answer: _Answer, tol: float) -> Certificate:
    """The certificate of the point, or of the point on its active bounds if that is better.

    An interior method stops just short of a bound, where no multiplier of it would be allowed.
    """
    model = Model(problem)
    model.begin(problem.p, problem.bounds, problem.constraint_bounds)
    x, z = answer.x, answer.z
    bound = np.where(z > 0, model.upper, model.lower)
    near = np.abs(x - bound) < np.minimum(np.abs(z), math.sqrt(tol) * np.maximum(1, np.abs(x)))
    points = (certify(model, point, answer.y, tol) for point in (x, np.where(near, bound, x)))
    return min(points, key=lambda point: point.kkt.error)
