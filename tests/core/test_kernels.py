"""Each kernel against its NumPy formula."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from alm._kernels import active_set, multipliers, proximal, residuals, sizes, vectors
from alm._kernels.barrier import Barrier
from alm._kernels.lbfgs import Pairs
from alm._kernels.saddle import Saddle
from alm._kernels.sparse import Csr, Scatter

N = 30


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def box(rng):
    return rng.choice([-np.inf, -0.5, 0.2], N), rng.choice([np.inf, 0.7, 0.2], N)


def stored(dense):
    matrix = scipy.sparse.csr_array(dense)
    return Csr(dense.shape[1], matrix.indptr, matrix.indices, matrix.data)


def sparse(rng, rows, columns):
    return rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.3)


def shrink(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def test_vectors(rng, box):
    (a, b, c, d), out = rng.normal(size=(4, N)), np.zeros(N)
    assert vectors.dot(a, b) == pytest.approx(a @ b)
    assert vectors.norm_inf(a) == np.abs(a).max() and np.isnan(vectors.norm_inf(np.r_[np.nan, a]))
    assert vectors.assign(out, a) and not vectors.assign(out, a)
    vectors.multiply(out, a, b)
    assert_allclose(out, a * b)
    vectors.combine(out, 2, a, -3, b)
    assert_allclose(out, 2 * a - 3 * b)
    vectors.move_in_box(out, c, 2, a, -3, b, *box)
    assert_allclose(out, np.clip(c + 2 * a - 3 * b, *box))
    assert_array_equal(vectors.clipped(a, *box), np.clip(a, *box))
    assert vectors.trapezoid(a, b, c, d) == pytest.approx((b + d) @ (c - a) / 2)
    mask, expected = (a > 0) * 1.0, (a + 2 * c, b + 2 * d * (a > 0))
    assert vectors.conjugate_step(a, b, 2, c, d, mask) == pytest.approx(expected[1] @ expected[1])
    assert_allclose([a, b], expected)


@pytest.mark.parametrize(
    "bad",
    [np.zeros(4), np.zeros(3, dtype=np.float32), np.zeros(6)[::2], np.zeros((3, 1)), None],
    ids=["length", "type", "stride", "shape", "none"],
)
def test_kernels_refuse_unfit_arrays(bad):
    with pytest.raises(ValueError, match="expected a"):
        vectors.combine(np.zeros(3), 1, np.zeros(3), 1, bad)


def test_kernels_refuse_read_only_arrays_and_bad_patterns():
    with pytest.raises(ValueError, match="writable"):
        vectors.assign(np.frombuffer(bytes(24)), np.zeros(3))
    for pattern in (([0, 1], [2]), ([0, 1], [-1]), ([0, 2], [0]), ([0, 2, 1], [0]), ([], [])):
        with pytest.raises(ValueError, match=r"row pointers|out of range"):
            Csr(2, *pattern)
    with pytest.raises(ValueError, match="out of range"):
        Scatter([3], 3)


def test_forward_backward(rng, box):
    (x, gradient), l1 = rng.normal(size=(2, N)), rng.choice([0.0, 1.0], N)
    x_bar, step, free = np.zeros((3, N))
    found = proximal.forward_backward(x, gradient, 0.4, *box, l1, x_bar, step, free)
    expected = np.clip(shrink(x - 0.4 * gradient, 0.4 * l1), *box)
    p = expected - x
    assert_allclose([x_bar, step], [expected, p])
    assert_array_equal(free, (box[0] < expected) & (expected < box[1]) & (expected != 0))
    assert_allclose(found, [l1 @ np.abs(expected), gradient @ p, p @ p, np.abs(p).max()])
    assert proximal.l1_norm(l1, x) == pytest.approx(l1 @ np.abs(x))


def test_penalty_and_the_outer_updates(rng, box):
    (g, y), (sigma, scale), out = rng.normal(size=(2, N)), rng.uniform(1, 5, (2, N)), np.zeros(N)
    error = g - np.clip(g + y / sigma, *box)
    value, violation = proximal.penalty(g, y, sigma, *box, out)
    assert_allclose(out, y + sigma * error, atol=1e-14)
    assert value == pytest.approx(np.sum((out**2 - y**2) / sigma) / 2)
    assert violation == pytest.approx(np.abs(g - np.clip(g, *box)).max())
    assert active_set.row_mismatch(out, y, sigma, scale) == pytest.approx(max(abs(error) * scale))

    assert multipliers.row_errors(g, y, sigma, *box, scale, out) == max(out)
    assert_allclose(out, np.abs(error) * scale)
    expected = np.where(out > 1, np.minimum(3 * sigma, 5 * scale), sigma)
    assert multipliers.raise_penalties(sigma, out, 1, 3, 5, scale)
    assert_allclose(sigma, expected)
    multipliers.safeguard(y, *box, 0.2, scale, out)
    limits = 0.2 * scale * np.isfinite(box)
    assert_allclose(out, np.clip(y, -limits[0], limits[1]))


@pytest.mark.parametrize("masked", [False, True])
def test_lbfgs_equals_the_dense_recursion(rng, masked):
    free = rng.random(N) < 0.7 if masked else np.ones(N, dtype=bool)
    steps, v = rng.normal(size=(6, N)), rng.normal(size=N)
    changes = steps * rng.uniform(1, 9, N)
    changes[3] *= -1  # no curvature: skipped
    pairs = Pairs(N, 4)
    assert not pairs.apply(v.copy())
    for s, y in zip(steps, changes, strict=True):
        pairs.push(v, v + s, 2.0, v, 1.0, 2 * v + y)
    pairs.restrict(free * 1.0)
    used = [(steps[k] * free, changes[k] * free) for k in (2, 4, 5)]
    s, y = used[-1]
    inverse = (s @ y) / (y @ y) * np.diag(free * 1.0)
    for s, y in used:
        left = np.eye(N) - np.outer(s, y) / (s @ y)
        inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
    expected = inverse @ v
    assert pairs.apply(v)
    assert_allclose(v, expected, atol=1e-12)


def test_sparse_products(rng):
    a, lower = sparse(rng, 7, N), np.tril(sparse(rng, N, N))
    v, w = rng.normal(size=N), rng.normal(size=7)
    for method, argument, expected in (
        (stored(a).add_product, v, 1 + a @ v),
        (stored(a).add_transposed, w, 1 + w @ a),
        (stored(lower).add_symmetric, v, 1 + (lower + np.tril(lower, -1).T) @ v),
        (stored(a).column_terms, w, np.abs(w) @ np.abs(a)),
        (stored(a).row_terms, v, np.abs(a * v).max(axis=1)),
        (Scatter([2, 0, 2], 3).add, w[:3], 1 + np.array([w[1], 0, w[0] + w[2]])),
    ):
        method(argument, out := np.ones(expected.size))
        assert_allclose(out, expected)


def test_saddle_matrix(rng):
    lower, a = np.tril(sparse(rng, N, N)), sparse(rng, 7, N)
    scale = rng.uniform(1, 2, N + 7) * (rng.random(N + 7) < 0.8)
    diagonal, (rhs, solution) = rng.uniform(1, 2, N + 7), rng.normal(size=(2, N + 7))
    signs = np.r_[np.ones(N), -np.ones(7)]
    full = np.block([[lower + np.tril(lower, -1).T, a.T], [a, np.zeros((7, 7))]])
    full = np.outer(scale, scale) * (full + np.diag(signs * diagonal)) + np.diag(
        signs * (scale == 0)
    )
    saddle = Saddle(stored(lower), stored(a))
    saddle.assemble(scale, diagonal)
    saddle.shift(0.25, 0.0)
    full += 0.25 * np.diag(signs > 0)
    exact, out = np.linalg.solve(full, rhs), np.zeros(N + 7)
    assert saddle.residual(rhs, exact, out) < 1e-13
    assert saddle.residual(rhs, solution, out) > 0.1
    assert_allclose(out, rhs - full @ solution)


def test_kkt_residuals(rng, box):
    lower, upper, ones = np.array([0, 0, -np.inf, 5]), np.array([1, 1, 10, 5.0]), np.ones(4)
    g, y = np.array([0.5, 0.01, 12, 5]), np.array([0.1, -2, 0, 7])
    rows = (g, y, lower, upper)
    assert_allclose(residuals.row_residuals(*rows, 0 * ones, ones, 1e-8, 4.0), [0.2, 0.01, 2, 0.2])
    assert y.tolist() == [0, -2, 0, 7]
    found = residuals.row_residuals(*rows, np.array([0, 0, 0.5, 0]), ones, 1e-8, 1.0)
    assert_allclose(found, [0.15, 0.02, 1.5, 0.2])

    x, l1 = np.clip(rng.choice([-2.0, 0.0, 3.0], N), *box), rng.choice([0.0, 1.0], N)
    (gradient, slope), terms, z = 3 * rng.normal(size=(2, N)), 20 * rng.random(N), np.zeros(N)
    measures = np.full(N, 0.5), np.ones(N), 1e-8, 0.6
    found = residuals.stationarity(x, gradient, slope, terms, *box, l1, *measures, z)[:2]
    t = 1e-7  # the prox with a short step reveals the nearest subgradient
    error = np.abs(x - np.clip(shrink(x - t * slope, t * l1), *box)) / t
    size = np.maximum(np.abs(gradient), np.minimum(terms, np.abs(gradient).max()))
    floor = np.minimum(0.5, 0.6 / np.maximum(np.abs(x), 1e-9))
    assert_allclose(np.abs(slope + z), error, atol=1e-6)
    assert_allclose(found, [max(error / np.maximum(size, c)) for c in (1, floor)], atol=1e-6)
    assert active_set.composite_residual(x, slope, *box, l1, terms) == pytest.approx(
        max(error * terms)
    )


def test_row_noise_and_sizes(rng):
    a, (x, units), g = sparse(rng, 7, N), rng.normal(size=(2, N)), 9 * rng.normal(size=7)
    residuals.row_noise(stored(a), x, g, out := np.zeros(7))
    assert_allclose(out, 10 * np.finfo(float).eps * np.maximum(abs(a) @ abs(x), abs(g)))
    floor = np.logspace(-2, 3, 7)
    residuals.row_sizes(stored(a), x, abs(units), floor, 0.5, 0.1, out)
    terms = np.max(abs(a) * np.maximum(abs(x), abs(units)), axis=1)
    assert_allclose(out, np.clip(terms / 0.5, 0.1 * floor, floor))


def test_a_nudge_leaves_the_bounds_and_repeats(rng, box):
    x = np.clip(rng.normal(size=N), *box)
    arguments, free = (x, np.ones(N), *box, 0.1), box[0] < box[1]
    moved = sizes.nudge(*arguments, 0, False, False)
    assert ((box[0] < moved) & (moved < box[1]) & (moved != x))[free].all()
    assert (abs(moved - x) <= 0.1 * np.maximum(abs(x), 1)).all()
    assert_array_equal(moved, sizes.nudge(*arguments, 0, False, False))
    assert (moved != sizes.nudge(*arguments, 1, False, False))[free].all()


def test_barrier(rng):
    lower, upper, ones = np.zeros(N), np.full(N, 2.0), np.ones(N)
    v, step, out = rng.uniform(0.5, 1.5, N), rng.normal(size=N), np.zeros(N)
    barrier = Barrier(lower, upper, ones)
    barrier.push_inside(v, 0.01)
    barrier.centre_multipliers(0.3, np.inf)
    gap, change = np.array([v, 2 - v]), np.array([step, -step])
    z = 0.3 / gap
    assert barrier.count == 2 * N and barrier.products() == pytest.approx((0.3, 0.3))
    barrier.curvature(out)
    assert_allclose(out, np.sum(z / gap, axis=0))
    barrier.aim(0.1, slope := np.zeros(N))
    assert_allclose(slope, 0.1 / gap[1] - 0.1 / gap[0])
    assert barrier.slope(step) == pytest.approx(slope @ step / 0.1)

    dz = (0.1 - z * change) / gap - z
    primal, dual = barrier.longest_steps(step, 0.01)
    assert_allclose([np.min(1 + primal * change / gap), np.min(1 + dual * dz / z)], 0.01)
    after = (gap + primal * change) * (z + dual * dz)
    assert barrier.mean_product(step, primal, dual) == pytest.approx(after.mean())
    assert barrier.move(v, step, primal, out) == pytest.approx(-np.log(gap + primal * change).sum())
    barrier.accept(step, dual, 0.1)
    assert barrier.products() == pytest.approx((after.min(), after.max()))


def test_active_rows(rng, box):
    (g, y, guess), sigma = rng.normal(size=(3, N)), rng.uniform(1, 5, N)
    active, bound, centre, rhs, diagonal = np.zeros((5, N))
    shifted = g + y / sigma
    expected = (shifted != np.clip(shifted, *box)) | (box[0] == box[1])
    assert active_set.select_rows(g, y, sigma, *box, guess, active, bound) == expected.sum()
    assert_allclose([active, bound], [expected, np.clip(shifted, *box) * expected])

    active_set.row_equations(g, y, sigma, guess, active, bound, centre, rhs, diagonal)
    assert_allclose([centre, diagonal], [guess * active, 1 / sigma])
    assert_allclose(rhs, (g - bound + (y - guess) / sigma) * active)

    lower, a = np.tril(sparse(rng, N, N)), sparse(rng, N, N)
    active_set.curvature_weights(stored(lower), stored(a), sigma, active, sigma, rhs)
    assert_allclose(rhs, np.maximum(sigma, np.abs(np.diag(lower)) + (sigma * active) @ a**2))

    active_set.suggest_rows(guess, *box, active, bound)
    assert_array_equal(active, np.isfinite(np.where(guess > 0, box[1], box[0])))


def test_fixed_variables(rng, box):
    (x, step, gradient), weights = rng.normal(size=(3, N)), rng.uniform(1, 5, N)
    l1, (free, fixed, slope) = rng.choice([0.0, 2.0], N), np.zeros((3, N))
    assert active_set.select_variables(x, step, gradient, weights, *box, l1, free, fixed, slope) > 0
    u = np.clip(shrink(x + step - gradient / weights, l1 / weights), *box)
    moves = (box[0] < u) & (u < box[1]) & (u != 0)
    assert_allclose([free, fixed, slope], [moves, (u - x) * ~moves, l1 * np.sign(u) * moves])


@pytest.mark.parametrize("slope", [-30.0, -1e4])
def test_line_minimum(rng, box, slope):
    (g, change, y), sigma = rng.normal(size=(3, N)), rng.uniform(1, 9, N)
    t = np.linspace(0, 1, 20001)
    shifted = g + t[:, None] * change + y / sigma
    values = slope * t + t**2 + (shifted - np.clip(shifted, *box)) ** 2 @ sigma / 2
    found = active_set.line_minimum(slope, 2.0, g, change, y, sigma, *box)
    assert_allclose(found, [t[values.argmin()], values.min() - values[0]], atol=1e-4)
