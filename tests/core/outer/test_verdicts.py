"""What counts as a success, and which point is returned."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import alm
from alm import Status
from tests.problems import GENERAL, INF, hs071, rosenbrock, symbolic


@pytest.fixture(params=GENERAL)
def inner(request):
    return request.param


def supply(shortfall):
    model = lambda x: (x[0] + 2 * x[1], x[0] + x[1])  # noqa: E731
    return symbolic(model, [0, 0], bounds=(0, 5e7), constraint_bounds=(1e8 + shortfall, INF))


def test_a_shortfall_beside_a_large_bound_is_no_success(inner):
    assert not alm.solve(supply(0.5), inner=inner, max_iter=2000).success
    assert alm.solve(supply(0.0), inner=inner).success


def test_feasibility_tol_is_in_the_units_of_the_row():
    assert alm.solve(supply(0.5)).status is Status.INFEASIBLE
    assert alm.solve(supply(0.5), feasibility_tol=1.0).success
    with pytest.raises(ValueError, match="feasibility_tol"):
        alm.solve(supply(0.5), feasibility_tol=-1.0)


@pytest.mark.parametrize("option", ["tol", "acceptable_tol"])
def test_no_other_tolerance_loosens_the_limit(option):
    model = lambda x: (ca.sumsqr(x), x[0] - x[1] ** 2, x[0] + x[1] ** 2)  # noqa: E731
    problem = symbolic(model, [700, 1], constraint_bounds=([700.2, -INF], [INF, 700]))
    assert not alm.solve(problem, **{option: 1e-2}).success


def test_the_round_off_of_large_terms_is_excused():
    """The terms lie on a grid of 2e-3, far above feasibility_tol."""
    model = lambda x: ((x[0] - 2) ** 2, 1e13 * x[0] - 7e12 * x[1] ** 2)  # noqa: E731
    result = alm.solve(symbolic(model, [1, 1], constraint_bounds=(0.3, 0.3)))
    assert result.success
    assert_allclose(result.x, [2, (2 / 0.7) ** 0.5])


@pytest.mark.parametrize("power", [3, 4])
def test_a_start_where_every_derivative_vanishes_is_looked_beyond(inner, power):
    def model(x):
        return -np.prod(ca.vertsplit(x)), ca.sum1(x)

    problem = symbolic(model, np.zeros(power), bounds=(0, INF), constraint_bounds=(-INF, 2 * power))
    result = alm.solve(problem, inner=inner)
    assert result.success and result.f == pytest.approx(-(2**power))


@pytest.mark.parametrize("rate", [1e-2, 1e-4, 1e-6])
def test_a_fit_with_a_small_parameter_and_no_gradient(rate):
    t = np.linspace(0, 2 / rate, 15)
    data = 3 * np.exp(-rate * t)
    misfit = lambda p: np.sum((p[0] * np.exp(-p[1] * t) - data) ** 2)  # noqa: E731
    result = alm.solve(alm.Problem(misfit, [2, 2.5 * rate], bounds=(0, INF)))
    assert result.success
    assert_allclose(result.x, [3, rate], rtol=1e-5)


def test_a_tiny_objective_is_minimised_too():
    t = np.linspace(-1, 1, 30)
    data = 2e-9 * np.exp(-((t - 0.2) ** 2) / 0.1)
    model = lambda p: ca.sumsqr(p[0] * ca.exp(-((t - p[1]) ** 2) / p[2]) - data)  # noqa: E731
    result = alm.solve(symbolic(model, [3e-9, 0.05, 0.2]))
    assert result.success
    assert_allclose(result.x, [2e-9, 0.2, 0.1], rtol=1e-4)


def test_tiny_rows_are_met_in_their_own_units():
    model = lambda c: (0 * c[0], c[0] * c[1] - 1e-14, c[0] - c[1] - 1e-5)  # noqa: E731
    result = alm.solve(symbolic(model, [1e-3, 1e-3], bounds=(0, INF), constraint_bounds=(0, 0)))
    assert result.success and result.x[0] == pytest.approx(1.0001e-5, rel=1e-4)


@pytest.mark.parametrize("problem", [hs071(), rosenbrock(6), supply(0.5)])
def test_a_limit_that_is_never_reached_changes_nothing(problem):
    free = alm.solve(problem)
    limited = alm.solve(problem, max_iter=free.stats.iterations + 1, max_time=1e3)
    assert (limited.status, limited.stats.inner) == (free.status, free.stats.inner)
    assert_array_equal(limited.x, free.x)


def test_a_loose_tolerance_ends_the_solve_sooner():
    loose, tight = alm.solve(rosenbrock(), tol=1e-2), alm.solve(rosenbrock())
    assert loose.stats.inner == "newton" and loose.stats.iterations < tight.stats.iterations
