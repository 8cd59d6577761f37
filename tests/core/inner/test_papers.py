"""PANOC+ and PANTR do what their papers say."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import alm
from tests.problems import GENERAL, hs071, planted, rosenbrock, symbolic


class Quadrupling(alm.Direction):
    """(3.2) of the PANOC+ paper, which sends x to 4x."""

    def apply(self, point, out):
        out[:] = -9 / (2 * point.gamma * point.x) * point.step
        return True


def test_panoc_plus_converges_where_the_original_diverges():
    cubic, slope, alpha = (lambda x: 2 / 9 * abs(x) ** 3), (lambda x: 2 / 3 * x * abs(x)), 16 / 27

    x, gamma = 1.0, 1.0
    for _ in range(10):  # Algorithm 1, which adapts γ only after it has accepted the step
        while cubic(x - gamma * slope(x)) > cubic(x) - (1 - alpha / 2) * gamma * slope(x) ** 2:
            gamma /= 2
        envelope = [cubic(u) - gamma / 2 * slope(u) ** 2 for u in (x, 4 * x)]
        assert envelope[1] <= envelope[0] - 0.5 * (1 - alpha) / 2 * gamma * slope(x) ** 2
        x *= 4

    problem = alm.Problem(objective=lambda x: cubic(x[0]), gradient=slope, x0=[1.0])
    seen = []
    method = alm.PANOC(Quadrupling(), alpha=alpha, step_size=1.0)
    result = alm.solve(problem, inner=method, callback=lambda row: seen.append(abs(row.x[0])))
    assert result.success and abs(result.x[0]) < 2e-4 and max(seen) <= 1


@pytest.mark.parametrize(
    "method",
    [
        alm.PANOC(),
        alm.PANOC(alm.Anderson()),
        alm.StructuredPANOC(),
        alm.StructuredPANOC(coupling=True),
        alm.PANTR(),
        alm.PANTR(precondition=False),
    ],
    ids=["lbfgs", "anderson", "structured", "coupled", "pantr", "matrix-free pantr"],
)
@pytest.mark.parametrize("regularizer", [None, alm.prox.L1(0.4)], ids=["box", "l1"])
def test_the_envelope_never_rises(method, regularizer):
    problem = rosenbrock(8, bounds=(-1.5, 0.9), regularizer=regularizer)
    result = alm.solve(problem, inner=method, scaling=False)
    envelope = np.array([row.merit for row in result.history])
    assert result.success and envelope.size > 8
    assert np.all(np.diff(envelope) <= 1e-13 * (1 + np.abs(envelope[1:])))


def test_the_nonmonotone_rule_bounds_the_envelope_by_its_average():
    result = alm.solve(rosenbrock(8), inner=alm.PANOC(nonmonotone=0.8), scaling=False)
    envelope = [row.merit for row in result.history]
    assert result.success and max(np.diff(envelope)) > 1e-3
    average = envelope[0]
    for value in envelope[1:]:
        assert value <= average + 1e-12
        average = 0.8 * average + 0.2 * value


def test_panoc_without_a_direction_is_adaptive_proximal_gradient():
    """Algorithm 3 of the PANOC+ paper, iterate by iterate."""
    rng = np.random.default_rng(1)
    a, b, weight, alpha = rng.normal(size=(9, 6)), rng.normal(size=9), 0.3, 0.95
    f = lambda x: np.sum((a @ x - b) ** 2) / 2 - 3 * np.sum(np.cos(2 * x))  # noqa: E731
    df = lambda x: a.T @ (a @ x - b) + 6 * np.sin(2 * x)  # noqa: E731

    x, gamma, expected = np.full(6, 1.4), 1.0, []
    while len(expected) < 15:
        v = x - gamma * df(x)
        x_bar = np.clip(np.sign(v) * np.maximum(np.abs(v) - gamma * weight, 0), -0.05, 2)
        p = x_bar - x
        if f(x_bar) > f(x) + df(x) @ p + alpha / (2 * gamma) * p @ p:
            gamma /= 2
        else:
            expected.append(x := x_bar)

    seen = []
    alm.solve(
        alm.Problem(
            f, np.full(6, 1.4), gradient=df, bounds=(-0.05, 2), regularizer=alm.prox.L1(weight)
        ),
        inner=alm.PANOC(None, step_size=1.0, grow_step=False),
        max_iter=14,
        callback=lambda row: seen.append(row.x),
    )
    assert gamma < 0.1
    assert_allclose(seen, expected, atol=1e-13)


@pytest.mark.parametrize("precondition", [True, False])
def test_pantr_takes_newton_steps_near_a_solution(precondition):
    """The error is squared at each step, with a bound active, where gradient steps would crawl."""
    weights = np.array([1.0, 30, 1000, 1])
    model = lambda x: ca.dot(weights, ca.exp(x) - x) + x[3] * (5 + x[0] * x[1])  # noqa: E731
    problem = symbolic(model, [0.3, -0.2, 0.1, 0.2], bounds=([-9, -9, -9, 0], 9))
    errors = []
    method = alm.PANTR(precondition)
    result = alm.solve(
        problem, inner=method, tol=1e-12, callback=lambda r: errors.append(max(abs(r.x)))
    )
    assert result.success and len(errors) <= (6 if precondition else 12)
    close = [(a, b) for a, b in zip(errors, errors[1:], strict=False) if 1e-7 < a < 1e-2]  # noqa: RUF007
    assert close and min(b / a**2 for a, b in close) < 2


@pytest.mark.parametrize("inner", GENERAL)
def test_multipliers_agree_with_ipopt(inner):
    for problem in (hs071(), planted(0).problem(), planted(1, n=12, m=8).problem()):
        graph = problem._functions
        quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-11}}
        ipopt = ca.nlpsol("ipopt", "ipopt", {"x": graph.x, "f": graph.f, "g": graph.g}, quiet)
        (lbx, ubx), (lbg, ubg) = problem.bounds, problem.constraint_bounds
        theirs = ipopt(x0=problem.x0, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
        ours = alm.solve(problem, inner=inner)
        for mine, key in ((ours.x, "x"), (ours.y, "lam_g"), (ours.z, "lam_x")):
            assert_allclose(mine, theirs[key].full().ravel(), atol=1e-6)
