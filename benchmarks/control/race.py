"""Race controllers over 60 closed-loop steps at a tolerance of 1e-8. The first step is cold.

python benchmarks/control/race.py all alm interpreted acados
python benchmarks/control/race.py all alm_rti acados_rti
python benchmarks/control/race.py quadcopter alm fatrop ipopt
python benchmarks/control/race.py chain alm alpaqa

Each runs once on its own model, and once with noise on the state, which makes some steps
infeasible. The files peer_*.py say how to install the peers.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import time
from functools import partial
from typing import Any

import numpy as np
import peer_acados
import peer_alpaqa
import peer_casadi
from plants import PLANTS, Controller, Plant

from alm.interfaces import MPC

STEPS = 60


def ours(plant: Plant, **options: Any) -> Controller:
    mpc = MPC(plant.ocp, **options)

    def control(state: np.ndarray) -> tuple[np.ndarray, bool, float]:
        started = time.perf_counter()
        step = mpc.step(state)
        seconds = time.perf_counter() - started
        finished = step.result.success or (mpc.real_time and step.result.status.name == "MAX_ITER")
        return step.u, finished, seconds

    return control


CONTROLLERS = {
    "alm": partial(ours, compile=True),
    "interpreted": ours,
    "alm_rti": partial(ours, compile=True, real_time=True),
    "acados": peer_acados.controller,
    "acados_rti": partial(peer_acados.controller, real_time=True),
    "fatrop": partial(peer_casadi.controller, plugin="fatrop"),
    "ipopt": partial(peer_casadi.controller, plugin="ipopt"),
    "alpaqa": peer_alpaqa.controller,
}


def race(plant: Plant, names: list[str], is_noisy: bool) -> None:
    """The controllers take turns at every step, so that all meet the same load on the machine."""
    controllers = [CONTROLLERS[name](plant) for name in names]
    states, log = np.tile(np.array(plant.start, float), (len(names), 1)), []
    draws = np.random.default_rng(0).standard_normal((STEPS, plant.ocp.n_states))
    for noise in is_noisy * draws * plant.noise:
        for control, state in zip(controllers, states, strict=True):
            u, success, seconds = control(state.copy())
            u = np.clip(u, *plant.input_box)
            log.append((1e3 * seconds, not success, float(plant.stage_cost(state, u))))
            state[:] = plant.move(state, u).full().ravel() + noise
    times, failed, costs = np.reshape(log, (STEPS, len(names), 3)).T
    means = times.mean(axis=1)
    for i, name in enumerate(names):
        print(
            f"  {name:12} mean {means[i]:8.3f} ms ({means[i] / means[0]:5.1f}x)"
            f"  worst warm {times[i, 1:].max():8.3f} ms"
            f"  failed {failed[i].sum():2.0f}  cost {costs[i].sum():.7g}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("plant", choices=["all", *PLANTS])
    parser.add_argument("controllers", nargs="+", choices=CONTROLLERS)
    given = parser.parse_args()
    for label in PLANTS if given.plant == "all" else [given.plant]:
        for noisy in (False, True):
            print(label, "with noise" * noisy, flush=True)
            race(PLANTS[label](), given.controllers, noisy)
