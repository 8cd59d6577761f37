"""Swing a pole up on a cart, then move the cart. Draws mpc_cart_pole.png."""

import casadi as ca
import numpy as np

from alm.interfaces import MPC, simulate
from alm.modeling import OptimalControlProblem

CART, BOB, LENGTH, GRAVITY = 1.0, 0.1, 0.8, 9.81
HANGING = np.array([0, np.pi, 0, 0])


def cart_pole(horizon=40):
    """The angle is zero when the pole is upright. The parameter is where the cart should be."""
    x, force, goal = ca.SX.sym("x", 4), ca.SX.sym("force"), ca.SX.sym("goal")
    place, angle, speed, spin = ca.vertsplit(x)
    sin, cos = ca.sin(angle), ca.cos(angle)
    push = (force + BOB * sin * (LENGTH * spin**2 - GRAVITY * cos)) / (CART + BOB * sin**2)
    rate = ca.vertcat(speed, spin, push, (GRAVITY * sin - push * cos) / LENGTH)
    error = 10 * (place - goal) ** 2 + 10 * angle**2 + 0.1 * ca.sumsqr(x[2:])
    return OptimalControlProblem(
        horizon=horizon,
        dynamics=ca.Function("rate", [x, force], [rate]),
        integrator="rk4",
        time_step=0.05,
        stage_cost=ca.Function("cost", [x, force, goal], [error + 0.01 * force**2]),
        terminal_cost=ca.Function("error", [x, goal], [10 * error]),
        input_bounds=(-20, 20),
        state_bounds=([-1.5, None, None, None], [1.5, None, None, None]),
        parameters=[0.0],
    )


if __name__ == "__main__":
    problem = cart_pole()

    def goals(step):
        """One for each stage, so that the controller sees the move coming."""
        return np.where(step + np.arange(problem.horizon + 1) >= 80, 1.0, 0.0)

    run = simulate(MPC(problem), HANGING, 120, parameters=goals)
    print(run)
    names = ["place", "angle", "speed", "spin"]
    run.plot("mpc_cart_pole.png", state_names=names, input_names=["force"])
