"""Rows that become bounds, fixed variables, and the units of the variables."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import alm
from alm import Status
from tests.problems import GENERAL, INF, hs071, hs071_parts, symbolic


@pytest.fixture(params=GENERAL)
def inner(request):
    return request.param


def test_a_row_of_one_variable_guards_a_domain_and_keeps_its_multiplier(inner):
    problem = symbolic(
        lambda x: (x[0] + ca.log(x[0]), -4 * x[0]), [-3.0], constraint_bounds=(-INF, -2)
    )
    result = alm.solve(problem, inner=inner)
    assert result.success and result.x[0] == 0.5
    assert_allclose([result.y[0], result.z[0]], [0.75, 0])


def test_one_fixed_variable_frees_the_next_row(inner):
    model = lambda x: (ca.sumsqr(x), x[0] + x[1], x[1] - 2 * x[2], ca.sumsqr(x[2:]))  # noqa: E731
    problem = symbolic(
        model, [1, 0, 0, 1], bounds=([1, -9, -9, 0], [1, 9, 9, 9]),
        constraint_bounds=([3, 0, 5], [3, 0, INF]),
    )  # fmt: skip
    result = alm.solve(problem, inner=inner)
    x = result.x
    assert_allclose(x, [1, 2, 1, 2], atol=1e-7)
    jacobian = np.array([[1, 1, 0, 0], [0, 1, -2, 0], [0, 0, 2 * x[2], 2 * x[3]]])
    assert_allclose(2 * x + result.y @ jacobian + result.z, 0, atol=1e-6)
    assert_array_equal(result.z[1:], 0)


def test_a_row_against_a_bound_is_infeasible_and_named():
    problem = symbolic(
        lambda x: (x[0], 2 * x[0]), [0.0], bounds=(0, 1), constraint_bounds=(3, 9),
        constraint_names=["demand"],
    )  # fmt: skip
    result = alm.solve(problem)
    assert result.status is Status.INFEASIBLE and "demand" in result.message


@pytest.mark.parametrize("inner", ["auto", "interior", "newton"])
@pytest.mark.parametrize("seed", range(4))
def test_each_variable_may_have_a_unit_of_its_own(inner, seed):
    units = 10.0 ** np.random.default_rng(seed).integers(-5, 7, 4)
    problem = symbolic(
        lambda u: hs071_parts(u / units), units * [1, 5, 5, 1], bounds=(units, 5 * units),
        constraint_bounds=([25, 40], [INF, 40]),
    )  # fmt: skip
    result = alm.solve(problem, inner=inner)
    assert result.success and result.stats.iterations < 40
    assert_allclose(result.x / units, alm.solve(hs071()).x, rtol=1e-6)


def test_a_fit_that_starts_on_its_data_finds_the_size_of_its_objective():
    n = 200
    data = 1e5 * np.exp(-np.linspace(0, 2, n)) * (1 + 0.05 * np.sin(np.arange(n) ** 2))
    model = lambda x: (ca.sumsqr(x[1:] - data), ca.diff(x[1:]) + x[0] / n * x[1:-1])  # noqa: E731
    problem = symbolic(model, np.r_[1, data], bounds=(0, INF), constraint_bounds=(0, 0))
    result = alm.solve(problem)
    assert result.success and result.stats.iterations < 15
    assert result.x[0] == pytest.approx(2, rel=0.02)
