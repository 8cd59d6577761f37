"""The solver in C: hard starts, infeasible and unfinished steps, and the real-time iteration."""

import dataclasses
import pickle

import casadi as ca
import numpy as np
import pytest

import alm
from alm.interfaces import MPC, simulate
from alm.modeling import OptimalControlProblem
from tests.interfaces.control.plants import MOVE, SLOW, START, H, by_ipopt, f, p, pendulum, u, x

LINEAR = f([x, u], x + H * ca.vertcat(x[1], u))
pose, drive = ca.SX.sym("pose", 3), ca.SX.sym("drive", 2)
ROLL = ca.vertcat(drive[0] * ca.cos(pose[2]), drive[0] * ca.sin(pose[2]), drive[1])
ROBOT = {"horizon": 25, "dynamics": f([pose, drive], pose + H * ROLL), "input_bounds": (-1, 1)}


def random_linear_plant(seed):
    """With bounds on all states and inputs, and a goal outside them."""
    rng = np.random.default_rng(seed)
    nx, nu = rng.integers(2, 10), rng.integers(1, 6)
    state, push = ca.SX.sym("x", nx), ca.SX.sym("u", nu)
    turn = np.linalg.qr(np.eye(nx) + 0.2 * rng.standard_normal((nx, nx)))[0]
    return OptimalControlProblem(
        horizon=15,
        dynamics=f([state, push], turn @ state + rng.standard_normal((nx, nu)) @ push),
        stage_cost=f([state, push], ca.sumsqr(state - rng.normal(0, 3, nx)) + ca.sumsqr(push) / 9),
        input_bounds=(-0.5, 0.5),
        state_bounds=(-0.7, 0.7),
    )


@pytest.mark.parametrize("seed", range(8))
def test_many_active_bounds_match_ipopt(seed):
    ocp, opti = random_linear_plant(seed), ca.Opti()
    xs, us = opti.variable(ocp.n_states, 16), opti.variable(ocp.n_inputs, 15)
    opti.subject_to([xs[:, 0] == 0, xs[:, 1:] == ocp.dynamics.map(15)(xs[:, :-1], us)])
    opti.subject_to([opti.bounded(-0.7, xs, 0.7), opti.bounded(-0.5, us, 0.5)])
    value = by_ipopt(opti, ca.sum2(ocp.stage_cost.map(15)(xs[:, :-1], us)))
    step = MPC(ocp).step(0)
    assert step.result.status is alm.Status.SOLVED and step.result.stats.inner == "sqp"
    assert step.result.stats.hessian_evaluations == 0
    assert np.isclose(np.abs(step.states), 0.7).any()
    np.testing.assert_allclose(step.inputs.T, np.atleast_2d(value(us)), atol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_steps_on_the_edge_of_feasibility_end_in_a_few_iterations(seed):
    mpc, rng = MPC(random_linear_plant(seed)), np.random.default_rng(seed)
    state, statuses = np.zeros(mpc.problem.n_states), set()
    for k in range(60):
        step = mpc.step(state)
        assert step.result.stats.iterations <= 10
        statuses.add(step.result.status)
        state = step.states[1] + 0.015 * k * rng.standard_normal(state.size)
    assert statuses == {alm.Status.SOLVED, alm.Status.INFEASIBLE}


def test_the_result_is_that_of_the_nonlinear_program():
    ocp = pendulum(**SLOW, mixed_constraint=f([x, u], u * x[0]), mixed_constraint_bounds=(-0.8, 9))
    ours, general = MPC(ocp).step(START).result, alm.solve(ocp.to_problem(START))
    for name in ("x", "f", "g", "y", "z"):
        np.testing.assert_allclose(getattr(ours, name), getattr(general, name), atol=1e-6)
    assert ours.kkt.error <= 1e-8 and len(ours.history) == ours.stats.iterations + 1
    assert pickle.loads(pickle.dumps(ours)).stats == ours.stats


@pytest.mark.parametrize(("unit", "money"), [(1e-3, 1e4), (1e3, 1e-4)])
def test_units_do_not_change_the_plan(unit, money):
    plain, scale = pendulum(**SLOW), np.array([unit, 1 / unit])
    scaled = pendulum(
        dynamics=f([x, u], scale * MOVE(x / scale, u / unit)),
        stage_cost=f([x, u], money * plain.stage_cost(x / scale, u / unit)),
        terminal_cost=f([x], money * plain.terminal_cost(x / scale)),
        input_bounds=(-unit, unit),
        state_bounds=([None, -0.4 / unit], None),
    )
    step = MPC(scaled).step(START * scale)
    assert step.result.status is alm.Status.SOLVED
    np.testing.assert_allclose(step.inputs / unit, MPC(plain).step(START).inputs, atol=1e-5)


def test_factors_are_kept_only_while_they_converge_fast():
    def after_a_push(size):
        mpc = MPC(pendulum(input_bounds=(-9, 9)))
        mpc.step([0.0, 0.0])
        return mpc.step([size, 0.0]).result.stats

    small, large = after_a_push(0.03), after_a_push(2.0)
    assert small.hessian_evaluations == 1 < small.iterations
    assert large.hessian_evaluations > 1


def test_a_last_input_with_no_effect_leaves_the_exact_hessian_in_use():
    sway = f([x, u], x + H * ca.vertcat(u - 3 * ca.sin(x[0]), ca.cos(x[0])))
    cost = f([x, u], ca.sumsqr(x - [0.3, 6]))
    free = pendulum(dynamics=sway, stage_cost=cost, terminal_cost=None, input_bounds=(-4, 4))
    weighted = dataclasses.replace(free, stage_cost=f([x, u], cost(x, u) + 1e-9 * u**2))
    step, expected = MPC(free).step(START), MPC(weighted).step(START)
    assert step.result.status is alm.Status.SOLVED
    assert step.result.stats.iterations <= expected.result.stats.iterations + 3
    np.testing.assert_allclose(step.inputs[:-1], expected.inputs[:-1], atol=1e-6)


def test_a_soft_bound_that_is_just_touched_has_no_multiplier_of_the_wrong_sign():
    """The three inputs do the same and cost nothing, so some rates end right on their bounds."""
    level, pushes = ca.SX.sym("level"), ca.SX.sym("pushes", 3)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        rate = ca.dot(rng.standard_normal(3), pushes) - ca.sin(level)
        ocp = OptimalControlProblem(
            horizon=30,
            dynamics=f([level, pushes], level + H * rate),
            stage_cost=f([level, pushes], (level - 0.5) ** 2),
            input_bounds=(-1, 1),
            rate_bounds=(-0.4, 0.4),
            soft={"rate_bounds": 2},
        )
        run = simulate(MPC(ocp), rng.standard_normal(1), 5)
        assert {result.status for result in run.results} == {alm.Status.SOLVED}


def test_a_robot_passes_an_obstacle_that_is_dead_ahead():
    ocp = OptimalControlProblem(
        **ROBOT,
        stage_cost=f([pose, drive], ca.sumsqr(pose[:2] - [9, 0]) + 0.1 * ca.sumsqr(drive)),
        state_constraint=f([pose], ca.sumsqr(pose[:2] - [7, 0])),
        state_constraint_bounds=(0.6, None),
    )
    run = simulate(MPC(ocp), np.zeros(3), 70)
    assert run.failures == 0 and run.states[-1, 0] == pytest.approx(9, abs=0.1)


def test_a_saddle_of_the_violation_is_not_called_infeasible():
    """At rest, no input moves the robot sideways to first order."""
    home = {"terminal_constraint": f([pose], pose), "terminal_constraint_bounds": (0, 0)}
    ocp = OptimalControlProblem(**ROBOT, **home, stage_cost=f([pose, drive], ca.sumsqr(drive)))
    step = MPC(ocp).step([0, 1, 0])
    assert step.result.status is alm.Status.SOLVED
    np.testing.assert_allclose(step.states[-1], 0, atol=1e-8)


@pytest.mark.parametrize("guess", [0.05, 1, 50])
def test_a_final_time_is_found_from_a_poor_guess(guess):
    """After one second the mass has just stopped, which is a local minimum of the violation."""
    ocp = OptimalControlProblem(
        horizon=50,
        dynamics=f([x, u], ca.vertcat(x[1], u)),
        integrator="rk4",
        time_step=guess / 50,
        final_time_bounds=(0, None),
        final_time_cost=1,
        input_bounds=(-1, 1),
        terminal_constraint=f([x], x),
        terminal_constraint_bounds=(0, 0),
    )
    step = MPC(ocp).step([10, 1])
    assert step.result.status is alm.Status.SOLVED
    assert step.final_time == pytest.approx(1 + 2 * np.sqrt(10.5), rel=1e-3)
    assert MPC(ocp).step([10, 1], final_time_bounds=(0, 7)).result.status is alm.Status.INFEASIBLE


def test_infeasible_steps_are_short_and_bring_the_plant_back():
    run = simulate(MPC(pendulum(dynamics=LINEAR, horizon=20, **SLOW)), [0, -1.5], 12)
    statuses = [result.status for result in run.results]
    assert statuses == [alm.Status.INFEASIBLE] * 5 + [alm.Status.SOLVED] * 7
    assert max(result.stats.iterations for result in run.results) <= 5
    np.testing.assert_allclose(run.inputs[:5], 1, atol=1e-6)
    slacks = MPC(pendulum(dynamics=LINEAR, **SLOW)).step([0, -1.5]).slacks["state_bounds"]
    np.testing.assert_allclose(slacks[:, 1], (0.9 - H * np.arange(8)).clip(0), atol=1e-6)


def test_a_deadline_that_every_step_misses_still_converges():
    ocp = pendulum(horizon=40, **SLOW)
    hurried = simulate(MPC(ocp, deadline=1e-9), [2.5, 0], 60)
    assert hurried.results[0].status is alm.Status.MAX_TIME and hurried.results[-1].success
    assert hurried.cost == pytest.approx(simulate(MPC(ocp), [2.5, 0], 60).cost, rel=1e-2)


def test_steps_that_are_cut_short_do_not_feed_on_each_other():
    """Far from its tip this cost has almost no curvature, so Newton's steps are much too long."""
    cost = f([x, u], ca.sqrt(x[0] ** 2 + 1e-4) + 0.1 * ca.sqrt(u**2 + 1e-4))
    drag = f([x, u], x + H * ca.vertcat(x[1], u - 0.2 * x[1] * ca.sqrt(x[1] ** 2 + 1e-6)))
    ocp = OptimalControlProblem(horizon=20, dynamics=drag, stage_cost=cost)
    for options in ({"deadline": 1e-9}, {"max_iter": 1}):
        assert np.abs(simulate(MPC(ocp, **options), [5, 1], 60).states[-10:]).max() < 1


def test_real_time_steps_leave_a_saddle():
    wells = f([x, u], (x[0] ** 2 - 1) ** 2 + 0.1 * u**2)
    ocp = pendulum(horizon=20, dynamics=LINEAR, stage_cost=wells, terminal_cost=None)
    run = simulate(MPC(ocp, real_time=True), [0, 0], 40)
    assert run.results[0].status is alm.Status.MAX_ITER
    assert abs(run.states[-1, 0]) == pytest.approx(1, abs=0.01)


def test_a_callback_stops_a_step_and_its_error_leaves_a_working_controller():
    answers = iter([False, True])
    mpc = MPC(pendulum(), callback=lambda iteration: next(answers))
    result = mpc.step(START).result
    assert result.status is alm.Status.INTERRUPTED and result.stats.iterations == 1
    with pytest.raises(StopIteration):
        mpc.step(START)
    answers = iter([False] * 50)
    np.testing.assert_array_equal(mpc.step(START).u, MPC(pendulum()).step(START).u)


def test_a_cost_with_no_minimum_is_no_success():
    free = {"dynamics": LINEAR, "terminal_cost": None, "input_bounds": None}
    concave, linear = (MPC(pendulum(**free, stage_cost=f([x, u], c))) for c in (-(u**2), u))
    assert concave.step(START).result.status is alm.Status.UNBOUNDED
    assert not linear.step(START).result.success


def test_the_compiled_solver_agrees_and_a_missing_compiler_only_warns(monkeypatch):
    ocp = pendulum(**SLOW, rate_bounds=(-0.7, 0.7))
    expected = simulate(MPC(ocp), START, 10).inputs
    compiled = MPC(ocp, compile=True)
    np.testing.assert_allclose(simulate(compiled, START, 10).inputs, expected, atol=1e-8)
    copy = pickle.loads(pickle.dumps(compiled))
    np.testing.assert_array_equal(copy.step(START).inputs, compiled.step(START).inputs)
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.warns(RuntimeWarning, match="no C compiler"):
        uncompiled = MPC(ocp, compile=True)
    np.testing.assert_array_equal(simulate(uncompiled, START, 10).inputs, expected)


def test_real_time_steps_solve_one_qp_and_follow_the_full_controller():
    ocp = pendulum(horizon=30, **SLOW)
    run, full = (simulate(MPC(ocp, real_time=flag), START, 40) for flag in (True, False))
    assert {result.stats.iterations for result in run.results} == {1}
    assert run.results[0].status is alm.Status.MAX_ITER and run.failures == 0
    assert run.cost == pytest.approx(full.cost, rel=1e-2)


def test_a_real_time_step_says_when_its_qp_is_infeasible():
    run = simulate(MPC(pendulum(**SLOW), real_time=True), [0, -1.5], 12)
    assert run.results[0].status is alm.Status.INFEASIBLE and 0 < run.failures < 6
    assert run.states[-1, 1] >= -0.4


def test_new_bounds_undo_a_preparation():
    ready, plain = (MPC(pendulum(**SLOW), real_time=True) for _ in range(2))
    for least in (-0.4, -0.4, -0.2, -0.3):
        ready.prepare()
        steps = [mpc.step(START, state_bounds=(np.array([-9, least]), 9)) for mpc in (ready, plain)]
        np.testing.assert_allclose(steps[0].inputs, steps[1].inputs, atol=1e-9)
        assert steps[0].states[:, 1].min() == pytest.approx(least, abs=1e-6)


def test_a_step_is_a_dataclass_that_later_steps_leave_alone():
    mpc = MPC(pendulum())
    step, expected = mpc.step(START), MPC(pendulum()).step(START).states
    mpc.step(-START)
    assert list(dataclasses.asdict(step)) == ["u", "states", "inputs", "result"]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(step)).states, expected)


def test_real_time_is_exact_on_a_linear_plant():
    ocp = pendulum(dynamics=LINEAR, **SLOW)
    run, full = (simulate(MPC(ocp, real_time=flag), START, 10) for flag in (True, False))
    assert all(result.success and result.stats.iterations == 1 for result in run.results)
    np.testing.assert_array_equal(run.inputs, full.inputs)


@pytest.mark.parametrize("options", [{"real_time": True}, {}, {"inner": "newton"}])
def test_preparing_changes_no_answer(options):
    cost = f([x, u, p], (x[0] - p) ** 2 + 0.1 * u**2)
    ocp = pendulum(**SLOW, stage_cost=cost, rate_bounds=(-0.7, 0.7))
    ready, plain, state = MPC(ocp, **options), MPC(ocp, **options), START
    for k in range(12):
        for _ in range(k % 3):
            ready.prepare(k // 4 * 0.2)
        goal = (k + 1) // 4 * 0.2
        step = ready.step(state, goal)
        np.testing.assert_allclose(step.inputs, plain.step(state, goal).inputs, atol=1e-9)
        state = step.states[1] + 0.01


def test_preparing_takes_the_derivatives_out_of_the_step():
    calls = []

    class Gain(ca.Callback):
        def eval(self, arguments):
            calls.append(arguments)
            return [ca.sin(arguments[0])]

    gain, state, push = Gain(), ca.MX.sym("x", 2), ca.MX.sym("u")
    gain.construct("gain", {"enable_fd": True})
    mpc = MPC(pendulum(dynamics=f([state, push], LINEAR(state, gain(push)))), real_time=True)
    for _ in range(5):
        mpc.step([0.1, 0])
    counts = []
    for prepare in (mpc.prepare, lambda: None):
        prepare(), calls.clear(), mpc.step([0.1, 0])
        counts.append(len(calls))
    assert 0 < counts[0] < counts[1] / 2


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({}, {"inner": "panoc"}, "inner solver"),
        ({}, {"shooting": "single"}, "single"),
        ({"regularizer": alm.prox.L1(1.0)}, {}, "regularizer"),
    ],
)
def test_the_general_solver_has_no_real_time_and_no_export(changes, options, cause, tmp_path):
    with pytest.raises(ValueError, match=f"real_time.*{cause}"):
        MPC(pendulum(**changes), real_time=True, **options)
    with pytest.raises(ValueError, match=f"export_c.*{cause}"):
        MPC(pendulum(**changes), **options).export_c(tmp_path, "swing")
