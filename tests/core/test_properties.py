"""Seeded random problems with a planted KKT point."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import alm
from tests.problems import GENERAL, planted


@pytest.mark.parametrize("inner", GENERAL)
@pytest.mark.parametrize("seed", range(6))
def test_a_convex_problem_gives_its_planted_solution(inner, seed):
    case = planted(seed, n=4 + 3 * seed, m=2 + 2 * seed)
    result = alm.solve(case.problem(), inner=inner)
    assert result.status is alm.Status.SOLVED
    assert_allclose(result.x, case.x, atol=1e-6)
    assert_allclose(result.y, case.y, atol=1e-5)


@pytest.mark.parametrize("inner", GENERAL)
def test_success_survives_an_independent_check(inner):
    """Also when a limit cuts the solve short, and when the problem is not convex."""
    outcomes = set()
    for seed in range(15):
        case = planted(seed, convex=False)
        problem = case.problem()
        for max_iter in (3, 20, 3000):
            result = alm.solve(problem, inner=inner, max_iter=max_iter)
            assert np.array_equal(result.x, np.clip(result.x, *case.bounds))
            assert not result.success or case.kkt_error(result) < 1e-6
            outcomes.add(result.success)
    assert outcomes == {True, False}


@pytest.mark.parametrize("inner", GENERAL)
@pytest.mark.parametrize("part", ["objective", "rows", "variables"])
@pytest.mark.parametrize("exponent", [-6, 6, "mixed"])
def test_units_do_not_change_the_answer(inner, part, exponent):
    for seed in range(3):
        case, rng = planted(seed), np.random.default_rng(seed)
        size = {"objective": (), "rows": case.y.shape, "variables": case.x.shape}[part]
        factor = 10.0 ** (rng.uniform(-6, 6, size) if exponent == "mixed" else exponent)
        result = alm.solve(case.problem(**{part: factor}), inner=inner)
        assert result.success
        assert_allclose(result.x / (factor if part == "variables" else 1), case.x, atol=1e-6)


@pytest.mark.parametrize("inner", GENERAL)
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_of_the_variables_keeps_the_iterations_in_proportion(inner, factor):
    def iterations(variables):
        problems = [planted(seed).problem(variables=variables) for seed in range(4)]
        return sum(alm.solve(problem, inner=inner).stats.iterations for problem in problems)

    assert iterations(factor) < 12 * iterations(1.0)


@pytest.mark.parametrize("inner", GENERAL)
def test_order_does_not_change_the_answer(inner):
    for seed in range(4):
        case, rng = planted(seed), np.random.default_rng(seed)
        order, row_order = rng.permutation(case.x.size), rng.permutation(case.y.size)
        result = alm.solve(case.problem(order=order, row_order=row_order), inner=inner)
        assert_allclose(result.x, case.x[order], atol=1e-6)
        assert_allclose(result.y, case.y[row_order], atol=1e-5)
