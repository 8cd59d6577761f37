"""Closed-loop step times on the plants of examples/mpc_*.py, at a tolerance of 1e-8.

python benchmarks/mpc.py horizons quadcopter --inner auto pantr   warm and cold, N = 10 to 60
python benchmarks/mpc.py fatrop quadcopter    compile=False against compiled Fatrop
python benchmarks/mpc.py growth quadcopter    the time of an iteration at N and at 10 N
python benchmarks/mpc.py deadline quadcopter  by how much a deadline is overrun
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import contextlib
import runpy
import tempfile
import time
from pathlib import Path

import casadi as ca
import numpy as np

from alm import Status
from alm.interfaces import MPC, simulate

STEPS = 60
STARTS = {"quadcopter": "START", "chain": "stretched", "cart_pole": "HANGING"}
CLOCKS = {"wall": time.perf_counter, "cpu": time.thread_time}


def timed(clock, function, *arguments, **keywords):
    started = clock()
    answer = function(*arguments, **keywords)
    return 1e3 * (clock() - started), answer


def horizons(build, start, arguments, clock):
    print("inner                N  shooting  warm mean / worst ms   cold mean / worst ms  failed")
    for inner in arguments.inner:
        for horizon in range(10, 61, 10):
            mpc = MPC(build(horizon), inner=inner, compile=True)
            states = simulate(mpc, start, STEPS).states[:-1]
            mpc.reset()
            warm, cold = [timed(clock, mpc.step, state) for state in states], []
            for state in states:
                mpc.reset()
                cold.append(timed(clock, mpc.step, state))
            row = f"{inner:18} {horizon:3}  {mpc.shooting:8}"
            for times in ([t for t, _ in steps] for steps in (warm, cold)):
                row += f"  {np.mean(times):9.2f} / {max(times):8.2f} "
            print(row, f"{sum(not step.result.success for _, step in warm + cold):6}", flush=True)


def fatrop_controller(ocp, start):
    """Multiple shooting with compiled stage functions, from the shifted last solution."""
    nx, nu, horizon = ocp.n_states, ocp.n_inputs, ocp.horizon
    x, u, p = ca.SX.sym("x", nx), ca.SX.sym("u", nu), ocp.parameters or []
    advance = ca.Function("advance", [x, u], [ocp.successor(x, u, p)], {"cse": True})
    free, limits = np.full(nx, np.inf), ocp.limits
    box = limits.get("state_bounds")
    given, states = ca.MX.sym("given", nx), [ca.MX.sym("x", nx) for _ in range(horizon + 1)]
    cost, variables, rows = ocp.call("terminal_cost", p, states[-1]), [], []
    for k, state in enumerate(states):
        variables.append((state, box.lower, box.upper) if box and k else (state, -free, free))
        if k < horizon:
            variables.append((control := ca.MX.sym("u", nu), *ocp.input_box))
            cost += ocp.call("stage_cost", p, state, control)
            rows.append((states[k + 1] - advance(state, control), np.zeros(nx), np.zeros(nx)))
        if k == 0:
            rows.append((state - given, np.zeros(nx), np.zeros(nx)))
        elif limit := limits.get("state_constraint"):
            rows.append((ocp.call("state_constraint", p, state), limit.lower, limit.upper))
    w, lbx, ubx = (ca.vertcat(*column) for column in zip(*variables, strict=True))
    g, lbg, ubg = (ca.vertcat(*column) for column in zip(*rows, strict=True))
    options = {
        "fatrop": {"print_level": 0, "tol": 1e-8, "mu_init": 1e-4},
        "structure_detection": "auto",
        "equality": [bool(same) for same in (lbg == ubg).full().ravel()],
        "print_time": False,
        "jit": True,
        "jit_cleanup": False,
        "compiler": "shell",
        "jit_options": {"flags": ["-O2", "-march=native"], "cleanup": False},
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        solver = ca.nlpsol("peer", "fatrop", {"x": w, "p": given, "f": cost, "g": g}, options)
    guess = np.resize(np.r_[start, ocp.guess], w.numel())

    def control(state):
        answer = solver(x0=guess, p=state, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)["x"].full().ravel()
        guess[:] = np.r_[answer[nx + nu :], answer[-nx - nu :]]
        return answer[nx : nx + nu], solver.stats()["success"]

    return control, advance


def fatrop(build, start, arguments, clock):
    ocp = build()
    mpc, (peer, advance) = MPC(ocp, compile=False), fatrop_controller(ocp, start)
    controllers = {"alm": lambda x: ((step := mpc.step(x)).u, step.result.success), "fatrop": peer}
    states, logs = dict.fromkeys(controllers, start), {name: [] for name in controllers}
    for _ in range(STEPS):
        for name, control in controllers.items():
            milliseconds, (u, success) = timed(clock, control, states[name])
            cost = float(ocp.call("stage_cost", ocp.parameters, states[name], u))
            logs[name].append((milliseconds, cost, not success))
            states[name] = advance(states[name], u).full().ravel()
    for name, log in logs.items():
        times, costs, failed = np.transpose(log)
        print(
            f"{name:7} mean {times.mean():.2f} ms, worst {times.max():.2f} ms, "
            f"{failed.sum():.0f} failed, cost {costs.sum():.7f}"
        )


def growth(build, start, arguments, clock):
    short = build().horizon
    controllers = [MPC(build(horizon), shooting="multiple") for horizon in (short, 10 * short)]
    times = [[], []]
    for state in simulate(controllers[0], start, STEPS).states:
        for mpc, log in zip(controllers, times, strict=True):
            milliseconds, step = timed(clock, mpc.step, state)
            if step.result.stats.iterations:
                log.append(milliseconds / step.result.stats.iterations)
    first, second = map(np.median, times)
    print(f"an iteration: {first:.2f} ms at N = {short}, {second:.2f} ms at N = {10 * short}")
    print(f"ratio {second / first:.1f}")


def deadline(build, start, arguments, clock):
    """A cold step is cut short at many times. Each is the best of five, to leave out the noise."""
    mpc = MPC(build(), compile=True)

    def cold(**limit):
        mpc.reset()
        return timed(time.perf_counter, mpc.step, start, **limit)

    runs = [cold(deadline=60) for _ in range(5)]
    iterations = np.min(
        [np.diff([1e3 * row.time for row in s.result.history]) for _, s in runs], axis=0
    )
    overruns = []
    for limit in np.linspace(0.05, 0.9, 30) * min(t for t, _ in runs):
        steps = [cold(deadline=limit / 1e3) for _ in range(5)]
        late = [t - limit for t, step in steps if step.result.status is Status.MAX_TIME]
        overruns += [min(late)] if late else []
    print(f"overrun:   median {np.median(overruns):.2f} ms, worst {max(overruns):.2f} ms")
    print(f"iteration: median {np.median(iterations):.2f} ms, worst {max(iterations):.2f} ms")


if __name__ == "__main__":
    experiments = {f.__name__: f for f in (horizons, fatrop, growth, deadline)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("plant", choices=STARTS)
    parser.add_argument("--inner", nargs="+", default=["auto"])
    parser.add_argument("--clock", choices=CLOCKS, default="wall", help="cpu on a busy machine")
    given = parser.parse_args()
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"mpc_{given.plant}.py"))
    first = example[STARTS[given.plant]]
    first = first() if callable(first) else first
    experiments[given.experiment](example[given.plant], first, given, CLOCKS[given.clock])
