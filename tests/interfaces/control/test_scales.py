"""Costs with little curvature of their own, and plants in units far from one."""

import casadi as ca
import numpy as np
import pytest

import alm
from alm.interfaces import MPC, simulate
from alm.modeling import OptimalControlProblem
from tests.interfaces.control.plants import (
    MOVE,
    RATE,
    SLOW,
    START,
    by_ipopt,
    f,
    p,
    pendulum,
    u,
    x,
    z,
)

SOLVED = alm.Status.SOLVED
level, flows, three = ca.SX.sym("level"), ca.SX.sym("flows", 2), ca.SX.sym("three", 3)
PRICES = 2 + np.sin(np.arange(25) / 3)


def least_bill():
    """A store of size 3 serves a demand of 0.4, and is filled by at most 1 in a stage."""
    opti = ca.Opti()
    bought = opti.variable(24)
    stored = 1 + ca.cumsum(bought - 0.4)
    opti.subject_to([opti.bounded(0, bought, 1), opti.bounded(0, stored, 3)])
    bill = ca.dot(PRICES[:-1], bought)
    return by_ipopt(opti, bill)(bill)


@pytest.mark.parametrize(("energy", "power"), [(1, 1), (1e7, 5e3), (1e9, 1e9), (1e-6, 1e3)])
def test_a_linear_cost_is_minimised_in_any_units(energy, power):
    """The second state is of size one, and must not hide the slopes by the first."""
    successor = ca.vertcat(x[0] + energy * (flows[0] / power - 0.4), x[1] / 2 + flows[1])
    ocp = OptimalControlProblem(
        horizon=24,
        dynamics=f([x, flows], successor),
        stage_cost=f([x, flows, p], p * flows[0] / power + x[1] ** 2 + flows[1] ** 2),
        input_bounds=([0, -1], [power, 1]),
        state_bounds=([0, None], [3 * energy, None]),
        parameters=PRICES[:, None],
    )
    result = MPC(ocp).step([energy, 0]).result
    assert result.status is SOLVED and result.stats.iterations < 60
    assert result.f == pytest.approx(least_bill(), rel=1e-7)


def test_a_cost_that_a_state_sums_up_gives_the_plan_of_the_integral():
    running, timing = ca.sumsqr(x) + 0.1 * u**2, {"integrator": "rk4", "time_step": 0.2}
    rate = f([x, u], ca.vertcat(RATE, running))
    summed = OptimalControlProblem(
        horizon=30,
        dynamics=f([three, u], rate(three[:2], u)),
        terminal_cost=f([three], three[2]),
        **timing,
    )
    plain = OptimalControlProblem(
        horizon=30, dynamics=f([x, u], RATE), integral_cost=f([x, u], running), **timing
    )
    step = MPC(summed).step([2.5, 0, 0])
    assert step.result.status is SOLVED and step.result.stats.iterations < 30
    np.testing.assert_allclose(step.inputs, MPC(plain).step([2.5, 0]).inputs, atol=1e-6)


def test_a_logarithm_is_followed_from_its_pole_to_large_values():
    def grown(stock):
        return stock + 0.3 * stock * (1 - stock)

    opti = ca.Opti()
    stocks, catches = opti.variable(31), opti.variable(30)
    opti.subject_to([stocks[0] == 0.2, stocks[1:] == grown(stocks[:-1]) - catches])
    opti.subject_to([stocks >= 0, catches >= 0])
    opti.set_initial(stocks, 0.2), opti.set_initial(catches, 0.05)
    value = by_ipopt(opti, -ca.sum1(ca.log(catches)) - 5 * ca.log(stocks[-1]))
    ocp = OptimalControlProblem(
        horizon=30,
        dynamics=f([level, u], 1e6 * grown(level / 1e6) - u),
        stage_cost=f([level, u], -ca.log(u)),
        terminal_cost=f([level], -5 * ca.log(level)),
        input_bounds=(0, None),
        state_bounds=(0, None),
    )
    step = MPC(ocp).step([2e5])
    assert step.result.status is SOLVED
    np.testing.assert_allclose(step.inputs.ravel() / 1e6, value(catches), atol=1e-6)


def test_states_smaller_than_the_tolerance_keep_their_dynamics_and_bounds():
    plain, unit = pendulum(**SLOW), 1e-9
    tiny = pendulum(
        dynamics=f([x, u], unit * MOVE(x / unit, u)),
        stage_cost=f([x, u], plain.stage_cost(x / unit, u)),
        terminal_cost=f([x], plain.terminal_cost(x / unit)),
        state_bounds=([None, -0.4 * unit], None),
    )
    ours, theirs = MPC(tiny), MPC(plain)
    for state in (START, 0.8 * START, -START):
        step = ours.step(unit * state)
        assert step.result.status is SOLVED
        np.testing.assert_allclose(step.states / unit, theirs.step(state).states, atol=1e-3)


def test_a_row_with_large_terms_is_met_to_their_round_off():
    def thrust_within(newtons):
        push = flows[0] / newtons
        return pendulum(
            dynamics=f([x, flows], MOVE(x, push)),
            stage_cost=f([x, flows], ca.sumsqr(x) + 0.1 * ca.sumsqr(flows / newtons)),
            input_bounds=([None, 0.1 * newtons], [None, newtons]),
            mixed_constraint=f([x, flows], 3 * flows[0] ** 2 - flows[1] ** 2),
            mixed_constraint_bounds=(None, 0),
        )

    run, plain = (simulate(MPC(thrust_within(unit)), 2 * START, 20) for unit in (1e5, 1))
    assert {result.status for result in run.results} == {SOLVED}
    np.testing.assert_allclose(run.inputs / 1e5, plain.inputs, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_final_time_that_has_collapsed_is_stretched_again(seed):
    """Zermelo's boat. Its heading has no bounds, so the first QPs promise to arrive in no time."""
    ocp = OptimalControlProblem(
        horizon=30,
        dynamics=f([x, u], ca.vertcat(ca.cos(u) - 0.8 * x[1], ca.sin(u))),
        integrator="rk4",
        time_step=0.1,
        final_time_bounds=(0, 50),
        final_time_cost=1,
        terminal_constraint=f([x], x),
        terminal_constraint_bounds=(0, 0),
    )
    step = MPC(ocp).step(np.random.default_rng(seed).normal([3.66, -1.86], 0.002))
    assert step.result.status is SOLVED
    assert step.final_time == pytest.approx(5.477, abs=0.02)


@pytest.mark.parametrize("volts", [-0.1, -0.01, 0.1])
def test_an_implicit_step_takes_a_large_state_through_zero(volts):
    """A capacitor is charged through a diode, whose voltage z needs a damped Newton's method."""

    def first_input(unit):
        current = (u - level / unit - z) / 10
        ocp = OptimalControlProblem(
            horizon=2,
            dynamics=f([level, u, z], 1e4 * unit * current),
            algebraic=f([level, u, z], 1e-12 * (ca.exp(z / 0.026) - 1) - current),
            integrator="radau",
            time_step=1e-3,
            integral_cost=f([level, u, z], (level / unit - 3) ** 2 + 0.1 * u**2),
            input_guess=4,
        )
        step = MPC(ocp).step([volts * unit])
        assert step.result.status is SOLVED
        return step.u

    np.testing.assert_allclose(first_input(1e3), first_input(1), atol=1e-6)
