"""Stiff plants, DAEs, uneven steps, integrated costs and a free final time, against IPOPT."""

import casadi as ca
import numpy as np
import pytest
import scipy.integrate

import alm
from alm.interfaces import MPC, simulate
from alm.modeling import OptimalControlProblem
from tests.interfaces.control.plants import (
    RATE,
    START,
    H,
    N,
    by_ipopt,
    collocate,
    f,
    p,
    pendulum,
    u,
    x,
    z,
)

STIFF = f([x, u], ca.vertcat(x[1] - x[0] ** 3, 1e5 * (u - x[1] - 0.3 * x[1] ** 3)))
EFFORT = f([x, u], ca.sumsqr(x) + 0.1 * u**2)
UNEVEN = H * np.r_[0.5, 0.5, 0.5, 1, 1, 2, 2, 3]


def by_hand(advance, steps, last=lambda state: 5 * ca.sumsqr(state), opti=None):
    """`advance(opti, x, u, h)` gives the next state and the stage's cost."""
    opti = opti or ca.Opti()
    us, state, cost = opti.variable(N), ca.MX(START), 0
    opti.subject_to(opti.bounded(-1, us, 1))
    for k in range(N):
        state, paid = advance(opti, state, us[k], steps[k])
        cost += paid
    value = by_ipopt(opti, cost := cost + last(state))
    return value(us), value(cost), value


def agrees(step, expected):
    assert step.result.status is alm.Status.SOLVED
    np.testing.assert_allclose(step.inputs.ravel(), expected[0], atol=1e-6)
    assert step.result.f == pytest.approx(expected[1], abs=1e-6)


def runge_kutta(opti, state, control, h):
    def rate(v):
        return f([x, u], ca.vertcat(RATE, EFFORT(x, u)))(v[:2], control)

    v = ca.vertcat(state, 0)
    k1 = rate(v)
    k2 = rate(v + h / 2 * k1)
    k3 = rate(v + h / 2 * k2)
    v += h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(v + h * k3))
    opti.subject_to((following := opti.variable(2)) == v[:2])
    return following, v[2]


def continuous(**changes):
    parts = {"dynamics": f([x, u], RATE), "integrator": "rk4", "time_step": H}
    return pendulum(**parts | {"stage_cost": None, "integral_cost": EFFORT} | changes)


@pytest.mark.parametrize("shooting", ["single", "multiple"])
def test_uneven_steps_with_an_integrated_cost(shooting):
    step = MPC(continuous(time_step=UNEVEN), shooting=shooting).step(START)
    agrees(step, by_hand(runge_kutta, UNEVEN))
    np.testing.assert_allclose(np.diff(step.times), UNEVEN)


@pytest.mark.parametrize(
    ("degree", "substeps", "options"),
    [(3, 1, {}), (3, 1, {"compile": True}), (1, 1, {}), (2, 2, {}), (3, 1, {"inner": "newton"})],
)
def test_a_stiff_plant(degree, substeps, options):
    def advance(opti, state, control, h):
        def rates(v, _):
            return STIFF(v, control), EFFORT(v, control), None

        cost = 0
        for _ in range(substeps):
            state, paid = collocate(opti, rates, state, h / substeps, degree)
            cost += paid
        return state, cost

    parts = {"integrator": "radau", "degree": degree, "substeps": substeps, "time_step": UNEVEN}
    step = MPC(continuous(dynamics=STIFF, **parts), **options).step(START)
    agrees(step, by_hand(advance, UNEVEN))
    assert step.result.stats.iterations < 20


DAE = {
    "dynamics": f([x, u, z], ca.vertcat(x[1], z - 1 - ca.sin(x[0]))),
    "algebraic": f([x, u, z, p], z**2 - p - 0.8 * u - 0.2 * x[1] ** 2),
    "algebraic_guess": 1.0,
    "integral_cost": f([x, u, z], ca.sumsqr(x) + 0.1 * (z - 1) ** 2),
    "stage_cost": f([x, u, z], 0.05 * u**2 + 0.01 * z),
    "mixed_constraint": f([x, u, z], z),
    "mixed_constraint_bounds": (0.7, None),
    "integrator": "radau",
    "parameters": 1.0,
}


@pytest.mark.parametrize("shooting", ["single", "multiple"])
def test_algebraic_states_in_the_dynamics_the_costs_and_a_constraint(shooting):
    starts = []

    def advance(opti, state, control, h):
        def rates(v, w):
            parts = (DAE[name](v, control, w) for name in ("dynamics", "integral_cost"))
            return *parts, DAE["algebraic"](v, control, w, 1)

        starts.append(first := opti.variable())
        opti.subject_to([rates(state, first)[2] == 0, first >= 0.7])
        opti.set_initial(first, 1)
        following, integral = collocate(opti, rates, state, h, algebraic_guess=1)
        return following, integral + DAE["stage_cost"](state, control, first)

    expected = by_hand(advance, [H] * N)
    step = MPC(continuous(**DAE), shooting=shooting).step(START)
    agrees(step, expected)
    np.testing.assert_allclose(
        step.algebraic_states.ravel(), [*map(expected[2], starts)], atol=1e-6
    )
    assert step.algebraic_states.min() == pytest.approx(0.7)


def test_the_guess_chooses_the_algebraic_branch():
    free = DAE | {"mixed_constraint_bounds": (None, None), "algebraic_guess": -1}
    run = simulate(mpc := MPC(continuous(**free)), START, 3)
    assert run.failures == 0 and (mpc.step(START).algebraic_states < 0).all()
    np.testing.assert_allclose(run.states[1], mpc.step(START).states[1], atol=1e-7)


def test_an_algebraic_equation_with_no_root_is_reported_and_forgotten():
    mpc = MPC(continuous(**DAE))
    first = mpc.step(START)
    assert mpc.step(START, -5.0).result.status is alm.Status.EVALUATION_ERROR
    np.testing.assert_array_equal(mpc.step(START, 1.0).inputs, first.inputs)


def test_robertsons_reactions_are_followed_from_a_cold_start():
    c = ca.SX.sym("c", 3)
    first, second, third = 0.04 * u * c[0], 1e4 * c[1] * c[2], 3e7 * c[1] ** 2
    rate = f([c, u], ca.vertcat(second - first, first - second - third, third))
    ocp = OptimalControlProblem(
        horizon=10, dynamics=rate, integrator="radau", time_step=1.0, input_bounds=(0.5, 5),
        stage_cost=f([c, u], 100 * (c[2] - 0.3) ** 2 + 0.01 * u**2),
    )  # fmt: skip
    run = simulate(MPC(ocp), [1, 0, 0], 5)
    assert run.failures == 0
    for k, control in enumerate(run.inputs):
        exact = scipy.integrate.solve_ivp(
            lambda _, v, w: rate(v, w).full().ravel(), (0, 1), run.states[k], "LSODA",
            args=(control,), rtol=1e-9, atol=1e-13,
        )  # fmt: skip
        np.testing.assert_allclose(run.states[k + 1], exact.y[:, -1], rtol=5e-3)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_radau_has_its_order(degree):
    def error(substeps):
        parts = {"integrator": "radau", "degree": degree, "substeps": substeps, "time_step": 1.0}
        step = MPC(continuous(dynamics=f([x, u], -x), **parts), tol=1e-12).step(START)
        return abs(step.states[1, 0] - np.exp(-1))

    assert np.log2(error(4) / error(8)) == pytest.approx(2 * degree - 1, abs=0.1)


@pytest.mark.parametrize("integrator", ["rk4", "radau"])
def test_a_free_final_time(integrator):
    def implicit(opti, state, control, h):
        return collocate(
            opti, lambda v, _: (f([x, u], RATE)(v, control), EFFORT(v, control), 0), state, h
        )

    def last(state):
        opti.subject_to(state == 0)
        return 2 * time

    opti = ca.Opti()
    opti.subject_to(opti.bounded(0.1, time := opti.variable(), 9))
    opti.set_initial(time, UNEVEN.sum())
    steps = time * UNEVEN / UNEVEN.sum()
    expected = by_hand(runge_kutta if integrator == "rk4" else implicit, steps, last, opti)
    ocp = continuous(
        integrator=integrator, time_step=UNEVEN, final_time_bounds=(0.1, 9), final_time_cost=2,
        terminal_cost=None, terminal_constraint=f([x], x), terminal_constraint_bounds=(0, 0),
    )  # fmt: skip
    agrees(step := (mpc := MPC(ocp)).step(START), expected)
    assert step.final_time == pytest.approx(expected[2](time), abs=1e-6)
    assert mpc.step(START, final_time_bounds=(3, 9), final_time_guess=4).final_time == 3


def test_least_time_is_bang_bang_and_a_simulation_keeps_the_clock():
    ocp = continuous(
        dynamics=f([x, u], ca.vertcat(x[1], u)), integral_cost=None, terminal_cost=None,
        terminal_constraint=f([x], x), terminal_constraint_bounds=(0, 0),
        final_time_bounds=(0, None), final_time_cost=1,
    )  # fmt: skip
    step = MPC(ocp).step(START)
    assert step.result.success and step.final_time == pytest.approx(2, abs=1e-7)
    np.testing.assert_allclose(step.inputs.ravel(), np.repeat([-1, 1], N // 2), atol=1e-6)
    run = simulate(MPC(ocp), START, 3)
    assert run.failures == 0 and run.time[1] == pytest.approx(2 / N)
    assert run.cost == pytest.approx(run.time[-1])
    np.testing.assert_allclose(run.states[:, 1], -run.time, atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time_step": UNEVEN[1:]}, "time_step has shape.*stages 0 to 7"),
        ({"time_step": np.r_[UNEVEN[1:], 0]}, "time_step at stage 7"),
        ({"time_step": np.r_[np.nan, UNEVEN[1:]]}, r"time_step\[0\] at stage 0"),
        ({"integrator": "discrete", "time_step": None}, "integral_cost needs an integrator"),
        ({"degree": 2}, "degree needs"),
        ({"integrator": "radau", "degree": 6}, "degree must lie"),
        (DAE | {"integrator": "rk4"}, "algebraic needs"),
        (DAE | {"stage_cost": EFFORT}, r"stage_cost must take \(x, u, z\)"),
        (DAE | {"algebraic": f([x, u, z], x)}, "one for each algebraic state"),
        ({"algebraic_guess": 1}, "without algebraic"),
        ({"final_time_bounds": (None, 1)}, "not negative"),
        ({"final_time_cost": 1}, "needs final_time_bounds"),
    ],
)
def test_a_malformed_problem_names_its_fault(changes, message):
    with pytest.raises(ValueError, match=message):
        continuous(**changes)
