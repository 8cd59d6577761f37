"""Bounds by stage and at run time, soft constraints and guesses, against IPOPT."""

import pickle

import casadi as ca
import numpy as np
import pytest

import alm
from alm.interfaces import MPC, simulate
from tests.interfaces.control.plants import MOVE, SLOW, START, N, by_ipopt, f, p, pendulum, u, x

SHOOTING = pytest.mark.parametrize("shooting", ["single", "multiple"])
RAMP = np.linspace(0.2, 0.6, N)
ROWS = np.c_[np.full(N, -np.inf), -RAMP]


def by_hand(more):
    """The pendulum's inputs and cost. `more(opti, states, inputs)` adds rows and returns a cost."""
    opti = ca.Opti()
    xs, us = opti.variable(N + 1, 2), opti.variable(N)
    opti.subject_to(xs[0, :].T == START)
    opti.subject_to(MOVE.map(N)(xs[:-1, :].T, us.T) == xs[1:, :].T)
    opti.subject_to(opti.bounded(-1, us, 1))
    cost = ca.sumsqr(xs[:-1, :]) + 0.1 * ca.sumsqr(us) + 5 * ca.sumsqr(xs[-1, :])
    extra = more(opti, xs, us)
    cost += 0 if extra is None else extra
    value = by_ipopt(opti, cost)
    return value(us), value(cost)


def agrees(step, expected):
    assert step.result.status is alm.Status.SOLVED
    np.testing.assert_allclose(step.inputs.ravel(), expected[0], atol=1e-6)
    assert step.result.f == pytest.approx(expected[1], abs=1e-6)
    assert np.abs(expected[0] - MPC(pendulum()).step(START).inputs.ravel()).max() > 0.01


# The rest of the problem, the argument, its value, and the same by hand.
BY_STAGE = {
    "input_bounds": ({}, (-RAMP, 1), lambda o, xs, us: o.subject_to(us >= -RAMP)),
    "state_bounds": ({}, (ROWS, None), lambda o, xs, us: o.subject_to(xs[1:, 1] >= -RAMP)),
    "rate_bounds": (
        {},
        (-RAMP, RAMP[:, None].tolist()),
        lambda o, xs, us: o.subject_to(o.bounded(-RAMP, ca.diff(ca.vertcat(0, us)), RAMP)),
    ),
    "state_constraint_bounds": (
        {"state_constraint": f([x], x[1] ** 2)},
        (None, [*RAMP[:-1] ** 2, None]),
        lambda o, xs, us: o.subject_to(xs[1:-1, 1] ** 2 <= RAMP[:-1] ** 2),
    ),
    "mixed_constraint_bounds": (
        {"mixed_constraint": f([x, u], u * x[0])},
        (-RAMP, None),
        lambda o, xs, us: o.subject_to(us * xs[:-1, 0] >= -RAMP),
    ),
    "terminal_constraint_bounds": (
        {"terminal_constraint": f([x], x[0])},
        (0.3, 0.3),
        lambda o, xs, us: o.subject_to(xs[-1, 0] == 0.3),
    ),
}


@SHOOTING
@pytest.mark.parametrize("argument", BY_STAGE)
def test_bounds_by_stage_in_the_problem_and_at_run_time(argument, shooting):
    parts, bounds, more = BY_STAGE[argument]
    expected = by_hand(more)
    agrees(MPC(pendulum(**parts, **{argument: bounds}), shooting=shooting).step(START), expected)
    mpc = MPC(pendulum(**parts | {argument: (None, None)}), shooting=shooting)
    loose = mpc.step(START).inputs
    agrees(mpc.step(START, previous_input=0, **{argument: bounds}), expected)
    agrees(pickle.loads(pickle.dumps(mpc)).step(START, previous_input=0), expected)
    again = mpc.step(START, **{argument: (None, None)})
    np.testing.assert_allclose(again.inputs, loose, atol=1e-6)
    mpc.step(START, **{argument: bounds})
    mpc.reset()
    np.testing.assert_allclose(mpc.step(START).inputs, loose, atol=1e-9)


@SHOOTING
def test_bounds_follow_the_parameters_of_their_stage(shooting):
    least = f([p], ca.vertcat(-np.inf, -p))
    most = f([p], ca.fmin(2 * p, 1))
    mpc = MPC(pendulum(state_bounds=(least, 9), input_bounds=(-1, most)), shooting=shooting)

    def more(opti, xs, us):
        opti.subject_to([xs[1:, 1] >= -RAMP, us <= 2 * np.r_[0.1, RAMP[:-1]]])

    with pytest.raises(ValueError, match=r"lower side of state_bounds\(p\)"):
        mpc.step(START)
    agrees(mpc.step(START, np.r_[0.1, RAMP]), by_hand(more))
    with pytest.raises(ValueError, match=r"input_bounds\[0\] \(at stage 3\)"):
        mpc.step(START, np.where(np.arange(N + 1) == 3, -2, 1))
    with pytest.raises(ValueError, match="follows the parameters"):
        mpc.step(START, input_bounds=(-1, 1))
    agrees(mpc.step(START), by_hand(more))


@pytest.mark.parametrize(
    ("linear", "quadratic", "shooting"),
    [(0.5, 0, "auto"), (0.5, 3, "auto"), (1e3, 0, "auto"), (0, 3, "auto"), (0, 3, "single")],
)
def test_soft_constraints_and_their_slacks(linear, quadratic, shooting):
    def more(opti, xs, us):
        slacks = opti.variable(N)
        opti.subject_to([xs[1:, 1] + slacks >= -RAMP, *[slacks >= 0] * bool(linear)])
        return linear * ca.sum1(slacks) + quadratic / 2 * ca.sumsqr(slacks)

    weights = {"soft_l1": linear, "soft": quadratic}
    soft = {name: {"state_bounds": weight} for name, weight in weights.items() if weight}
    step = MPC(pendulum(**SLOW, **soft), shooting=shooting).step(START, state_bounds=(ROWS, None))
    agrees(step, by_hand(more))
    violations = np.c_[np.zeros(N), np.maximum(-RAMP - step.states[1:, 1], 0)]
    np.testing.assert_allclose(step.slacks["state_bounds"], violations, atol=1e-12)
    assert (violations.max() < 1e-9) == (linear == 1e3), "only a large ℓ1 weight is exact"


def test_slacks_have_a_row_for_each_stage_of_their_constraint():
    parts = {"rate_bounds": (-0.1, 0.1), "soft_l1": {"rate_bounds": 0.1, "state_constraint": 1}}
    parts |= {"state_constraint": f([x], x**2), "state_constraint_bounds": (None, 0.3)}
    parts |= {"terminal_constraint": f([x], x[0]), "terminal_constraint_bounds": (None, 9)}
    step = pickle.loads(pickle.dumps(MPC(pendulum(**parts)).step(START)))
    rates = np.abs(np.diff(step.inputs, axis=0, prepend=0))
    np.testing.assert_allclose(step.slacks["rate_bounds"], (rates - 0.1).clip(0), atol=1e-9)
    np.testing.assert_allclose(
        step.slacks["state_constraint"], (step.states[1:] ** 2 - 0.3).clip(0)
    )
    assert step.slacks["terminal_constraint"].tolist() == [[0]]
    assert step.slacks["rate_bounds"].any() and step.slacks["state_constraint"].any()


def test_only_the_stage_wise_solver_has_l1_slacks():
    ocp = pendulum(**SLOW, soft_l1={"state_bounds": 1})
    for attempt in (lambda: MPC(ocp, inner="panoc"), lambda: ocp.to_problem(START)):
        with pytest.raises(ValueError, match="soft_l1 needs the stage-wise solver"):
            attempt()


@pytest.mark.parametrize(
    "method", [{}, {"shooting": "single"}, {"inner": "newton", "shooting": "multiple"}]
)
def test_a_guess_chooses_between_two_minima_at_any_step(method):
    """The point must end at +1 or −1, and +1 costs less."""
    parts = {"dynamics": f([x, u], x + ca.vertcat(u, 0)), "stage_cost": f([x, u], u**2)}
    parts["terminal_cost"] = f([x], 10 * (x[0] ** 2 - 1) ** 2 - 0.1 * x[0])
    mpc, ends = MPC(pendulum(**parts), **method), []
    for side in (-1, 1, -1):
        states = np.c_[np.linspace(0, side, N + 1), np.zeros(N + 1)]
        guess = {"state_guess": states, "input_guess": np.full(N, side / N)}
        opti = ca.Opti()
        us = opti.variable(N)
        opti.set_initial(us, side / N)
        value = by_ipopt(opti, ca.sumsqr(us) + parts["terminal_cost"](ca.vertcat(ca.sum1(us), 0)))
        for step in (mpc.step([0, 0], **guess), MPC(pendulum(**parts | guess), **method).step(0)):
            np.testing.assert_allclose(step.inputs.ravel(), value(us), atol=1e-6)
            ends.append(round(step.states[-1, 0]))
    assert ends == [-1, -1, 1, 1, -1, -1]


def crossed_at(stage):
    return np.where(np.arange(N) == stage, 2.0, -1.0), 1


@SHOOTING
@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (
            {"input_bounds": crossed_at(5)},
            ValueError,
            r"input_bounds\[0\] \(at stage 5\).*no value",
        ),
        ({"state_bounds": (np.c_[crossed_at(0)[0], -RAMP], 1)}, ValueError, r"\(at stage 1\)"),
        ({"input_bounds": (-1, np.r_[RAMP[1:], np.nan])}, ValueError, r"stage 7\).*NaN"),
        ({"state_bounds": (np.zeros((N + 1, 2)), 1)}, ValueError, r"state_bounds.*stages 1 to 8"),
        ({"input_bounds": (-RAMP, "one")}, ValueError, "upper side of input_bounds"),
        ({"input_bounds": 1}, ValueError, "input_bounds must be a pair"),
        ({"rate_bounds": (-1, 1)}, ValueError, "has no rate_bounds"),
        ({"state_bound": (-1, 1)}, TypeError, "did you mean 'state_bounds'"),
        ({"state_guess": np.zeros((N, 2))}, ValueError, r"state_guess.*stages 0 to 8"),
        ({"input_guess": np.r_[0, 0, np.nan, RAMP[3:]]}, ValueError, "input_guess.* at stage 2"),
        ({"final_time_guess": 1.0}, ValueError, "final_time_bounds"),
    ],
)
def test_a_bad_argument_is_named_and_changes_nothing(given, error, message, shooting):
    disturbed, calm = (MPC(pendulum(**SLOW), shooting=shooting) for _ in range(2))
    disturbed.step(START), calm.step(START)
    valid = {"input_bounds": (-0.1, 0.1), "state_bounds": (None, None), "input_guess": 1}
    with pytest.raises(error, match=message):
        disturbed.step(START, **valid | given)
    np.testing.assert_array_equal(disturbed.step([0.9, -0.3]).inputs, calm.step([0.9, -0.3]).inputs)


def test_the_general_solver_refuses_a_bound_that_has_no_row():
    with pytest.raises(ValueError, match=r"state_bounds\[0\] has no bound"):
        MPC(pendulum(**SLOW), inner="panoc").step(START, state_bounds=(-1, 1))


def test_a_simulation_changes_the_bounds():
    run = simulate(MPC(pendulum()), START, 3, bounds=lambda k: {"input_bounds": (-0.1 * k, 1)})
    np.testing.assert_allclose(run.inputs.ravel(), [0, -0.1, -0.2], atol=1e-9)
