"""alpaqa's PANOC on compiled single shooting, for plants with input bounds alone.

pip install --pre alpaqa ninja
"""

import time

import casadi as ca
import numpy as np
from plants import Controller, Plant


def controller(plant: Plant) -> Controller:
    import alpaqa

    if set(plant.ocp.limits) != {"input_bounds"}:
        raise SystemExit("alpaqa is raced only on plants without state constraints, such as chain")
    nu, horizon = plant.ocp.n_inputs, plant.ocp.horizon
    first, plan = ca.MX.sym("first", plant.ocp.n_states), ca.MX.sym("plan", nu * horizon)
    state, cost = first, 0
    for k in range(horizon):
        u = plan[k * nu : (k + 1) * nu]
        state, cost = plant.move(state, u), cost + plant.stage_cost(state, u)
    description = alpaqa.minimize(cost + plant.terminal_cost(state), plan).with_param(first)
    lower, upper = np.tile(plant.input_box, horizon)
    problem = description.subject_to_box((lower, upper)).compile(sym=ca.MX.sym)
    stopping = {"max_iter": 5000, "stop_crit": alpaqa.ProjGradUnitNorm}
    solver = alpaqa.PANOCSolver(stopping, alpaqa.LBFGSDirection({"memory": 50}))
    guess = np.tile(plant.ocp.first_input, horizon)

    def control(state: np.ndarray) -> tuple[np.ndarray, bool, float]:
        problem.param, started = state, time.perf_counter()
        inputs, stats = solver(problem, {"tolerance": 1e-8}, guess, asynchronous=False)
        seconds, u = time.perf_counter() - started, inputs[:nu].copy()
        guess[:] = np.r_[inputs[nu:], inputs[-nu:]]
        return u, stats["status"] == alpaqa.SolverStatus.Converged, seconds

    return control
