"""Blocks of rows in general sets, and soft rows."""

import pickle

import numpy as np
import pytest

import alm
from alm import Status, prox
from alm.kkt import certify
from alm.limits import Limits
from alm.model import Model
from tests.core.prox.test_prox_operators import CASES, Diagonal

INF = np.inf
TARGET = np.array([2.0, -1.5, 0.3, 1.2])
SETS = sorted(name for name in CASES if isinstance(CASES[name][0], prox.Set))


def quadratic(hessian, slope, rows, offset, row_sets, x0=0.0, **parts):
    """min ½xᵀHx + cᵀx with g = Ax + b."""
    slope, rows = np.array(slope, dtype=float), np.array(rows, dtype=float)
    hessian = hessian * np.eye(slope.size) if np.ndim(hessian) == 0 else np.array(hessian)
    return alm.Problem(
        lambda x: 0.5 * x @ hessian @ x + slope @ x,
        np.zeros(slope.size) + x0,
        gradient=lambda x: hessian @ x + slope,
        hessian=lambda x, y: hessian,
        constraints=lambda x: rows @ x + offset,
        jacobian=lambda x: rows,
        row_sets=row_sets,
        **parts,
    )


def projection(region, target=TARGET, **parts):
    n = len(target)
    return quadratic(1, -np.array(target), np.eye(n), 0, [(range(n), region)], target, **parts)


@pytest.mark.parametrize("name", SETS)
def test_every_set_as_rows(name):
    region = CASES[name][0]
    result = alm.solve(projection(region))
    assert result.status is Status.SOLVED
    assert result.x == pytest.approx(region.project(TARGET), abs=1e-7)
    assert result.y == pytest.approx(TARGET - result.x, abs=1e-7)


PAIR = [([0, 1], prox.Complementarity())]
# Named after their originals in MacMPEC. The last two have no strongly stationary point.
MPCCS = {
    "jr1": (quadratic(2, [-2, 0], [[0, 1], [-1, 1]], 0, PAIR), [0.5, 0.5]),
    "kth2": (quadratic(np.diag([0, 2]), [1, -2], np.eye(2), 0, PAIR, [1, 0]), [0, 1]),
    "ralph2": (quadratic([[2, -4], [-4, 2]], [0, 0], np.eye(2), 0, PAIR, 1), [0, 0]),
    "gauvin": (
        quadratic(
            np.diag([2, 2, 0]), [0, -20, 0], [[0, 1, 0], [0, 0, 1], [4, 8, 1], [-1, -1, 0]],
            [0, 0, -120, 20], [(range(4), prox.Complementarity())], [7.5, 0, 1],
            bounds=([0, None, None], [15, None, None]),
        ),
        [2, 14, 0],
    ),
    "ralph1": (
        quadratic(0, [2, -1], [[0, 1], [-1, 1]], 0, PAIR, [1, 0.5], bounds=([0, None], None)),
        [0, 0],
    ),
    "scholtes4": (
        quadratic(
            0, [1, 1, -1], [[1, 0, 0], [0, 1, 0], [-4, 0, 1], [0, -4, 1]], 0, PAIR, [0, 1, 0],
            constraint_bounds=(None, [INF, INF, 0, 0]),
        ),
        [0, 0, 0],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", MPCCS)
def test_auto_solves_mpccs(name):
    problem, solution = MPCCS[name]
    result = alm.solve(problem)
    assert result.status is Status.SOLVED
    assert result.x == pytest.approx(solution, abs=1e-7)


@pytest.mark.parametrize("inner", ["newton", "pantr", "panoc", "structured_panoc", "spg"])
def test_a_monotone_mixed_complementarity_problem(inner):
    """Its solution minimises a convex quadratic over the box."""
    rng = np.random.default_rng(0)
    root, offset = rng.standard_normal((12, 6)), 5 * rng.standard_normal(6)
    matrix, box = root.T @ root, ([0, -INF, -0.1, 0.2, -INF, -1], [INF, 0, 0.1, 0.2, INF, 1])
    rows, sets = np.vstack((np.eye(6), matrix)), [(range(12), prox.Complementarity(*box))]
    problem = quadratic(0, np.zeros(6), rows, np.r_[np.zeros(6), offset], sets)
    result = alm.solve(problem, inner=inner)
    assert result.status is Status.SOLVED
    assert result.x == pytest.approx(np.clip(result.x - matrix @ result.x - offset, *box), abs=1e-7)


@pytest.mark.parametrize("inner", ["auto", "newton", "panoc"])
def test_a_corner_with_a_descent_direction_is_left(inner):
    """At the start both rows are zero, and the multipliers (1, 0) are only M-stationary."""
    result = alm.solve(quadratic(1, [-1, 0], np.eye(2), 0, PAIR), inner=inner)
    assert result.x == pytest.approx([1, 0], abs=1e-7)


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e3])
def test_a_cone_program_meets_its_dual(scale):
    rng, (cones, size, n) = np.random.default_rng(1), (6, 3, 8)
    rows, (offset, dual) = rng.standard_normal((cones * size, n)), rng.normal(size=(2, cones, size))
    for inside in (offset, dual):
        inside[:, 0] = np.linalg.norm(inside, axis=1)
    sets = [(range(i, i + size), prox.SecondOrderCone()) for i in range(0, cones * size, size)]
    slope = scale * dual.ravel() @ rows
    result = alm.solve(quadratic(0, slope, rows, offset.ravel(), sets))
    assert result.status is Status.SOLVED
    for point in (result.g.reshape(cones, size), -result.y.reshape(cones, size) / scale):
        assert np.all(np.linalg.norm(point[:, 1:], axis=1) <= point[:, 0] + 1e-7)
    assert -result.y @ rows == pytest.approx(slope, rel=1e-6)
    assert result.f == pytest.approx(result.y @ offset.ravel(), rel=1e-6)


@pytest.mark.parametrize(
    ("region", "target", "x"),
    [
        (prox.Complementarity(), [1, 1], [0, 0]),  # y is no normal at the corner
        (prox.Complementarity(), [1, 0], [0, 0]),
        (prox.Complementarity(), [1, 1], [1, 1]),  # outside the set
        (prox.Complementarity(), [2, 1], [1, 0]),
        (prox.Ball(), [2, 0], [0.999, 0]),  # a multiplier inside the set
        (prox.Ball(), [0.5, 0], [1, 0]),  # of the wrong sign
        (prox.Ball(1e9), [1e9 + 1e3, 1e-2], [1e9, 0]),
        (prox.SecondOrderCone(), [1, 0.5], [0, 0]),
        (prox.Soft(prox.Ball()), [3, 0], [1, 0]),  # a soft row has no multiplier to choose
    ],
)
def test_the_certificate_rejects_a_multiplier_that_is_not_normal(region, target, x):
    x = np.array(x, dtype=float)
    assert certify(Model(projection(region, target)), x, target - x, Limits()).kkt.error > 1e-6


@pytest.mark.parametrize(
    ("region", "bounds"),
    [(prox.Complementarity(), (1, None)), (prox.SecondOrderCone(), (None, [-1, INF, INF, INF]))],
)
def test_infeasible(region, bounds):
    result = alm.solve(projection(region, bounds=bounds))
    assert result.status is Status.INFEASIBLE
    assert "most violated: g[" in result.message


@pytest.mark.parametrize("inner", ["auto", "pantr", "spg"])
def test_soft_rows_are_part_of_the_objective(inner):
    weights = np.array([1.0, 100.0, 5.0, 0.0])
    result = alm.solve(projection(prox.Soft(prox.Box(0, 1), weights)), inner=inner)
    inside = np.clip(TARGET, 0, 1)
    x = (TARGET + weights * inside) / (1 + weights)
    assert result.status is Status.SOLVED
    assert result.x == pytest.approx(x, abs=1e-7)
    assert result.f == pytest.approx(x @ x / 2 - TARGET @ x + weights @ (x - inside) ** 2 / 2)


def test_soft_hard_and_plain_rows_with_a_regularizer():
    sets = [([0, 1], prox.Ball()), ([2], prox.Soft(prox.Box(upper=0), 2.0))]
    problem = quadratic(
        1, -TARGET, np.eye(4), 0, sets, constraint_bounds=(None, [INF, INF, INF, 0.5]),
        regularizer=prox.Blocks([([2], prox.ElasticNet(0.1, 1.0))]),
    )  # fmt: skip
    result = alm.solve(problem)
    assert result.status is Status.SOLVED
    assert result.x == pytest.approx([0.8, -0.6, 0.05, 0.5], abs=1e-7)
    assert alm.solve(problem, warm=result).stats.iterations <= 2


def test_a_set_of_your_own():
    diagonal = Diagonal()
    problem = quadratic(1, -TARGET, np.eye(4), 0, [([0, 1], diagonal), ([2, 3], diagonal)])
    assert alm.solve(problem).x == pytest.approx([0.25, 0.25, 0.75, 0.75], abs=1e-7)


def test_pickle():
    problem = alm.Problem(np.sum, [1.0], constraints=np.negative, row_sets=[([0], prox.Ball(2))])
    assert alm.solve(pickle.loads(pickle.dumps(problem))).x == pytest.approx([-2])


@pytest.mark.parametrize(
    ("row_sets", "bounds", "message"),
    [
        ([([0, 2], prox.Ball())], (None, None), "index 2, but there are only 2"),
        ([([0], prox.Ball()), ([0], prox.Ball())], (None, None), "index 0 occurs twice"),
        ([([0], prox.Ball())], None, "need constraint_bounds"),
        ([([1], prox.Ball())], (0, 1), "row 1 is in row_sets"),
        ([([0], prox.Complementarity())], (None, None), "even number"),
        ([([0], prox.L1())], (None, None), "needs a set"),
        ([([0], prox.Soft(prox.Box(), [1, 2]))], (None, None), "length 2, expected 1"),
        (prox.Ball(), None, "list of pairs"),
    ],
)
def test_bad_row_sets(row_sets, bounds, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quadratic(1, [0, 0], np.eye(2), 0, row_sets, constraint_bounds=bounds)


def test_refusals():
    problem = projection(prox.Ball())
    with pytest.raises(ValueError, match="only Box and Complementarity"):
        alm.Solver(problem, inner="newton")
    with pytest.raises(ValueError, match="row 0 is in row_sets"):
        alm.Solver(problem).solve(constraint_bounds=(0, 1))
