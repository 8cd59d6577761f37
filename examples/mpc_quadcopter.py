"""Fly a quadcopter round a pole (Bodard, Pas and Patrinos, 2023). Draws mpc_quadcopter.png."""

import casadi as ca
import numpy as np

from alm.interfaces import MPC, simulate
from alm.modeling import OptimalControlProblem

START, TARGET = np.r_[-0.2, -0.25, 0.5, np.zeros(6)], np.array([0.25, 0.25, 0.5])
RADIUS, GRAVITY = 0.1, 9.81


def quadcopter(horizon=60):
    x, u = ca.SX.sym("x", 9), ca.SX.sym("u", 4)
    position, velocity, angles = ca.vertsplit(x, 3)
    thrust, turn_rates = u[0], u[1:]

    up = ca.SX([0, 0, 1])  # the body's axis, turned by roll, pitch and yaw
    for angle, (i, j) in zip(ca.vertsplit(angles), [(1, 2), (2, 0), (0, 1)], strict=True):
        cos, sin = ca.cos(angle), ca.sin(angle)
        up[i], up[j] = cos * up[i] - sin * up[j], sin * up[i] + cos * up[j]
    rate = ca.vertcat(velocity, thrust * up - [0, 0, GRAVITY], turn_rates)

    error = 10 * ca.sumsqr(position - TARGET) + ca.sumsqr(velocity) + ca.sumsqr(angles)
    effort = 1e-4 * thrust**2 + 10 * ca.sumsqr(turn_rates)
    tilt, clearance = ca.cos(angles[0]) * ca.cos(angles[1]), ca.sumsqr(position[:2])
    return OptimalControlProblem(
        horizon=horizon,
        dynamics=ca.Function("rate", [x, u], [rate]),
        integrator="rk4",
        time_step=0.1,
        stage_cost=ca.Function("cost", [x, u], [error + effort]),
        terminal_cost=ca.Function("error", [x], [error]),
        input_bounds=([0, -0.1, -0.1, -0.1], [49, 0.1, 0.1, 0.1]),
        state_constraint=ca.Function("limits", [x], [ca.vertcat(angles[:2], tilt, clearance)]),
        state_constraint_bounds=(
            [-np.pi / 2, -np.pi / 2, np.cos(np.pi / 6), RADIUS**2],
            [np.pi / 2, np.pi / 2, None, None],
        ),
        input_guess=[GRAVITY, 0, 0, 0],
    )


if __name__ == "__main__":
    from matplotlib import pyplot

    run = simulate(MPC(quadcopter()), START, 60)
    print(run)

    figure, axis = pyplot.subplots(figsize=(4.5, 4.5), layout="constrained")
    axis.add_patch(pyplot.Circle((0, 0), RADIUS, color="0.8", label="pole"))
    axis.plot(*run.states[:, :2].T, ".-", label="flight, a dot every 0.1 s")
    axis.plot(*TARGET[:2], "k+", markersize=14, label="target")
    axis.set(aspect="equal", xlabel="x / m", ylabel="y / m")
    axis.legend(loc="upper left")
    figure.savefig("mpc_quadcopter.png")
