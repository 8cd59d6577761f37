"""The barrier method alone: both modes, its verdicts, square systems and warm starts."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import alm
from alm import Status
from tests.problems import HS071_X, INF, hs071, symbolic


def solved(problem, **options):
    result = alm.solve(problem, inner="interior", **options)
    assert result.success, result.message
    return result


def test_it_has_a_class_and_refuses_what_is_not_smooth():
    assert_allclose(alm.solve(hs071(), inner=alm.Interior()).x, HS071_X, atol=1e-7)
    with pytest.raises(ValueError, match="interior cannot solve this problem"):
        alm.solve(hs071(regularizer=alm.prox.L1(1.0)), inner="interior")


def test_it_goes_on_where_a_line_search_alone_must_fail():
    """The example of Wächter and Biegler (2000), on which such steps never become feasible."""
    problem = symbolic(
        lambda x: (x[0], x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5),
        [-2, 3, 1],
        bounds=([-INF, 0, 0], INF),
        constraint_bounds=(0, 0),
    )
    assert_allclose(solved(problem).x, [1, 0, 0.5], atol=1e-7)


def test_infeasibility_is_declared_at_a_minimum_of_the_violation_and_soon():
    """Two discs that do not meet: the violation is least halfway between them."""
    model = lambda x: (x[1], ca.sumsqr(x - [2, 0]), ca.sumsqr(x + [2, 0]))  # noqa: E731, RUF005
    result = alm.solve(symbolic(model, [0, 1], constraint_bounds=(-INF, 1)), inner="interior")
    assert result.status is Status.INFEASIBLE and result.stats.iterations < 100
    assert_allclose(result.x, 0, atol=1e-3)


@pytest.mark.parametrize("count", [3, 300])
def test_a_start_where_the_rows_have_no_slope_is_not_infeasible(count):
    areas = np.linspace(1e-3, 1, count)
    model = lambda x: (ca.sum1(x), x[:count] * x[count:])  # noqa: E731
    problem = symbolic(model, np.zeros(2 * count), bounds=(0, INF), constraint_bounds=(areas, INF))
    assert_allclose(solved(problem).x, np.tile(areas**0.5, 2), rtol=1e-4)


def test_complementarity_written_as_a_product():
    model = lambda x: (ca.sumsqr(x - [1, 2]), x[0] * x[1])  # noqa: E731
    problem = symbolic(model, [1, 2], bounds=(0, INF), constraint_bounds=(-INF, 0))
    assert_allclose(solved(problem).x, [0, 2], atol=1e-7)


def test_a_warm_start_takes_few_steps():
    solver = alm.Solver(hs071(), inner="interior")
    first, rows = solver.solve(), ([25.1, 40], [INF, 40])
    warm, cold = (solver.solve(constraint_bounds=rows, warm=start) for start in (first, None))
    assert_allclose(warm.x, cold.x, atol=1e-7)
    assert warm.stats.iterations < cold.stats.iterations


@pytest.mark.parametrize("weight", [0.0, 1.0, 1e12])
def test_the_objective_cannot_matter_to_a_square_system(weight):
    """A flow of 1e-7 beside a duty of 1e10."""

    def model(x):
        flow, enthalpy, duty = ca.vertsplit(x)
        return weight * duty, flow * enthalpy - 20, enthalpy - 2e15 * flow, duty - 50 * enthalpy

    problem = symbolic(
        model, [3e-7, 1e8, 0], bounds=([0, -INF, -INF], INF), constraint_bounds=(0, 0)
    )
    result = solved(problem)
    assert_allclose(result.x, [1e-7, 2e8, 1e10], rtol=1e-7)
    assert result.stats.iterations <= 8


def test_steps_along_a_sphere_do_not_trade_the_rows_for_the_objective():
    """Charges on a sphere gain by leaving it. Twelve form an icosahedron."""

    def model(x):
        points = ca.vertsplit(x, 3)
        energy = sum(1 / ca.norm_2(a - b) for i, a in enumerate(points) for b in points[:i])
        return energy, *map(ca.sumsqr, points)

    x0 = np.random.default_rng(0).normal(size=36)
    result = solved(symbolic(model, x0, constraint_bounds=(1, 1)))
    assert result.f == pytest.approx(49.165253058) and result.stats.iterations < 50


def test_an_iteration_takes_about_one_factorisation():
    n = 500
    model = lambda u: ca.sumsqr(ca.diff(u)) * n / 2 + 9 * ca.sum1(u) / n  # noqa: E731
    lower, upper = np.full(n, -0.5), np.r_[0, np.full(n - 2, INF), 0]
    lower[[0, -1]] = 0
    stats = solved(symbolic(model, np.zeros(n), bounds=(lower, upper))).stats
    assert stats.iterations < 25 and stats.factorizations <= stats.iterations + 2
