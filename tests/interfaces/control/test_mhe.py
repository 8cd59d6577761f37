import pickle

import casadi as ca
import numpy as np
import pytest

from alm.interfaces import MHE, MPC, simulate
from alm.modeling import EstimationProblem
from tests.interfaces.control.plants import (
    MOVE,
    START,
    H,
    by_ipopt,
    collocate,
    f,
    p,
    pendulum,
    u,
    x,
    z,
)  # fmt: skip

A, B = np.array([[0.9, 0.3], [-0.2, 0.95]]), np.array([0.1, 0.5])
C, OFFSET = np.array([[1.0, 0.0], [0.5, 2.0]]), np.array([0.0, 0.3])
R = np.array([[0.04, 0.01], [0.01, 0.09]])


def linear(**changes):
    parts = {
        "horizon": 5,
        "dynamics": f([x, u, p], A @ x + B * u + OFFSET * p),
        "measurement": f([x], C @ x),
        "process_covariance": [0.01, 0.02],
        "measurement_covariance": R,
        "initial_state": [0.5, -0.5],
        "initial_covariance": 2.0,
        "parameters": 0.2,
    }
    return EstimationProblem(**parts | changes)


def samples(count):
    """Measurements with gaps, and inputs."""
    rng = np.random.default_rng(0)
    ys = rng.standard_normal((count, 2))
    ys[rng.random(ys.shape) < 0.25] = np.nan
    return zip(ys, rng.standard_normal(count), strict=True)


@pytest.mark.parametrize("horizon", [1, 2, 7])
@pytest.mark.parametrize(
    ("process", "initial", "spread", "drift"),
    [
        (np.diag([0.01, 0.02]), np.eye(2), 0, 0),
        (0.01 * np.outer(B, B), np.zeros((2, 2)), 0, 0),
        (np.zeros((2, 2)), np.array([[2, 1], [1, 3]]), 0.5, 0),
        (np.diag([0.01, 0.02]), 1e6 * np.eye(2), 0.5, 1e-3),
    ],
    ids=["plain", "singular", "constant parameter", "drifting parameter"],
)
def test_a_linear_plant_gives_the_kalman_filter(horizon, process, initial, spread, drift):
    given = {"process_covariance": process, "initial_covariance": initial, "parameter_drift": drift}
    mhe = MHE(linear(horizon=horizon, parameter_covariance=spread, **given))
    a, c = np.vstack([np.c_[A, OFFSET], [0, 0, 1]]), np.c_[C, [0, 0]]
    mean, (covariance, noise) = np.array([0.5, -0.5, 0.2]), np.zeros((2, 3, 3))
    covariance[:2, :2], covariance[2, 2], noise[:2, :2], noise[2, 2] = (
        initial,
        spread,
        process,
        drift,
    )
    for k, (y, control) in enumerate(samples(40)):
        if k:
            mean, covariance = a @ mean + np.r_[B, 0] * control, a @ covariance @ a.T + noise
        seen = ~np.isnan(y)
        rows, sensor = c[seen], R[seen][:, seen]
        gain = covariance @ rows.T @ np.linalg.inv(rows @ covariance @ rows.T + sensor)
        mean, kept = mean + gain @ (y[seen] - rows @ mean), np.eye(3) - gain @ rows
        covariance = kept @ covariance @ kept.T + gain @ sensor @ gain.T
        estimate = mhe.step(y if seen.any() else None, control if k else None)
        assert estimate.result.success and len(estimate.states) == min(k + 1, horizon)
        np.testing.assert_allclose(np.r_[estimate.x, estimate.parameters], mean, rtol=0, atol=1e-8)


SWING = {
    "measurement": f([x, p], ca.vertcat(ca.sin(x[0]), p * x[1])),
    "measurement_covariance": [0.01, 0.04],
    "parameters": 1.0,
    "parameter_covariance": 0.25,
    "state_bounds": ([None, -0.3], None),
    "parameter_bounds": (0.1, 1.2),
}
DAE = {
    "dynamics": f([x, u, z, p], ca.vertcat(x[1], u - p * z)),
    "algebraic": f([x, u, z], z + z**3 - x[0]),
    "integrator": "radau",
    "time_step": H,
}


@pytest.mark.parametrize("is_implicit", [False, True])
def test_a_window_with_bounds_a_parameter_and_gaps_matches_ipopt(is_implicit):
    explicit = {"dynamics": f([x, u, p], x + H * ca.vertcat(x[1], u - p * ca.sin(x[0])))}
    problem = linear(horizon=8, **SWING | (DAE if is_implicit else explicit))
    mhe, opti = MHE(problem), ca.Opti()
    xs, gain = opti.variable(2, 6), opti.variable()
    opti.subject_to([xs[1, :] >= -0.3, opti.bounded(0.1, gain, 1.2)])
    cost = ca.sumsqr(xs[:, 0] - [0.5, -0.5]) / 2 + (gain - 1) ** 2 / 0.25
    for k, (noise, control) in enumerate(samples(6)):
        y = np.array([0.6 - 0.1 * k, -0.25 * k]) + 0.1 * noise
        estimate = mhe.step(y, control)
        errors = (SWING["measurement"](xs[:, k], gain) - np.nan_to_num(y)) / [0.1, 0.2]
        cost += ca.sumsqr(errors * ~np.isnan(y))

        def rates(v, w, control=control):
            return DAE["dynamics"](v, control, w, gain), 0, DAE["algebraic"](v, control, w)

        if k and is_implicit:
            expected = collocate(opti, rates, xs[:, k - 1], H, algebraic_guess=0)[0]
        elif k:
            expected = problem.dynamics(xs[:, k - 1], control, gain)
        cost += ca.sumsqr((xs[:, k] - expected) / np.sqrt([0.01, 0.02])) if k else 0
    value = by_ipopt(opti, cost)
    assert estimate.result.success and estimate.states[:, 1].min() == pytest.approx(-0.3)
    np.testing.assert_allclose(estimate.states, value(xs).T, atol=1e-6)
    assert estimate.parameters == pytest.approx(value(gain), abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"real_time": True}, {"compile": True}])
def test_the_arrival_cost_carries_a_parameter_to_its_true_value(options):
    exact = {"process_covariance": 1e-6, "state_bounds": None, "initial_state": START}
    problem = linear(horizon=3, **SWING | DAE | exact | {"parameters": 0.5})
    mhe, state = MHE(problem, **options), START
    equations = {"x": x, "z": z, "p": u, "ode": DAE["dynamics"](x, u, z, 0.9)}
    equations["alg"] = DAE["algebraic"](x, u, z)
    plant = ca.integrator("plant", "collocation", equations, 0, H)
    for k in range(60):
        estimate = mhe.step(SWING["measurement"](state, 0.9), np.cos(k - 1))
        before, state = state, plant(x0=state, p=np.cos(k))["xf"].full().ravel()
    assert estimate.parameters == pytest.approx(0.9, abs=2e-3)
    np.testing.assert_allclose(estimate.x, before, atol=5e-3)


def test_known_parameters_hold_from_their_sample_on():
    mhe = MHE(linear(process_covariance=0, initial_covariance=0))
    state = mhe.step(None).x
    for given, acting in ((1.0, 0.2), (None, 1.0), (3.0, 1.0), (None, 3.0)) + ((None, 3.0),) * 6:
        state = A @ state + OFFSET * acting
        np.testing.assert_allclose(mhe.step(None, 0, given).x, state, atol=1e-12)


def test_a_plant_with_no_input_and_a_measurement_that_is_undefined_while_missing():
    parts = {"dynamics": f([x, ca.SX.sym("u", 0)], 0.9 * x), "parameters": None}
    mhe = MHE(linear(measurement=f([x], ca.log(x)), **parts))
    for _ in range(8):
        estimate = mhe.step([0.0, np.nan])
    assert estimate.result.success and estimate.x[0] == pytest.approx(1, abs=0.2)
    assert estimate.x[1] == pytest.approx(-0.5 * 0.9**7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3], 0), "measurement has length 3"),
        (([1, np.inf], 0), r"measurement\[1\]"),
        (([1, 2],), "u is missing"),
        (([1, 2], np.nan), r"u\[0\]"),
        (([1, 2], 0, [1, 2]), "parameters has length"),
    ],
)
def test_a_bad_sample_raises_and_changes_nothing(arguments, message):
    mhe = MHE(linear(horizon=2))
    first = [mhe.step(*sample).x for sample in samples(4)]
    twin = pickle.loads(pickle.dumps(mhe))
    with pytest.raises(ValueError, match=message):
        mhe.step(*arguments)
    np.testing.assert_array_equal(mhe.step([1, 2], 0).states, twin.step([1, 2], 0).states)
    mhe.reset()
    np.testing.assert_array_equal([mhe.step(*sample).x for sample in samples(4)], first)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measurement_covariance": [1, 0]}, "measurement_covariance must be positive definite"),
        ({"process_covariance": [[1, 2], [2, 1]]}, "process_covariance must be positive semi"),
        ({"process_covariance": [[1, 0], [0.5, 1]]}, "symmetric"),
        ({"initial_covariance": [1, 2, 3]}, "initial_covariance has length 3"),
        ({"parameter_drift": -1}, "parameter_drift"),
        ({"initial_state": np.nan}, "initial_state"),
        ({"parameters": None}, "1 parameters"),
        ({"measurement": f([u], u)}, "argument x of measurement"),
        ({"integrator": "rk4", "time_step": [1, 1, 1, 1, 2]}, "one number"),
    ],
)
def test_a_malformed_problem_names_its_fault(changes, message):
    with pytest.raises(ValueError, match=message):
        linear(**changes)


def test_a_simulation_controls_from_the_estimates(tmp_path):
    parts = {"measurement": f([x], x[0]), "measurement_covariance": 1e-4, "parameters": None}
    mhe, mpc = MHE(linear(dynamics=MOVE, process_covariance=1e-6, **parts)), MPC(pendulum())
    run = simulate(mpc, START, 40, estimator=mhe, sensor=lambda state: state[0])
    errors = np.abs([estimate.x for estimate in run.estimates] - run.states[:-1]).max(axis=1)
    assert errors[0] > 0.4 and errors[-1] < 1e-3 and np.abs(run.states[-1]).max() < 0.01
    np.testing.assert_allclose(run.inputs[0], MPC(pendulum()).step(run.estimates[0].x).u)
    assert len(run.plot(tmp_path / "run.png").axes[0].lines) == 4
    with pytest.raises(ValueError, match="go together"):
        simulate(mpc, START, 1, estimator=mhe)
