import pickle
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

import alm
from alm.interfaces import MPC, simulate
from alm.modeling import OptimalControlProblem, from_casadi
from alm.modeling.compile import cache
from alm.modeling.control import RiccatiDirection
from tests.interfaces.control.plants import RATE, SLOW, START, H, N, f, p, pendulum, u, x

SHOOTING = pytest.mark.parametrize("shooting", ["single", "multiple"])


def written_out(extra):
    """The pendulum's optimal inputs and cost, with `extra(states, inputs)` = (cost, g ≤ 0)."""
    inputs, states, cost = ca.SX.sym("u", N), [ca.SX(START)], 0
    for k in range(N):
        cost += ca.sumsqr(states[k]) + 0.1 * inputs[k] ** 2
        states.append(f([x, u], x + H * RATE)(states[k], inputs[k]))
    more, rows = extra(ca.horzcat(*states).T, inputs)
    cost += 5 * ca.sumsqr(states[-1]) + more
    rows = {} if rows is None else {"g": rows, "constraint_bounds": (None, 0)}
    result = alm.solve(from_casadi(x=inputs, f=cost, x0=np.zeros(N), bounds=(-1, 1), **rows))
    assert result.success
    return result


def rates(inputs):
    return inputs - ca.vertcat(0, inputs[:-1])


REFERENCE = np.linspace(0, 1, N + 1)
FEATURES = {
    "plain": ({}, lambda xs, us: (0, None)),
    "state bounds": (SLOW, lambda xs, us: (0, -0.4 - xs[1:, 1])),
    "soft state bounds": (
        SLOW | {"soft": {"state_bounds": 30}},
        lambda xs, us: (15 * ca.sumsqr(ca.fmin(xs[1:, 1] + 0.4, 0)), None),
    ),
    "state constraint that the start violates": (
        {
            "state_constraint": f([x], x[1]),
            "state_constraint_bounds": (-0.4, -0.1),
        },
        lambda xs, us: (0, ca.vertcat(xs[1:, 1] + 0.1, -0.4 - xs[1:, 1])),
    ),
    "half soft state constraint": (
        {
            "state_constraint": f([x], x**2),
            "state_constraint_bounds": (None, [0.5, 0.2]),
            "soft": {"state_constraint": [4, np.inf]},
        },
        lambda xs, us: (2 * ca.sumsqr(ca.fmax(xs[1:, 0] ** 2 - 0.5, 0)), xs[1:, 1] ** 2 - 0.2),
    ),
    "mixed constraint": (
        {"mixed_constraint": f([x, u], u * x[0]), "mixed_constraint_bounds": (None, 0.3)},
        lambda xs, us: (0, us * xs[:-1, 0] - 0.3),
    ),
    "terminal constraint": (
        {"terminal_constraint": f([x], x[0]), "terminal_constraint_bounds": (None, 0.0)},
        lambda xs, us: (0, xs[-1, 0]),
    ),
    "rates": (
        {"rate_cost": f([u], 0.05 * u**2), "rate_bounds": (-0.2, 0.3)},
        lambda xs, us: (0.05 * ca.sumsqr(rates(us)), ca.vertcat(rates(us) - 0.3, -0.2 - rates(us))),
    ),
    "reference": (
        {
            "terminal_cost": f([x, p], 5 * ca.sumsqr(x) - p * x[1]),
            "stage_cost": f([x, u, p], ca.sumsqr(x) + 0.1 * u**2 - p * x[0]),
            "parameters": REFERENCE,
        },
        lambda xs, us: (-ca.dot(REFERENCE[:-1], xs[:-1, 0]) - xs[-1, 1], None),
    ),
}


@SHOOTING
@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_matches_the_problem_written_out(feature, shooting):
    parts, extra = FEATURES[feature]
    expected, ocp = written_out(extra), pendulum(**parts)
    assert feature == "plain" or abs(expected.f - written_out(FEATURES["plain"][1]).f) > 1e-3
    step = MPC(ocp, shooting=shooting).step(START)
    assert step.result.status is alm.Status.SOLVED
    assert step.result.f == pytest.approx(expected.f, rel=1e-7)
    np.testing.assert_allclose(step.inputs.ravel(), expected.x, atol=1e-5)
    successors = ocp.dynamics.map(N)(step.states[:-1].T, step.inputs.T).full().T
    np.testing.assert_allclose(step.states, np.vstack([START, successors]), atol=1e-7)
    assert alm.solve(ocp.to_problem(START, shooting=shooting)).f == pytest.approx(expected.f)


RICCATI = [alm.PANOC(RiccatiDirection()), alm.PANOC(RiccatiDirection(gauss_newton=True))]
INNER = ["newton", "panoc", "structured_panoc", "pantr", alm.PANTR(precondition=False), *RICCATI]


@pytest.mark.parametrize("inner", INNER)
def test_every_method_gives_the_same_closed_loop(inner):
    ocp = pendulum(**SLOW)
    run = simulate(MPC(ocp, inner=inner), START, 4)
    assert run.failures == 0
    np.testing.assert_allclose(run.inputs, simulate(MPC(ocp), START, 4).inputs, atol=1e-5)


@pytest.mark.parametrize("inner", RICCATI)
def test_the_riccati_direction_is_exact_on_a_linear_plant(inner):
    ocp = pendulum(dynamics=f([x, u], x + H * ca.vertcat(x[1], u)), input_bounds=None)
    result = MPC(ocp, inner=inner).step(START).result
    assert result.success and result.stats.iterations == 1
    with pytest.raises(ValueError, match="single shooting"):
        MPC(ocp, inner=inner, shooting="multiple")


@SHOOTING
def test_hessian_products_match_differences(shooting):
    problem = pendulum(**FEATURES["mixed constraint"][0]).to_problem(START, shooting=shooting)
    subproblem, rng = alm.Solver(problem)._subproblem, np.random.default_rng(0)
    subproblem.model.begin(problem.p, problem.bounds, problem.constraint_bounds)
    point, v, gradient, product, ahead, behind = rng.uniform(-1, 1, (6, problem.n))
    subproblem.value_and_gradient(point + 1e-6 * v, ahead)
    subproblem.value_and_gradient(point - 1e-6 * v, behind)
    subproblem.value_and_gradient(point, gradient)
    subproblem.hessian_product(point, gradient)(v, product)
    np.testing.assert_allclose(product, (ahead - behind) / 2e-6, atol=1e-7)


@pytest.mark.parametrize(("integrator", "order"), [("euler", 1), ("rk4", 4)])
def test_integrators_have_their_order(integrator, order):
    def error(substeps):
        parts = {"integrator": integrator, "time_step": 0.5, "substeps": substeps}
        step = MPC(pendulum(dynamics=f([x, u], -x), **parts)).step(START)
        return abs(step.states[1, 0] - np.exp(-0.5))

    assert np.log2(error(4) / error(8)) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("term", [alm.prox.L1(1.0), alm.prox.L0(0.2)])
def test_a_regulariser_acts_on_the_inputs_alone(term):
    step = MPC(pendulum(regularizer=term, input_bounds=None)).step(START)
    assert step.result.success and 0 < np.count_nonzero(step.inputs) < N
    cost = np.sum(step.states[:-1] ** 2) + 5 * np.sum(step.states[-1] ** 2)
    cost += 0.1 * np.sum(step.inputs**2) + term.value(step.inputs.ravel())
    assert step.result.f == pytest.approx(cost)


@SHOOTING
def test_dynamics_without_a_scalar_form(shooting):
    table = ca.interpolant("gain", "linear", [[-5, 5]], [-5, 5])
    state, push = ca.MX.sym("x", 2), ca.MX.sym("u")
    dynamics = f([state, push], f([x, u], x + H * RATE)(state, table(push)))
    step = MPC(pendulum(dynamics=dynamics), shooting=shooting).step(START)
    np.testing.assert_allclose(step.inputs, MPC(pendulum()).step(START).inputs, atol=1e-6)


@SHOOTING
@pytest.mark.parametrize("horizon", [1, 2, 40])
def test_a_kink_at_the_given_state_and_any_horizon(horizon, shooting):
    dynamics = f([x, u], x + H * (u - 0.1 * ca.norm_2(x) * x) + 0.01)
    assert (
        MPC(pendulum(horizon=horizon, dynamics=dynamics), shooting=shooting).step(0).result.success
    )


def test_warm_steps_are_short_and_reset_forgets_them():
    mpc = MPC(pendulum(horizon=40, **SLOW))
    run = simulate(mpc, START, 10)
    iterations = [result.stats.iterations for result in run.results]
    assert run.failures == 0 and max(iterations[1:]) <= 2 < iterations[0]
    np.testing.assert_array_equal(simulate(mpc, START, 10).inputs, run.inputs)


def test_reset_forgets_quasi_newton_memory_too():
    mpc = MPC(pendulum(), inner="panoc")
    np.testing.assert_array_equal(simulate(mpc, START, 3).inputs, simulate(mpc, START, 3).inputs)


def test_rates_refer_to_the_last_input():
    mpc = MPC(pendulum(stage_cost=f([x, u], 100 * (u + 1) ** 2), rate_bounds=(-0.1, 0.1)))
    np.testing.assert_allclose([mpc.step(START).u[0] for _ in range(2)], [-0.1, -0.2], atol=1e-7)
    assert mpc.step(START, previous_input=0.8).u[0] == pytest.approx(0.7)
    assert abs(mpc.step(START, previous_input=0.8, deadline=0).u[0] - 0.8) <= 0.1 + 1e-12


def test_parameters_hold_until_they_are_replaced():
    mpc = MPC(pendulum(stage_cost=f([x, u, p], (u - p) ** 2), terminal_cost=None))
    with pytest.raises(ValueError, match="1 parameters"):
        mpc.step(START)
    assert mpc.step(START, 0.3).u == pytest.approx(0.3)
    with pytest.raises(ValueError, match=r"shape \(3,\), expected \(1,\) or \(9, 1\)"):
        mpc.step(START, [1, 2, 3])
    assert mpc.step(START).u == pytest.approx(0.3)
    run = simulate(mpc, START, 2, parameters=lambda k: REFERENCE + k / 10, plant=lambda x, u: x / 2)
    np.testing.assert_allclose(run.inputs.ravel(), [0.0, 0.1], atol=1e-8)
    np.testing.assert_array_equal(run.states[-1], START / 4)


@SHOOTING
@pytest.mark.parametrize("state", [[np.nan, 0], [np.inf, 0], [1, 2, 3], "text"])
def test_a_bad_state_raises_and_changes_nothing(state, shooting):
    disturbed, calm = (MPC(pendulum(), shooting=shooting) for _ in range(2))
    disturbed.step(START), calm.step(START)
    with pytest.raises(ValueError, match="state"):
        disturbed.step(state)
    np.testing.assert_array_equal(disturbed.step([0.9, -0.3]).inputs, calm.step([0.9, -0.3]).inputs)


@SHOOTING
@pytest.mark.parametrize(
    ("state", "status"),
    [([0, -5], alm.Status.INFEASIBLE), ([1e200, 0], alm.Status.EVALUATION_ERROR)],
)
def test_a_failed_step_does_not_poison_the_next(state, status, shooting):
    mpc = MPC(pendulum(**SLOW), shooting=shooting)
    first = mpc.step(START)
    failed = mpc.step(state)
    assert failed.result.status is status and abs(failed.u[0]) <= 1
    after = mpc.step(START)
    if shooting == "multiple" and status is alm.Status.INFEASIBLE:  # it goes on warm
        assert after.result.success
        np.testing.assert_allclose(after.inputs, first.inputs, rtol=0, atol=1e-8)
    else:
        np.testing.assert_array_equal(after.inputs, first.inputs)


@SHOOTING
def test_a_deadline_returns_an_input_inside_the_bounds(shooting):
    mpc = MPC(pendulum(input_bounds=(0.2, 1)), shooting=shooting, deadline=0.0)
    step = mpc.step(START)
    assert step.result.status is alm.Status.MAX_TIME and step.result.stats.iterations == 0
    assert 0.2 <= step.u[0] <= 1
    assert mpc.step(START, deadline=60).result.success


def test_unfinished_solves_add_up_over_the_steps():
    ocp = pendulum(horizon=40)
    hurried, patient = simulate(MPC(ocp, max_iter=1), START, 30), simulate(MPC(ocp), START, 30)
    assert hurried.results[0].status is alm.Status.MAX_ITER and hurried.results[-1].success
    assert hurried.cost == pytest.approx(patient.cost, rel=1e-2)


def test_a_pickled_controller_goes_on_in_another_process():
    mpc = MPC(pendulum(**FEATURES["rates"][0]), shooting="single")
    mpc.step(START)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).step([1, -0.2]).result.f)"
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(mpc), capture_output=True, check=True
    )
    assert float(done.stdout) == pytest.approx(mpc.step([1, -0.2]).result.f, rel=1e-12)


def test_compiled_sweeps_agree_and_a_missing_compiler_only_warns(monkeypatch):
    ocp = pendulum(**SLOW)
    expected = MPC(ocp).step(START).inputs
    compiled = MPC(ocp, inner="panoc", compile=True)
    np.testing.assert_allclose(compiled.step(START).inputs, expected, atol=1e-5)
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.warns(RuntimeWarning, match="no C compiler"):
        uncompiled = MPC(ocp, inner="panoc", compile=True)
    np.testing.assert_allclose(uncompiled.step(START).inputs, expected, atol=1e-5)


def test_cached_stage_functions_are_neither_stale_nor_trusted_when_damaged(monkeypatch, tmp_path):
    monkeypatch.setenv("ALM_CACHE_DIR", str(tmp_path / "cache"))

    def cost(gain, compile):
        parts = {"integrator": "rk4", "time_step": H, "substeps": 12}
        ocp = pendulum(dynamics=f([x, u], gain * RATE), **parts)
        return MPC(ocp, inner="newton", shooting="multiple", compile=compile).step(START).result.f

    expected = cost(1.5, False)
    assert not cache.entries()
    assert cost(1.5, True) == expected
    entries = cache.entries()
    assert len(entries) == 3 and cost(1.5, True) == expected
    entries[0].write_bytes(b"PK")
    assert cost(1.5, True) == expected
    assert cost(1.5 + 1e-9, True) == cost(1.5 + 1e-9, False) != expected


def test_auto_condenses_many_states_and_recurs_over_a_long_horizon():
    many = ca.SX.sym("x", 200)
    dynamics = f([many, u], 0.9 * ca.vertcat(u, many[:-1]))
    wide = OptimalControlProblem(horizon=20, dynamics=dynamics, stage_cost=f([many, u], u**2))
    assert MPC(wide).shooting == "single"
    assert MPC(pendulum(horizon=100)).shooting == "multiple"


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"horizon": 0}, ValueError, "horizon"),
        ({"dynamics": lambda x, u: x}, TypeError, "dynamics must be a casadi.Function"),
        ({"dynamics": f([x, u], x[0])}, ValueError, "dynamics returns 1 values"),
        ({"stage_cost": f([x], x[0])}, ValueError, r"stage_cost must take \(x, u\)"),
        ({"stage_cost": f([u, x], u)}, ValueError, "argument x of stage_cost"),
        ({"terminal_cost": f([x], x)}, ValueError, "terminal_cost returns 2"),
        ({"input_bounds": (1, -1)}, ValueError, "input_bounds"),
        ({"state_constraint": f([x], x)}, ValueError, "state_constraint_bounds"),
        ({"integrator": "rk45", "time_step": 1}, ValueError, "'rk4'"),
        ({"integrator": "rk4"}, ValueError, "time_step"),
        ({"soft": {"state_bound": 1}}, ValueError, "'state_bounds'"),
        ({"soft": {"state_bounds": 1}}, ValueError, "does not have"),
        (SLOW | {"soft": {"state_bounds": -1}}, ValueError, "negative"),
        ({"input_guess": np.nan}, ValueError, "input_guess"),
        ({"parameters": [1.0]}, ValueError, "parameters has shape"),
        ({"regularizer": 1.0}, TypeError, "regularizer"),
    ],
)
def test_a_malformed_problem_names_its_fault(changes, error, message):
    with pytest.raises(error, match=message):
        pendulum(**changes)


@pytest.mark.parametrize("option", [{"shooting": "singel"}, {"deadline": -1}, {"toll": 1}])
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        MPC(pendulum(), **option)


def test_a_barrier_gets_single_shooting():
    ocp = pendulum(state_bounds=(-2, 2))
    step = MPC(ocp, outer="barrier").step(START)
    assert step.result.success
    np.testing.assert_allclose(step.inputs, MPC(ocp).step(START).inputs, atol=1e-5)


def test_a_plant_must_return_every_state():
    with pytest.raises(ValueError, match="after step 0 has length 1, expected 2"):
        simulate(MPC(pendulum()), START, 2, plant=lambda x, u: x[0])


def test_the_plot_shows_the_run(tmp_path):
    run = simulate(MPC(pendulum()), START, 3)
    figure = run.plot(tmp_path / "run.svg", state_names=["$\\angle", "_speed"])
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_ydata(), run.states[:, 1])
    assert (tmp_path / "run.svg").stat().st_size > 0
    with pytest.raises(ValueError, match="input_names"):
        run.plot(tmp_path / "run.svg", input_names=["a", "b"])


def test_an_input_mistaken_for_parameters_is_explained():
    problem = pendulum(state_constraint=f([x, u], x[1]), state_constraint_bounds=(-1, 1))
    with pytest.raises(ValueError, match=r"state_constraint\(x, p\).*mixed_constraint"):
        MPC(problem).step(START)
