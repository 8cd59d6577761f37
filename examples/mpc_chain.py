"""Calm a chain of balls and springs by moving its free end. Draws mpc_chain.png.

The first chain is that of Bodard, Pas and Patrinos (2023). The second, with a soft wall beside it,
follows section 3.4 of Stella's thesis "Proximal envelopes".
"""

import casadi as ca
import numpy as np

from alm.interfaces import MPC, simulate
from alm.modeling import OptimalControlProblem

MASS, STIFFNESS, REST_LENGTH, GRAVITY, WALL = 0.03, 0.1, 0.033, 9.81, -0.1


def chain(horizon=30, balls=9, end_weight=25.0, wall_weights=None):
    """The state holds the positions of the balls and the handle, then the balls' velocities."""
    points, velocities = ca.SX.sym("p", 3, balls + 1), ca.SX.sym("v", 3, balls)
    x, u = ca.veccat(points, velocities), ca.SX.sym("u", 3)
    springs = ca.diff(ca.horzcat(ca.SX.zeros(3), points), 1, 1)
    tension = STIFFNESS * (1 - REST_LENGTH / ca.sqrt(ca.sum1(springs**2)))
    accelerations = ca.diff(springs @ ca.diag(tension), 1, 1) / MASS
    accelerations[2, :] -= GRAVITY

    error = end_weight * ca.sumsqr(points[:, -1] - [1, 0, 0]) + ca.sumsqr(velocities)
    wall = {}
    if wall_weights is not None:
        wall = {
            "state_constraint": ca.Function("sideways", [x], [points[1, :].T]),
            "state_constraint_bounds": (WALL, None),
            "soft": {"state_constraint": wall_weights},
        }
    return OptimalControlProblem(
        horizon=horizon,
        dynamics=ca.Function("rate", [x, u], [ca.veccat(velocities, u, accelerations)]),
        integrator="rk4",
        time_step=0.1,
        stage_cost=ca.Function("cost", [x, u], [error + 0.01 * ca.sumsqr(u)]),
        terminal_cost=ca.Function("error", [x], [error]),
        input_bounds=(-1, 1),
        **wall,
    )


def stretched(balls=9, handle=(1, 0, 0)):
    """At rest on the straight line to the handle."""
    return np.r_[np.linspace(0, handle, balls + 2)[1:].ravel(), np.zeros(3 * balls)]


if __name__ == "__main__":
    from matplotlib import pyplot

    figure, (shapes, sideways) = pyplot.subplots(1, 2, figsize=(9, 4), layout="constrained")
    run = simulate(MPC(chain()), stretched(), 40)
    print(run)
    for k in (0, 5, 10, 20, 40):
        points = np.vstack([np.zeros(3), run.states[k, :30].reshape(-1, 3)])
        shapes.plot(points[:, 0], points[:, 2], "o-", label=f"{run.time[k]:g} s")
    shapes.set(title="nine balls, dropped", xlabel="x / m", ylabel="z / m")
    shapes.legend()

    for label, weights in (("no wall", None), ("soft wall", [100, 100, 100, 10, 10, 10])):
        run = simulate(MPC(chain(40, 5, 1.0, weights)), stretched(5, (1, 1, 0)), 60)
        print(run)
        sideways.plot(run.time, run.states[:, 1:18:3].min(axis=1), label=label)
    sideways.axhline(WALL, color="k", linestyle=":")
    sideways.set(title="five balls, swung", xlabel="time / s", ylabel="least y of all balls / m")
    sideways.legend()
    figure.savefig("mpc_chain.png")
