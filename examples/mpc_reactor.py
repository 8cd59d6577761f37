"""Control a reactor from a noisy thermometer and rare samples. Draws mpc_reactor.png.

The catalyst is weaker than the model says. The estimator finds out, and tells the controller.
"""

import casadi as ca
import numpy as np

from alm.interfaces import MHE, MPC, simulate
from alm.modeling import EstimationProblem, OptimalControlProblem

SAMPLE, ACTIVITY, HOTTEST = 0.05, 0.8, 360.0  # in minutes, of the nominal rate, and in K
START, DEVIATIONS, GOAL = np.array([0.9, 320.0]), np.array([0.01, 0.3]), 0.5

# The concentration in mol/l and the temperature, and that of the coolant.
x, coolant, activity = ca.SX.sym("x", 2), ca.SX.sym("coolant"), ca.SX.sym("activity")
reaction = activity * 7.2e10 * ca.exp(-8750 / x[1]) * x[0]
heating = 350 - x[1] + 209 * reaction + 2.09 * (coolant - x[1])
rate = ca.Function("rate", [x, coolant, activity], [ca.vertcat(1 - x[0] - reaction, heating)])
MODEL = {"dynamics": rate, "integrator": "radau", "time_step": SAMPLE, "parameters": [1.0]}

control = OptimalControlProblem(
    horizon=30,
    **MODEL,
    integral_cost=ca.Function("error", [x, coolant], [100 * (x[0] - GOAL) ** 2]),
    rate_cost=ca.Function("smooth", [coolant], [0.01 * coolant**2]),
    input_bounds=(270, 330),
    input_guess=300,
    state_bounds=(None, [None, HOTTEST]),
    soft_l1={"state_bounds": 100},
)
estimation = EstimationProblem(
    horizon=10,
    **MODEL,
    measurement=ca.Function("sensors", [x], [x]),
    measurement_covariance=DEVIATIONS**2,
    process_covariance=[1e-6, 1e-3],
    initial_state=[0.7, 325],
    initial_covariance=[0.1, 25],
    parameter_covariance=0.1,
    state_bounds=([0, None], [1, None]),
    parameter_bounds=(0.1, 2),
)

if __name__ == "__main__":
    from matplotlib import pyplot

    noise, estimator = np.random.default_rng(0), MHE(estimation)
    equation = {"x": x, "u": coolant, "ode": rate(x, coolant, ACTIVITY)}
    plant = ca.integrator("plant", "cvodes", equation, 0, SAMPLE)

    def sensor(state):
        """Nine readings in ten have no concentration."""
        reading = state + DEVIATIONS * noise.standard_normal(2)
        return reading if noise.random() < 0.1 else [np.nan, reading[1]]

    run = simulate(
        MPC(control),
        START,
        100,
        plant=lambda state, u: plant(x0=state, u=u)["xf"],
        estimator=estimator,
        sensor=sensor,
        parameters=lambda k: estimator.parameters,
    )
    print(run, f"activity {estimator.parameters[0]:.3f}")

    figure, axes = pyplot.subplots(4, sharex=True, figsize=(7.5, 7.5), layout="constrained")
    true = np.c_[run.states[:-1], np.full(len(run.inputs), ACTIVITY)]
    found = np.array([[*estimate.x, *estimate.parameters] for estimate in run.estimates])
    for i, label in enumerate(["concentration / (mol/l)", "temperature / K", "activity"]):
        axes[i].plot(run.time[:-1], true[:, i], run.time[:-1], found[:, i], ".")
        axes[i].set_ylabel(label)
    axes[0].legend(["true", "estimated"])
    axes[0].axhline(GOAL, color="grey", linestyle=":")
    axes[1].axhline(HOTTEST, color="grey", linestyle=":")
    axes[3].stairs(run.inputs.ravel(), run.time, baseline=None)
    axes[3].set(xlabel="time / min", ylabel="coolant / K")
    figure.savefig("mpc_reactor.png")
