"""Every prox against brute-force minimisation, alone and together with bounds."""

import itertools
import pickle

import numpy as np
import pytest

from alm import prox

INF = np.inf
ROTATION = np.linalg.qr(np.random.default_rng(1).standard_normal((4, 4)))[0]
POINTS = np.array([[0, 0, 0, 0], [1, -1, 0.5, 0], [0.5, 0.5, 1, 1], [-2, 0, 0, 1.5]])
A, WEIGHTS = np.array([1.0, -2.0, 0.5, 1.0]), np.array([0.3, 0.0, 1.0, 2.0])
GROUPS = [[0, 3], [2]]


def norm(x):
    return np.linalg.norm(x, axis=1)


def where(condition):
    return np.where(condition, 0.0, INF)


def zero(x):
    return np.abs(x) <= 1e-12


def nuclear(x):
    """For a 2 × 2 matrix, (σ₁ + σ₂)² = ‖X‖² + 2|det X|."""
    return np.sqrt(norm(x) ** 2 + 2 * np.abs(x[:, 0] * x[:, 3] - x[:, 1] * x[:, 2]))


def mixed(x, lower, upper):
    a, b = x[:, :2], x[:, 2:]
    inside = (lower <= a) & (a <= upper)
    return where((inside & ((b <= 0) | (a == lower)) & ((b >= 0) | (a == upper))).all(axis=1))


def to_affine(x):
    return np.column_stack((1 - x[:, 1] - 2 * x[:, 3], x[:, 1], x[:, 3], x[:, 3]))


def to_simplex(x):
    return 2 * (np.abs(x) + 1e-300) / (np.abs(x) + 1e-300).sum(axis=1, keepdims=True)


def to_sphere(x):
    return 1.5 * (x + 1e-100 * (norm(x) == 0)[:, None]) / np.maximum(norm(x), 2e-100)[:, None]


# The term, its value on each row of a matrix, and a map of ℝ⁴ onto its domain if that is thin.
CASES = {
    "l1": (prox.L1(WEIGHTS), lambda x: np.abs(x) @ WEIGHTS),
    "l0": (prox.L0(WEIGHTS), lambda x: (x != 0) @ WEIGHTS),
    "lhalf": (prox.LHalf(WEIGHTS), lambda x: np.sqrt(np.abs(x)) @ WEIGHTS),
    "elastic": (prox.ElasticNet(WEIGHTS, 0.8), lambda x: np.abs(x) @ WEIGHTS + 0.4 * norm(x) ** 2),
    "box_distance": (
        prox.BoxDistance(-0.5, 1.0, WEIGHTS),
        lambda x: (np.maximum(x - 1, 0) + np.maximum(-0.5 - x, 0)) @ WEIGHTS,
    ),
    "l2": (prox.L2Norm(1.3), lambda x: 1.3 * norm(x)),
    "group": (
        prox.GroupLasso(GROUPS, [1.2, 0.4]),
        lambda x: 1.2 * norm(x[:, [0, 3]]) + 0.4 * np.abs(x[:, 2]),
    ),
    "nuclear": (prox.NuclearNorm((2, 2), 0.7), lambda x: 0.7 * nuclear(x)),
    "distance": (prox.Distance(prox.Ball(), 0.8), lambda x: 0.8 * np.maximum(norm(x) - 1, 0)),
    "distance_nonconvex": (prox.Distance(prox.Sphere(2), 0.8), lambda x: 0.8 * np.abs(norm(x) - 2)),
    "orthogonal": (
        prox.Orthogonal(prox.L1(0.6), ROTATION),
        lambda x: 0.6 * np.abs(x @ ROTATION.T).sum(axis=1),
    ),
    "orthogonal_wide": (
        prox.Orthogonal(prox.L0(0.6), (ROTATION[:2].dot, ROTATION[:2].T.dot)),
        lambda x: 0.6 * (~zero(x @ ROTATION[:2].T)).sum(axis=1),
        lambda x: x @ ROTATION,
    ),
    "blocks": (
        prox.Blocks([([3, 0], prox.Ball()), (slice(1, 2), prox.L0(0.5))]),
        lambda x: where(norm(x[:, [0, 3]]) <= 1 + 1e-12) + 0.5 * (x[:, 1] != 0),
    ),
    "custom": (
        prox.Custom(lambda x: x @ x, lambda v, t: v / (1 + 2 * t), convex=True, separable=True),
        lambda x: norm(x) ** 2,
    ),
    "box": (prox.Box(-0.5, 1.0), lambda x: where(((x >= -0.5) & (x <= 1)).all(axis=1))),
    "ball": (prox.Ball(1.5), lambda x: where(norm(x) <= 1.5 + 1e-12)),
    "ball_off_centre": (prox.Ball(1.5, A / 2), lambda x: where(norm(x - A / 2) <= 1.5 + 1e-12)),
    "sphere": (prox.Sphere(1.5), lambda x: where(zero(norm(x) - 1.5)), to_sphere),
    "simplex": (
        prox.Simplex(2.0),
        lambda x: where(zero(x.sum(axis=1) - 2) & (x >= 0).all(axis=1)),
        to_simplex,
    ),
    "half_space": (prox.HalfSpace(A, 0.5), lambda x: where(x @ A <= 0.5 + 1e-12)),
    "affine": (
        prox.Affine([[1, 1, 1, 1], [0, 0, 1e-20, -1e-20], [2, 2, 2, 2]], [1, 0, 2]),
        lambda x: where(zero(x.sum(axis=1) - 1) & zero(x[:, 2] - x[:, 3])),
        to_affine,
    ),
    "cone": (prox.SecondOrderCone(), lambda x: where(norm(x[:, 1:]) <= x[:, 0] + 1e-12)),
    "values": (
        prox.FiniteSet([1, -1, 0, 2.5]),
        lambda x: where(np.isin(x, [-1, 0, 1, 2.5]).all(1)),
    ),
    "points": (prox.FiniteSet(POINTS), lambda x: where((x[:, None] == POINTS).all(2).any(1))),
    "sparse": (prox.Sparse(2), lambda x: where((x != 0).sum(axis=1) <= 2)),
    "complementarity": (prox.Complementarity(), lambda x: mixed(x, 0, INF)),
    "mixed": (
        prox.Complementarity([-1, -INF], [0.5, 1]),
        lambda x: mixed(x, np.array([-1, -INF]), np.array([0.5, 1])),
    ),
}
BOUNDS = {
    "free": (np.full(4, -INF), np.full(4, INF)),
    "cone": (np.array([0, -INF, 0, -INF]), np.array([INF, 0, INF, INF])),
    "box": (np.array([0.5, -1, 0, -0.5]), np.array([2, 0.5, 1, INF])),
    "wide": (np.full(4, -3.0), np.full(4, 3.0)),
}
SEPARABLE = {"l1", "l0", "lhalf", "elastic", "box_distance", "custom", "box", "values"}
ANY_BOUNDS = SEPARABLE | {"points", "sparse", "complementarity", "mixed"}
EXACT = {
    "free": set(CASES),
    "cone": ANY_BOUNDS | {"l2", "group", "ball", "sphere", "blocks"},
    "box": ANY_BOUNDS,
    "wide": ANY_BOUNDS | {"ball", "ball_off_centre", "sphere", "simplex", "blocks"},
}
GRID = np.array(list(itertools.product([-2, -1, -0.5, 0, 0.5, 1, 1.5, 2.5], repeat=4)))


def brute_force(objective, rng):
    """The least value on a grid that holds every kink, refined by a random search."""
    values = objective(GRID)
    best, least = GRID[values.argmin()], values.min()
    for radius in np.geomspace(2, 1e-3, 14):
        moves = radius * rng.standard_normal((500, 4)) * (rng.random((500, 4)) < 0.6)
        values = objective(best + moves)
        if values.min() < least:
            best, least = best + moves[values.argmin()], values.min()
    return least


@pytest.mark.parametrize(("name", "box"), [(n, b) for b in BOUNDS for n in sorted(EXACT[b])])
def test_no_search_beats_the_prox(name, box):
    term, value, onto = (*CASES[name], lambda x: x)[:3]
    lower, upper = BOUNDS[box]
    rng, gaps = np.random.default_rng(7), []
    for trial in range(10):
        v, gamma = rng.normal(0, 1.3, 4), 10 ** rng.uniform(-1.5, 0.5)
        v = [np.zeros(4), np.array([-1.0, 0.5, -2.0, 0.0]), v][min(trial, 2)]

        def objective(x, v=v, gamma=gamma):
            inside = where(((lower <= x) & (x <= upper)).all(axis=1))
            return value(x) + inside + norm(x - v) ** 2 / (2 * gamma)

        given = v.copy()
        x, h = term._within(lower, upper)(given, gamma)
        assert np.array_equal(given, v)
        assert h == pytest.approx(value(x[None])[0], abs=1e-9) == term.value(x)
        if box == "free":
            assert np.array_equal(term.prox(v, gamma), x)
        ours = objective(x[None])[0]
        gaps.append((brute_force(lambda u: objective(onto(u)), rng) - ours) / (1 + ours))
    assert min(gaps) >= -1e-10
    assert np.median(gaps) <= 1e-3  # the search is good enough to expose a wrong prox


@pytest.mark.parametrize(
    ("name", "box"), [(n, b) for b in BOUNDS for n in CASES if n not in EXACT[b]]
)
def test_inexact_combinations_with_bounds_are_refused(name, box):
    with pytest.raises(ValueError, match="cannot be combined with these bounds"):
        CASES[name][0].check(BOUNDS[box])


@pytest.mark.parametrize("name", CASES)
def test_convex_is_claimed_exactly_where_the_prox_is_firmly_nonexpansive(name):
    term, rng = CASES[name][0], np.random.default_rng(0)
    excess = []
    for u, v in rng.normal(0, 1, (200, 2, 4)):
        change = term.prox(u, 1.0) - term.prox(v := u + 0.3 * v, 1.0)
        excess.append(change @ change - change @ (u - v))
    assert (max(excess) <= 1e-12) == term.convex


@pytest.mark.parametrize("name", sorted(set(CASES) - {"custom"}))
def test_pickle(name):
    term = CASES[name][0]
    assert np.array_equal(pickle.loads(pickle.dumps(term)).prox(A, 0.5), term.prox(A, 0.5))


def test_a_huge_entry_does_not_hide_the_others():
    pair = prox.Complementarity()._within(np.zeros(2), np.full(2, INF))
    assert pair(np.array([1.0, -1e12]), 1.0)[0].tolist() == [1, 0]
    assert prox.FiniteSet([[0, 0], [0, 1]]).project(np.array([1e12, 0.6])).tolist() == [0, 1]


@pytest.mark.parametrize("region", [prox.Ball, prox.Sphere])
def test_a_large_round_set_keeps_the_digits_of_points_near_the_origin(region):
    """There its surface is the plane 3x₀ + 4x₁ = 0, to 1e-15."""
    x = region(5e9, [3e9, 4e9]).project(np.array([-3e-3 + 4e-9, -4e-3 - 3e-9]))
    assert x == pytest.approx([4e-9, -3e-9], abs=1e-15, rel=0)


@pytest.mark.parametrize("region", [prox.Ball, prox.Sphere])
@pytest.mark.parametrize("lower", [-0.7, 0.0])
def test_bounds_that_touch_a_round_set_hold_exactly(region, lower):
    within = region(0.7)._within(np.full(2, lower), np.full(2, 0.7))
    for v in np.linspace(1, 9, 100):
        x = within(np.array([v, -1e-9]), 1.0)[0]
        assert x == pytest.approx([0.7, 0], abs=1e-9) and x[0] <= 0.7 and x[1] >= lower


class Diagonal(prox.Set):
    """It overwrites its argument."""

    convex = True

    def project(self, v):
        v[:] = v.mean()
        return v


def test_functions_that_work_in_place():
    def negate(x):
        return np.negative(x, out=x)

    v, free = np.array([4.0, 0.0]), (np.full(2, -INF), np.full(2, INF))
    assert Diagonal().value(v) == INF
    for term, x, value in [
        (prox.Distance(Diagonal(), 2**0.5), [3, 1], 2),
        (prox.Orthogonal(Diagonal(), np.eye(2)), [2, 2], 0),
        (prox.Orthogonal(prox.L1(), (negate, negate)), [3, 0], 3),
    ]:
        assert np.r_[term._within(*free)(v, 1.0)] == pytest.approx([*x, value])
    assert v.tolist() == [4, 0]


def test_a_point_outside_a_set_has_an_infinite_value():
    assert prox.Ball().value(np.array([1 + 1e-6, 0])) == INF


@pytest.mark.parametrize(
    "term",
    [prox.Box(3, 4), prox.Box(-4, -3), prox.FiniteSet([0, 3]), prox.FiniteSet([[0, 1]]),
     prox.Sparse(1), prox.Complementarity()],
)  # fmt: skip
def test_a_set_that_misses_the_bounds(term):
    with pytest.raises(ValueError, match="no point inside the bounds"):
        term.check((np.ones(2), np.full(2, 2.0)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: prox.L0(-1), "weight of L0 must not be negative"),
        (lambda: prox.L2Norm(np.nan), "must be finite"),
        (lambda: prox.L2Norm([1, 2]), "length 2, expected 1"),
        (lambda: prox.LHalf([1, 2]), "length 2, expected 3"),
        (lambda: prox.GroupLasso([[0, 1], [1]]), "index 1 occurs twice"),
        (lambda: prox.GroupLasso([[0, 3]]), "index 3, but there are only 3"),
        (lambda: prox.GroupLasso([[0.5]]), "list of integers"),
        (lambda: prox.GroupLasso([[0], [1]], [1, 2, 3]), "length 3, expected 2"),
        (lambda: prox.NuclearNorm((2, 2)), "but 3 variables"),
        (lambda: prox.NuclearNorm(3), "rows, columns"),
        (lambda: prox.Box(2, 1), "admit no value"),
        (lambda: prox.Ball(-1), "must not be negative"),
        (lambda: prox.Ball(1, [0, 0]), "length 2, expected 3"),
        (lambda: prox.Simplex(0), "must lie in"),
        (lambda: prox.HalfSpace([0, 0, 0], 1), "must not be zero"),
        (lambda: prox.Affine([[1, 0, 0], [2, 0, 0]], [1, 1]), "is empty"),
        (lambda: prox.Affine(np.eye(3)[[0, 1, 1]], [1e12, 0, 1]), "is empty"),
        (lambda: prox.FiniteSet([]), "at least one"),
        (lambda: prox.Sparse(1.5), "must be an integer"),
        (lambda: prox.Complementarity(), "even number"),
        (lambda: prox.Blocks([([-1], prox.L1())]), "negative index"),
        (lambda: prox.Blocks([([0], prox.L1([1, 2]))]), "length 2, expected 1"),
        (lambda: prox.Blocks([prox.L1()]), "list of pairs"),
        (lambda: prox.Blocks([([0], prox.Inexact(sum, max))]), "cannot hold an Inexact"),
        (lambda: prox.Distance(prox.L1()), "needs a set"),
        (lambda: prox.Orthogonal(prox.L1(), 2 * np.eye(3)), "orthonormal rows"),
        (lambda: prox.Orthogonal(prox.L1(), (np.negative, np.positive)), "not the adjoint"),
        (lambda: prox.Custom(1, max), "must be callable"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build().check((np.full(3, -INF), np.full(3, INF)))


def test_a_sparse_projection_with_bounds_keeps_the_entry_that_gains_most():
    """Keeping the first entry takes 5² − 4² = 9 off the squared distance."""
    nearest = prox.Sparse(1)._within(np.zeros(2), np.array([1.0, INF]))
    assert nearest(np.array([5.0, 2.9]), 1.0)[0] == pytest.approx([1, 0])
    assert nearest(np.array([5.0, 3.1]), 1.0)[0] == pytest.approx([0, 3.1])
