"""Drive one lap in the least time, from a standing start. Draws mpc_lap.png."""

import casadi as ca
import numpy as np

from alm.interfaces import MPC
from alm.modeling import OptimalControlProblem

GRIP, DRAG, HALF_WIDTH = 9.0, 0.004, 4.0  # in m/s², 1/m and m


def centre(angle, library=np):
    """The distance of the track's centre line from the origin."""
    return 60 + 18 * library.cos(2 * angle) + 8 * library.sin(3 * angle)


START = np.array([centre(0.0), 0, 0, 0])


def lap(horizon=100):
    """A point mass in polar coordinates, whose tyres give a limited force in any direction."""
    x, push = ca.SX.sym("x", 4), ca.SX.sym("push", 2)
    radius, angle, outward, onward = ca.vertsplit(x)
    drag, turn = DRAG * ca.sqrt(ca.sumsqr(x[2:]) + 1), onward / radius
    change = push - drag * x[2:] + turn * ca.vertcat(onward, -outward)
    angles = np.linspace(0, 2 * np.pi, horizon + 1)
    return OptimalControlProblem(
        horizon=horizon,
        dynamics=ca.Function("rate", [x, push], [ca.vertcat(outward, turn, change)]),
        integrator="rk4",
        time_step=30 / horizon,
        final_time_bounds=(1, 60),
        final_time_cost=1.0,
        rate_cost=ca.Function("smooth", [push], [1e-4 * ca.sumsqr(push)]),
        state_constraint=ca.Function("offset", [x], [radius - centre(angle, ca)]),
        state_constraint_bounds=(-HALF_WIDTH, HALF_WIDTH),
        mixed_constraint=ca.Function("force", [x, push], [ca.sumsqr(push)]),
        mixed_constraint_bounds=(None, GRIP**2),
        terminal_constraint=ca.Function("angle", [x], [angle]),
        terminal_constraint_bounds=(2 * np.pi, 2 * np.pi),
        state_guess=np.c_[centre(angles), angles, np.tile([0, 12], (horizon + 1, 1))],
    )


if __name__ == "__main__":
    from matplotlib import pyplot

    plan = MPC(lap()).step(START)
    print(f"{plan.result.status.name}: a lap in {plan.final_time:.3f} s")

    figure, axis = pyplot.subplots(figsize=(7.5, 4.8), layout="constrained")
    around = np.linspace(0, 2 * np.pi, 400)
    for edge in (centre(around) - HALF_WIDTH, centre(around) + HALF_WIDTH):
        axis.plot(edge * np.cos(around), edge * np.sin(around), "k", linewidth=0.8)
    radius, angle, *velocity = plan.states.T
    line = axis.scatter(radius * np.cos(angle), radius * np.sin(angle), 14, np.hypot(*velocity))
    axis.set(aspect="equal", xlabel="x / m", ylabel="y / m", title=f"{plan.final_time:.2f} s")
    figure.colorbar(line, label="speed / (m/s)")
    figure.savefig("mpc_lap.png")
