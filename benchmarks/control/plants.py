"""The plants of the race: three from the examples, and four more."""

import runpy
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from alm.modeling import OptimalControlProblem

# From a state to the input, whether the solver succeeded, and its seconds.
Controller = Callable[[np.ndarray], tuple[np.ndarray, bool, float]]


@dataclass
class Plant:
    """A problem, and its parts as plain functions for the peers."""

    ocp: OptimalControlProblem
    start: ArrayLike
    noise: ArrayLike  # the deviation of each state's disturbance in a step
    exact_hessian: bool  # this and the next are the fastest settings found for acados
    condensed_stages: int

    def __post_init__(self) -> None:
        ocp, p = self.ocp, ca.DM(self.ocp.parameters or [])
        x, u = ca.SX.sym("x", ocp.n_states), ca.SX.sym("u", ocp.n_inputs)
        successor = ocp.advance(x, u, p, ocp.time_steps[0], None).successor
        rows = ocp.call("state_constraint", p, x) if ocp.state_constraint else ca.SX(0, 1)
        self.move = ca.Function("move", [x, u], [ca.cse(successor)])
        self.stage_cost = function([x, u], ocp.call("stage_cost", p, x, u))
        self.terminal_cost = function([x], ocp.call("terminal_cost", p, x))
        self.rows = function([x], rows)
        boxes = {name: (low[0], high[0]) for name, (low, high) in ocp.default_boxes.items()}
        free = np.full(ocp.n_states, np.inf)
        self.input_box = boxes["input_bounds"]
        self.state_box = boxes.get("state_bounds", (-free, free))
        self.row_box = boxes.get("state_constraint", (np.zeros(0), np.zeros(0)))


def function(arguments: list[Any], value: Any) -> Any:
    return ca.Function("f", arguments, [value])


def example(name: str) -> dict[str, Any]:
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"mpc_{name}.py"))


def tracking(x: Any, u: Any, rate: Any, error: Any, effort: Any, **rest: Any) -> Any:
    return OptimalControlProblem(
        dynamics=function([x, u], rate),
        stage_cost=function([x, u], error + effort),
        terminal_cost=function([x], 10 * error),
        **{"integrator": "rk4", **rest},
    )


def squares(weights: list[float], v: Any) -> Any:
    return ca.dot(ca.DM(weights), v**2)


def quadcopter() -> Plant:
    found = example("quadcopter")
    return Plant(found["quadcopter"](), found["START"], np.repeat([2e-3, 0.01, 1e-3], 3), False, 12)


def chain() -> Plant:
    found = example("chain")
    return Plant(found["chain"](), found["stretched"](), np.repeat([0, 0.02], [30, 27]), False, 1)


def cart_pole() -> Plant:
    found = example("cart_pole")
    return Plant(found["cart_pole"](), found["HANGING"], [0.005, 0.01, 0.03, 0.05], False, 5)


def crane() -> Plant:
    """A load on a rope of changing length is lifted over a heap, with little sway."""
    x, u = ca.SX.sym("x", 6), ca.SX.sym("u", 2)
    place, speed, rope, hoist, angle, sway = ca.vertsplit(x)
    swing = -(9.81 * ca.sin(angle) + ca.cos(angle) * u[0] + 2 * hoist * sway) / rope
    depth = ca.cos(angle) * rope - 0.2 * (place + ca.sin(angle) * rope) ** 2
    ocp = tracking(
        x, u, ca.vertcat(speed, u[0], hoist, u[1], sway, swing),
        squares([1, 2, 2, 1, 1, 4], x - [2, 0, 2, 0, 0, 0]), 0.05 * ca.sumsqr(u),
        horizon=25, time_step=0.1, input_bounds=(-2, 2),
        state_bounds=([None] * 5 + [-0.3], [None] * 5 + [0.3]),
        state_constraint=function([x], depth), state_constraint_bounds=(None, 1.25),
    )  # fmt: skip
    return Plant(ocp, [-2, 0, 2, 0, 0, 0], [0.005, 0.01, 0.005, 0.01, 0.003, 0.02], True, 10)


def rocket() -> Plant:
    """A landing in the plane, with a swivelling engine, inside a funnel."""
    x, u = ca.SX.sym("x", 6), ca.SX.sym("u", 2)
    push = u[0] * ca.vertcat(-ca.sin(x[2] + u[1]), ca.cos(x[2] + u[1]), -ca.sin(u[1]) / 2)
    ocp = tracking(
        x, u, ca.vertcat(x[3:], push - [0, 9.81, 0]),
        squares([1, 1, 20, 1, 3, 10], x - [0, 1, 0, 0, 0, 0]), squares([0.1, 50], u - [9.81, 0]),
        horizon=40, time_step=0.15, input_bounds=([4, -0.25], [16, 0.25]), input_guess=[9.81, 0],
        state_bounds=([None, None, -0.3, None, -9, None], [None, None, 0.3, None, 9, None]),
        state_constraint=function([x], x[1] - 0.02 * x[0] ** 2), state_constraint_bounds=(0, None),
    )  # fmt: skip
    return Plant(ocp, [15, 40, 0, -2, -8, 0], [0.05, 0.05, 0.005, 0.1, 0.1, 0.02], True, 10)


def servo() -> Plant:
    """A pendulum with a speed limit, so small that the time of a call counts."""
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    ocp = tracking(
        x, u, ca.vertcat(x[1], u - ca.sin(x[0])), squares([1, 0.1], x), 0.1 * u**2,
        horizon=10, time_step=0.1, input_bounds=(-1.5, 1.5),
        state_bounds=([None, -0.5], [None, 0.5]),
    )  # fmt: skip
    return Plant(ocp, [2, 0], [0.01, 0.04], False, 1)


def carriages(count: int = 8) -> Plant:
    """A linear train on springs, driven at both ends, whose speed limits are active for long."""
    x, u = ca.SX.sym("x", 2 * count), ca.SX.sym("u", 2)
    links, one, joint = (
        np.diff(np.eye(count), axis=0),
        np.eye(count),
        np.zeros((2 * count + 2,) * 2),
    )
    joint[:count, count:-2] = one
    joint[count:-2] = np.c_[-4 * links.T @ links, -0.1 * one, one[:, [0, -1]]]
    flow = ca.DM(scipy.linalg.expm(0.3 * joint)[:-2])
    limit = np.repeat([np.inf, 0.4], count)
    ocp = tracking(
        x, u, flow @ ca.vertcat(x, u), ca.sumsqr(x), 0.1 * ca.sumsqr(u),
        horizon=30, integrator="discrete", input_bounds=(-2, 2), state_bounds=(-limit, limit),
    )  # fmt: skip
    return Plant(ocp, np.repeat([5.0, 0], count), np.repeat([0, 0.004], count), False, 5)


PLANTS = {f.__name__: f for f in (servo, cart_pole, crane, rocket, quadcopter, carriages, chain)}
