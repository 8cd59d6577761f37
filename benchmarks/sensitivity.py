"""The time of all sensitivities beside that of one solve, and their error against differences."""

import time

import casadi as ca
import numpy as np

import alm
from alm.modeling import from_casadi

STEP = 1e-5


def pendulum(stages: int) -> alm.Problem:
    """Brake a pendulum with a bounded torque. p is its start, damping and weight."""
    states, torques, p = ca.SX.sym("x", 2, stages + 1), ca.SX.sym("u", stages), ca.SX.sym("p", 4)
    angle, speed, h = states[0, :].T, states[1, :].T, 4 / stages
    rows = [
        states[:, 0] - p[:2],
        ca.diff(angle) - h * speed[1:],
        ca.diff(speed) - h * (torques - p[2] * speed[1:] - ca.sin(angle[1:])),
    ]
    limits = np.r_[np.full(states.numel(), np.inf), np.full(stages, 0.4)]
    cost = ca.sumsqr(states) + p[3] * ca.sumsqr(torques)
    data = {"bounds": (-limits, limits), "constraint_bounds": (0, 0), "p0": [2, 0.5, 0.1, 0.2]}
    return from_casadi([states, torques], cost, rows, p, **data)


def seconds(work, *arguments) -> float:
    started = time.process_time()
    work(*arguments)
    return time.process_time() - started


def measure(stages: int) -> str:
    """Each time is the least of five, each on a new solver that has solved once."""
    problem, times = pendulum(stages), []
    for _ in range(5):
        solver = alm.Solver(problem)
        result = solver.solve()
        times.append([seconds(solver.solve), *(seconds(solver.sensitivity, result) for _ in "12")])
    solve, first, later = np.min(times, axis=0)
    exact = alm.Solver(problem, tol=1e-12)
    ahead, behind = (
        np.column_stack([exact.solve(problem.p + step, warm=result).x for step in side * np.eye(4)])
        for side in (STEP, -STEP)
    )
    error = np.abs(solver.sensitivity(result).dx_dp - (ahead - behind) / (2 * STEP)).max()
    return (
        f"| {problem.n} | {1e3 * solve:.2f} | {first / solve:.2f} | {later / solve:.2f} "
        f"| {error:.0e} |"
    )


if __name__ == "__main__":
    print("| Variables | Solve, ms | First call | Later calls | Error |\n|--:|--:|--:|--:|--:|")
    for stages in (10, 100, 1000, 10_000):
        print(measure(stages))
