"""What single features of the controller cost.

python benchmarks/control/features.py bounds    new bounds at every step, beside none
python benchmarks/control/features.py stiff     Radau steps, beside IPOPT on the same collocation
python benchmarks/control/features.py prepare   the real-time step with and without `prepare`
python benchmarks/control/features.py memory    the resident memory over 100,000 steps
python benchmarks/control/features.py export    code and memory on a Cortex-M7
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import psutil
from peer_casadi import compiled_solver
from plants import PLANTS, function

from alm.interfaces import MPC, simulate
from alm.modeling import OptimalControlProblem

STEPS, ROUNDS = 60, 300
CORTEX_M7 = "-mcpu=cortex-m7 -mthumb -mfpu=fpv5-d16 -mfloat-abi=hard -std=c99 -Os -fstack-usage"


def mean_step(mpc: MPC, states: np.ndarray, before: Callable[[], Any], box: Any = None) -> float:
    """In microseconds."""
    mpc.reset()
    total = 0.0
    for state in states:
        before()
        started = time.perf_counter()
        mpc.step(state) if box is None else mpc.step(state, state_bounds=box)
        total += time.perf_counter() - started
    return 1e6 * total / len(states)


def bounds() -> None:
    """Each step gets a table of state bounds. It moves, but too little to change the iterations."""
    for name in ("servo", "cart_pole", "crane", "carriages"):
        plant = PLANTS[name]()
        mpc, box = MPC(plant.ocp, compile=True), plant.ocp.default_boxes["state_bounds"]
        states, times = simulate(mpc, plant.start, STEPS).states, []
        for _ in range(ROUNDS):
            lower, upper = box[0].copy(), box[1].copy()

            def widen(upper: np.ndarray = upper) -> None:
                upper += 1e-12

            fixed = mean_step(mpc, states, widen)
            times.append((fixed, mean_step(mpc, states, widen, (lower, upper))))
        fixed, moving = np.min(times, axis=0)
        print(f"{name:10} {fixed:7.1f} us, with bounds {moving:7.1f} us: {moving / fixed - 1:+.1%}")


def prepare() -> None:
    for name in ("servo", "quadcopter", "chain"):
        plant = PLANTS[name]()
        mpc = MPC(plant.ocp, compile=True, real_time=True)
        states = simulate(mpc, plant.start, STEPS).states
        whole, rest = (
            min(mean_step(mpc, states, before) for _ in range(5)) for before in (int, mpc.prepare)
        )
        print(f"{name:10} {whole:7.1f} us, after prepare() {rest:7.1f} us")


def stiff(horizon: int = 20, h: float = 0.1) -> None:
    """An actuator with a time constant of 1e-5 s drives a plant with one of 1 s."""
    x, u, start = ca.SX.sym("x", 2), ca.SX.sym("u"), np.array([2.0, 0.0])
    rate = function([x, u], ca.vertcat(x[1] - x[0] - x[0] ** 3 / 5, 1e5 * (u - x[1] - x[1] ** 3)))
    cost = function([x, u], (x[0] + 0.5) ** 2 + 0.01 * u**2)
    ocp = OptimalControlProblem(
        horizon=horizon, dynamics=rate, integrator="radau", time_step=h, stage_cost=cost,
        input_bounds=(-2, 2),
    )  # fmt: skip
    slopes = ca.collocation_coeff(ca.collocation_points(3, "radau"))[0]
    given, w = ca.SX.sym("given", 2), ca.SX.sym("w", 7, horizon)  # u, and x at the three points
    state, total, rows = given, 0, []
    for k in range(horizon):
        points = ca.reshape(w[1:, k], 2, 3)
        rows.append(ca.horzcat(state, points) @ slopes - h * rate(points, w[0, k]))
        state, total = points[:, -1], total + cost(state, w[0, k])
    ipopt = compiled_solver(
        "ipopt", {"x": ca.vec(w), "p": given, "f": total, "g": ca.veccat(*rows)}
    )
    most = np.tile([2] + [np.inf] * 6, horizon)
    mpc = MPC(ocp)
    warm, times, apart = {"x0": np.tile(np.r_[0, start, start, start], horizon)}, [], 0.0
    for state in simulate(MPC(ocp), start, STEPS).states:
        clock = [time.perf_counter()]
        answer = ipopt(**warm, p=state, lbx=-most, ubx=most, lbg=0, ubg=0)
        clock.append(time.perf_counter())
        step = mpc.step(state)
        clock.append(time.perf_counter())
        assert step.result.success and ipopt.stats()["success"]
        apart = max(apart, abs(step.u[0] - float(answer["x"][0])))
        times.append(np.diff(clock))
        for name, width in (("x", 7), ("lam_x", 7), ("lam_g", 6)):
            warm[f"{name}0"] = ca.vertcat(answer[name][width:], answer[name][-width:])
    for name, mean in zip(["ipopt", "alm"], np.mean(times, axis=0), strict=True):
        print(f"{name:12} {1e3 * mean:.3f} ms")
    print(f"the inputs differ by at most {apart:.1e}")


def memory() -> None:
    plant, noise = PLANTS["servo"](), np.random.default_rng(0)
    mpc, state = MPC(plant.ocp), plant.start
    for k in range(100_001):
        step = mpc.step(state)
        state = step.states[1] + 5 * noise.normal(0, plant.noise)
        if k and k % 20_000 == 0:
            size = psutil.Process().memory_info().rss // 1024
            print(f"step {k:7}: {size} KiB, {step.result.stats.iterations} iterations")


def export() -> None:
    """The stack is bounded by the sum of all frames, as no function calls itself."""
    for name in ("servo", "cart_pole", "quadcopter"):
        with tempfile.TemporaryDirectory() as folder:
            MPC(PLANTS[name]().ocp).export_c(folder, name)
            command = ["arm-none-eabi-gcc", *CORTEX_M7.split(), "-c", f"{name}.c"]
            subprocess.run(command, cwd=folder, check=True)
            sizes = subprocess.check_output(["arm-none-eabi-size", f"{name}.o"], cwd=folder)
            code, data, zeros = map(int, sizes.splitlines()[1].split()[:3])
            numbers = re.findall(r"numbers\[(\d+)\]", Path(folder, f"{name}.h").read_text())[0]
            frames = Path(folder, f"{name}.su").read_text().splitlines()
            stack = sum(int(frame.split()[-2]) for frame in frames)
            print(
                f"{name:10} code {code / 1024:.0f} KiB, globals {data + zeros} B, "
                f"memory {int(numbers) / 128:.0f} KiB, stack below {stack / 1024:.1f} KiB"
            )


if __name__ == "__main__":
    experiments = {f.__name__: f for f in (bounds, stiff, prepare, memory, export)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("experiment", choices=experiments)
    experiments[parser.parse_args().experiment]()
