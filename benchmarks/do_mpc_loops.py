"""Closed loops written with do-mpc, on IPOPT and under `replace_ipopt`: CPU time and cost.

The time is that of do-mpc's `make_step`, with the first, cold step and without the simulator.
"""

import argparse
import contextlib
import time
import warnings

import casadi as ca
import numpy as np

from alm.interfaces import replace_ipopt

with warnings.catch_warnings(action="ignore"):  # it lists the extras that are not installed
    import do_mpc


class Meter:
    """Adds up the CPU time, the iterations and the failures of an optimiser's steps."""

    def __init__(self, optimiser):
        self.optimiser, self.seconds, self.iterations, self.failures = optimiser, 0.0, 0, 0

    def step(self, given):
        started = time.process_time()
        answer = self.optimiser.make_step(given)
        self.seconds += time.process_time() - started
        self.iterations += self.optimiser.solver_stats["iter_count"]
        self.failures += not self.optimiser.solver_stats["success"]
        return answer


def simulator(model, step, start, **truth):
    plant = do_mpc.simulator.Simulator(model)
    plant.set_param(t_step=step, abstol=1e-10, reltol=1e-10)
    values = plant.get_p_template()
    for name, value in truth.items():
        values[name] = value
    plant.set_p_fun(lambda t: values)
    return started(plant, start)


def started(part, state):
    part.setup()
    part.x0 = np.array(state, dtype=float)
    part.set_initial_guess()
    return part


def limit(optimiser, kind, **sides):
    for name, (lower, upper) in sides.items():
        optimiser.bounds["lower", kind, name], optimiser.bounds["upper", kind, name] = lower, upper


def reactor_model():
    """Van de Vusse's reactions A → B → C and 2A → D in a cooled tank, in hours and °C."""
    model = do_mpc.model.Model("continuous")
    a, b, tank, jacket = (model.set_variable("_x", name) for name in ("a", "b", "tank", "jacket"))
    flow, heat = (model.set_variable("_u", name) for name in ("flow", "heat"))
    barrier, activity = (model.set_variable("_p", name) for name in ("barrier", "activity"))
    k = 1.287e12 * ca.exp(-9758.3 / (tank + 273.15))
    rates = activity * k * a, k * b, 9.043e9 * ca.exp(-barrier * 8560 / (tank + 273.15)) * a**2
    released = -4.2 * rates[0] + 11 * rates[1] + 41.85 * rates[2]
    exchange = 866.88 * (jacket - tank)
    model.set_rhs("a", flow * (5.1 - a) - rates[0] - rates[2])
    model.set_rhs("b", rates[0] - rates[1] - flow * b)
    model.set_rhs("tank", flow * (130 - tank) + (released + exchange / 10.01) / 2.812)
    model.set_rhs("jacket", (heat - exchange) / 10)
    model.setup()
    return model


def robust_controller(steps):
    """Nine scenarios over 20 stages, with a soft limit on the temperature."""
    model, start, period = reactor_model(), [0.8, 0.5, 134.14, 130], 0.005
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=20, n_robust=1, t_step=period)
    mpc.settings.supress_ipopt_output()
    miss = (model.x["b"] - 0.6) ** 2
    mpc.set_objective(lterm=miss, mterm=miss)
    mpc.set_rterm(flow=0.1, heat=1e-3)
    mpc.scaling["_x", "tank"] = mpc.scaling["_x", "jacket"] = mpc.scaling["_u", "flow"] = 100
    mpc.scaling["_u", "heat"] = 2000
    limit(mpc, "_x", a=(0.1, 2), b=(0.1, 2), tank=(50, np.inf), jacket=(50, 140))
    limit(mpc, "_u", flow=(5, 100), heat=(-8500, 0))
    mpc.set_nl_cons("hot", model.x["tank"], ub=140, soft_constraint=True, penalty_term_cons=100)
    mpc.set_uncertainty_values(barrier=[1, 1.05, 0.95], activity=[1, 1.1, 0.9])
    meter, state = Meter(started(mpc, start)), np.array(start)
    plant, cost = simulator(model, period, start, barrier=1, activity=1), 0.0
    for _ in range(steps):
        state = plant.make_step(meter.step(state))
        cost += (state[1, 0] - 0.6) ** 2
    return meter, cost


def shaft_model():
    """Three discs on a shaft with a stiffening spring, driven at one end. Angles are measured."""
    model = do_mpc.model.Model("continuous")
    angle, speed = (model.set_variable("_x", name, (3, 1)) for name in ("angle", "speed"))
    drive, inertia = model.set_variable("_u", "drive"), model.set_variable("_p", "inertia")
    twist = ca.diff(ca.vertcat(drive, angle, 0))
    torque = ca.diff(10 * twist + twist**3) - 0.3 * speed
    model.set_rhs("angle", speed)
    model.set_rhs("speed", torque / ca.vertcat(inertia, 1, 1))
    model.set_meas("seen", angle)
    model.set_meas("driven", drive, meas_noise=False)
    model.setup()
    return model


def estimator(steps):
    """The states and an inertia from noisy angles, over a window of ten samples."""
    model, start, period = shaft_model(), np.array([0.5, -0.4, 0.2, 0, 0, 0]), 0.1
    mhe = do_mpc.estimator.MHE(model, ["inertia"])
    mhe.set_param(n_horizon=10, t_step=period, meas_from_data=True)
    mhe.settings.supress_ipopt_output()
    mhe.set_default_objective(np.eye(6), 20 * np.eye(3), 5 * np.eye(1))
    limit(mhe, "_x", speed=(-10, 10))
    limit(mhe, "_p_est", inertia=(0.1, 10))
    mhe.p_est0 = 2.0
    meter, plant = Meter(started(mhe, 0 * start)), simulator(model, period, start, inertia=1.2)
    noise, cost = np.random.default_rng(0).normal(0, 0.02, (steps, 3, 1)), 0.0
    for k in range(steps):
        seen = plant.make_step(np.array([[np.sin(0.3 * k)]]), v0=noise[k])
        cost += float(np.sum((meter.step(seen) - plant.x0.cat.full()) ** 2))
    return meter, cost


def race(loop, steps, repeats):
    found = {}
    for _ in range(repeats):
        for name, setting in (("IPOPT", contextlib.nullcontext), ("alm", replace_ipopt)):
            with setting():
                found.setdefault(name, []).append(loop(steps))
    best = {name: min(runs, key=lambda run: run[0].seconds) for name, runs in found.items()}
    for name, (meter, cost) in best.items():
        print(
            f"| {loop.__name__} | {name} | {meter.seconds:.3f} "
            f"| {meter.seconds / best['IPOPT'][0].seconds:.2f} | {meter.iterations} "
            f"| {meter.failures} | {cost:.6g} |"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=50)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", FutureWarning)  # of CasADi, about do-mpc's use of NumPy
    print("| Loop | Solver | CPU, s | Ratio | Iterations | Failures | Cost |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for each in (robust_controller, estimator):
        race(each, arguments.steps, arguments.repeats)
