"""The solver's public behaviour: results, limits, warm starts and NumPy callables."""

import itertools

import casadi as ca
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import alm
from alm import Status
from alm.modeling import from_casadi
from tests.problems import GENERAL, HS071_F, HS071_X, INF, hs071, rosenbrock, symbolic


def hs071_callables(kind):
    def jacobian(x):
        return kind(np.array([np.prod(x) / x, 2 * x]))

    def hessian(x, y):
        a, b, c, d = x
        s = 2 * a + b + c
        objective = np.array([[2 * d, d, d, s], [d, 0, 0, a], [d, 0, 0, a], [s, a, a, 0]])
        product = np.prod(x) / np.outer(x, x) * (1 - np.eye(4))
        return kind(objective + y[0] * product + 2 * y[1] * np.eye(4))

    return {
        "objective": lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        "constraints": lambda x: [np.prod(x), x @ x],
        "x0": [1, 5, 5, 1],
        "bounds": (1, 5),
        "constraint_bounds": ([25, 40], [None, 40]),
        "gradient": lambda x: [
            x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()
        ],
        "jacobian": jacobian,
        "hessian": hessian,
        "hessian_product": lambda x, y, v: hessian(x, y) @ v,
    }  # fmt: skip


@pytest.mark.parametrize("inner", [*GENERAL, alm.PANTR(precondition=False)])
@pytest.mark.parametrize(
    ("kind", "missing"),
    [
        (np.array, ()),
        (scipy.sparse.coo_array, ()),
        (scipy.sparse.csr_matrix, ("hessian",)),
        (np.array, ("hessian", "hessian_product")),
        (np.array, ("gradient", "jacobian", "hessian", "hessian_product")),
    ],
)
def test_callables_with_any_derivatives(inner, kind, missing):
    parts = {k: v for k, v in hs071_callables(kind).items() if k not in missing}
    result = alm.solve(alm.Problem(**parts), inner=inner)
    assert result.status is Status.SOLVED and result.kkt.error <= 1e-8
    assert_allclose(result.x, HS071_X, atol=1e-6)
    assert result.f == pytest.approx(HS071_F, abs=1e-6)


def test_a_sparse_pattern_may_grow():
    problem = alm.Problem(
        objective=lambda x: (x[0] - 2) ** 2 + (x[1] - 2) ** 2,
        x0=[0.0, 0.0],
        constraints=lambda x: [x @ x],
        jacobian=lambda x: scipy.sparse.csr_array(2 * x[None]),
        hessian=lambda x, y: scipy.sparse.diags_array([2 + 2 * y[0]] * 2),
        constraint_bounds=(None, 2),
    )
    assert_allclose(alm.solve(problem).x, [1, 1], atol=1e-8)


@pytest.mark.parametrize("name", ["objective", "gradient", "jacobian", "hessian"])
def test_a_wrong_shape_names_the_callable(name):
    parts = hs071_callables(np.array) | {name: lambda *_: np.ones(3)}
    with pytest.raises(ValueError, match=rf"{name} returned shape \(3,\)"):
        alm.solve(alm.Problem(**parts))


def test_the_derivative_checker_finds_the_wrong_entry():
    parts = hs071_callables(np.array)
    assert alm.check_derivatives(alm.Problem(**parts)) == alm.check_derivatives(hs071()) == []
    wrong = parts | {"jacobian": lambda x: parts["jacobian"](x) * [[1, 1, 1, 1], [1, 1, 2, 1]]}
    (found,) = alm.check_derivatives(alm.Problem(**wrong))
    assert str(found) == "jacobian[1, 2] is 20, but differences give 10"
    wrong = parts | {"hessian": lambda x, y: parts["hessian"](x, y) + np.diag([0, 1, 0, 0])}
    (found,) = alm.check_derivatives(alm.Problem(**wrong))
    assert (found.derivative, found.index) == ("hessian", (1, 1))


@pytest.mark.parametrize("inner", [name for name in GENERAL if name != "interior"])
def test_l1_with_bounds_and_a_row(inner):
    target = np.array([3, -2, 0.2, 0.5, 4])
    problem = symbolic(
        lambda x: (ca.sumsqr(x - target) / 2, x[0] + x[1]),
        np.ones(5),
        bounds=([-9, -9, -9, 0.1, -9], 2.5),
        constraint_bounds=(0, 0),
        regularizer=alm.prox.L1(1.0),
    )
    result = alm.solve(problem, inner=inner)
    assert_allclose(result.x[:2], [1.5, -1.5], atol=1e-7)
    assert result.x[2:].tolist() == [0, 0.1, 2.5]
    assert result.f == pytest.approx(np.sum((result.x - target) ** 2) / 2 + np.abs(result.x).sum())
    assert_allclose(result.x - target + result.y * [1, 1, 0, 0, 0] + result.z, 0, atol=1e-7)


@pytest.mark.parametrize("inner", GENERAL)
def test_cold_solves_repeat_and_warm_ones_are_shorter(inner):
    x, p = ca.SX.sym("x", 3), ca.SX.sym("p")
    f = 100 * ca.sumsqr(x[1:] - x[:-1] ** 2) + (x[0] - p) ** 2
    problem = from_casadi(x=x, f=f, g=ca.sumsqr(x), p=p, x0=[-1, 2, 3], constraint_bounds=(0, 1))
    solver = alm.Solver(problem, inner=inner)
    first = solver.solve(p=1.0)
    warm, cold = solver.solve(p=1.01, warm=first), solver.solve(p=1.01)
    assert_allclose(warm.x, cold.x, atol=1e-7)
    assert warm.stats.iterations < cold.stats.iterations
    assert solver.solve(p=1.0, warm=first).stats.iterations <= 1
    again = solver.solve(p=1.0)
    assert_array_equal(again.x, first.x)
    assert again.stats.iterations == first.stats.iterations


def test_bounds_can_change_for_one_call():
    solver = alm.Solver(symbolic(lambda x: (x[0] ** 2, x[0]), [1.0], constraint_bounds=(-9, 9)))
    assert solver.solve(bounds=(2, 3)).x[0] == 2
    assert_allclose(solver.solve(constraint_bounds=(-5, -4)).y, 8)
    assert_allclose(solver.solve().x, 0, atol=1e-9)


def test_missing_parameters_and_a_foreign_warm_start_are_refused():
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    with pytest.raises(ValueError, match="give their values as p"):
        alm.solve(from_casadi(x=x, f=(x - p) ** 2, p=p))
    with pytest.raises(ValueError, match="warm has 4 variables"):
        alm.solve(rosenbrock(), warm=alm.solve(hs071()))


@pytest.mark.parametrize("inner", GENERAL)
def test_limits_and_the_callback_stop_the_solve(inner):
    problem = rosenbrock(10)
    for options, status, iterations in (
        ({"max_iter": 0}, Status.MAX_ITER, 0),
        ({"max_iter": 4}, Status.MAX_ITER, 4),
        ({"max_time": 0}, Status.MAX_TIME, 0),
        ({"callback": lambda row: row.iteration == 3}, Status.INTERRUPTED, 3),
    ):
        result = alm.solve(problem, inner=inner, **options)
        assert (result.status, result.stats.iterations) == (status, iterations)
        assert not result.success and result.kkt.stationarity > 1e-3
        assert [row.iteration for row in result.history] == list(range(iterations + 1))


def test_the_time_limit_follows_the_clock(monkeypatch):
    monkeypatch.setattr("time.perf_counter", itertools.count().__next__)
    result = alm.solve(rosenbrock(10), max_time=20)
    assert result.status is Status.MAX_TIME and 0 < result.stats.iterations < 20


def test_round_off_gives_acceptable_only_after_progress_stops():
    """Terms that cancel inside the row leave it on a grid of 1.2e-7, which misses 2.1."""
    model = lambda x: (x[0], ca.fabs(x[0] ** 2 + 1e9) - 1e9)  # noqa: E731
    problem = symbolic(model, [1.0], constraint_bounds=(2.1, 2.1))
    result = alm.solve(problem)
    assert result.status is Status.ACCEPTABLE and 1e-8 < result.kkt.feasibility <= 1e-6
    assert alm.solve(problem, acceptable_tol=1e-8).status is Status.STALLED


def test_only_verbose_prints(capsys):
    alm.solve(hs071())
    assert capsys.readouterr() == ("", "")
    result = alm.solve(hs071(), verbose=True)
    table, summary = capsys.readouterr().out.split("\n\n")
    assert len(table.splitlines()) == result.stats.iterations + 2 and "SOLVED" in summary


def test_a_square_system_takes_plain_newton_steps():
    """A discretised boundary value problem with positive unknowns."""
    n = 400

    def model(u):
        padded = ca.vertcat(1, u, 0.1)
        return 0, (n + 1) ** 2 * ca.diff(padded, 2) - 50 * u**2

    result = alm.solve(symbolic(model, np.ones(n), bounds=(0, INF), constraint_bounds=(0, 0)))
    assert result.success and result.stats.iterations <= 8


def test_many_degenerate_inequalities_go_to_the_barrier():
    """Convex regression: active sets would churn."""
    t = np.linspace(0, 1, 2000)
    data = np.sqrt(t) + 0.1 * np.sin(np.arange(t.size))
    model = lambda x: (ca.sumsqr(x - data), ca.diff(x, 2))  # noqa: E731
    result = alm.solve(symbolic(model, 0 * t, constraint_bounds=(0, INF)))
    assert result.success and result.stats.inner == "interior"
    line = np.polyval(np.polyfit(t, data, 1), t)  # the best convex fit to concave data
    assert np.abs(result.x - line)[20:-20].max() < 0.01


def test_a_dense_hessian_is_not_built():
    model = lambda x: ca.sumsqr(x - 1) + ca.sum1(x) ** 4 / 1e12  # noqa: E731
    result = alm.solve(symbolic(model, np.zeros(3000)))
    assert result.success and result.stats.hessian_evaluations == 0


@pytest.mark.parametrize("inner", ["panoc", "structured_panoc", alm.PANTR(precondition=False)])
def test_matrix_free_solvers_rescale_the_variables(inner):
    weights = np.logspace(0, 10, 400)
    problem = symbolic(lambda x: ca.dot(weights, ca.cosh(x)), np.ones(400))
    result = alm.solve(problem, inner=inner, max_iter=1000)
    assert result.success and result.stats.factorizations == 0
