"""A sweep on two workers against one, and the memory of many warm solves.

    python benchmarks/sweeps.py [speed | memory]

The times of the sweep include starting the workers. It needs two idle cores, and psutil, which
the extra `test` installs.
"""

import argparse
import gc
import time

import casadi as ca
import numpy as np
import psutil

import alm
from alm.interfaces import solve_many
from alm.modeling import from_casadi

SOLVES, SOLVE_TIME, WARM_SOLVES = 1000, 0.010, 100_000


def pendulum(steps):
    """Bring a pendulum to rest from the angle p, with a limited torque."""
    angle, speed, torque = (ca.SX.sym(name, steps) for name in ("angle", "speed", "torque"))
    p, h = ca.SX.sym("p"), 4 / steps
    rows = [
        angle - ca.vertcat(p, angle[:-1]) - h * speed,
        speed - ca.vertcat(0, speed[:-1]) - h * (torque - ca.sin(angle)),
    ]
    limit = np.repeat([np.inf, np.inf, 0.5], steps)
    x = ca.vertcat(angle, speed, torque)
    return from_casadi(
        x, h * ca.sumsqr(x), rows, p, bounds=(-limit, limit), constraint_bounds=(0, 0)
    )


def seconds(function, *arguments, **keywords):
    started = time.perf_counter()
    outcome = function(*arguments, **keywords)
    return time.perf_counter() - started, outcome


def speed():
    angles, steps = np.linspace(0.8, 1.6, SOLVES), 20
    while True:  # grow the problem until a solve takes about 10 ms on this machine
        solver = alm.Solver(problem := pendulum(steps))
        each = np.mean([min(seconds(solver.solve, p)[0] for _ in range(3)) for p in angles[::200]])
        if each > 0.9 * SOLVE_TIME:
            break
        steps = round(1.2 * steps)
    print(f"{SOLVES} solves of {problem.n} variables, {1000 * each:.1f} ms each")
    times = []
    for workers in (1, 2):
        elapsed, results = seconds(solve_many, problem, p=angles, workers=workers)
        times.append(elapsed)
        print(f"workers={workers}: {elapsed:.2f} s, {sum(r.success for r in results)} solved")
    print(f"two workers are {times[0] / times[1]:.2f} times as fast as one")


def memory():
    solver = alm.Solver(pendulum(5))
    result, solved, sizes = solver.solve(1.0), 0, []
    for count in (1000, WARM_SOLVES):  # the first thousand fill the allocator's pools
        for k in range(count):
            result = solver.solve(1 + 0.3 * np.sin(k / 50), warm=result)
            solved += count == WARM_SOLVES and result.success
        gc.collect()
        sizes.append(psutil.Process().memory_info().rss / 1e6)
    print(
        f"{WARM_SOLVES:,} warm solves, {solved:,} solved: memory grew {sizes[1] - sizes[0]:.2f} MB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=("speed", "memory"))
    part = parser.parse_args().part
    for measure in (speed, memory):
        if part in (None, measure.__name__):
            measure()
