"""Small plants that the tests of control share."""

import casadi as ca
import numpy as np

from alm.modeling import OptimalControlProblem

N, H, START = 8, 0.2, np.array([1.0, 0.0])
x, u, p, z = ca.SX.sym("x", 2), ca.SX.sym("u"), ca.SX.sym("p"), ca.SX.sym("z")
RATE = ca.vertcat(x[1], u - ca.sin(x[0]))
SLOW = {"state_bounds": ([None, -0.4], None)}


def f(arguments, value):
    return ca.Function("f", arguments, [value])


MOVE = f([x, u], x + H * RATE)


def pendulum(**changes):
    parts = {
        "horizon": N,
        "dynamics": MOVE,
        "stage_cost": f([x, u], ca.sumsqr(x) + 0.1 * u**2),
        "terminal_cost": f([x], 5 * ca.sumsqr(x)),
        "input_bounds": (-1, 1),
    }
    return OptimalControlProblem(**parts | changes)


def by_ipopt(opti, cost):
    opti.minimize(cost)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False, "expand": True}, options)
    return opti.solve().value


def collocate(opti, rates, state, h, degree=3, algebraic_guess=None):
    """One Radau step by CasADi's own coefficients: the next state, and the integral of the cost.

    `rates(x, z)` gives the rates of the state and of the cost, and the algebraic equation.
    """
    slopes, _, weights = ca.collocation_coeff(ca.collocation_points(degree, "radau"))
    points, integral = opti.variable(state.numel(), degree), 0
    for j in range(degree):
        algebraic = None if algebraic_guess is None else opti.variable()
        rate, cost, balance = rates(points[:, j], algebraic)
        opti.subject_to(ca.horzcat(state, points) @ slopes[:, j] == h * rate)
        integral += h * (weights[j] if degree > 1 else 1) * cost  # CasADi's would be a trapezoid
        if algebraic is not None:
            opti.subject_to(balance == 0)
            opti.set_initial(algebraic, algebraic_guess)
    return points[:, -1], integral
