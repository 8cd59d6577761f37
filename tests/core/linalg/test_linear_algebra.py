import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from alm._kernels.fronts import Fronts
from alm._kernels.ldl import Ldl
from alm._kernels.ordering import minimum_degree
from alm._kernels.sparse import Csr
from alm.linalg.factorizations import Multifrontal
from alm.linalg.steihaug import Steihaug


def lower_triangle(matrix):
    """With every diagonal entry stored, the zeros too."""
    strict = scipy.sparse.tril(matrix, -1)
    lower = scipy.sparse.csr_array(strict + scipy.sparse.eye_array(matrix.shape[0]))
    lower.sort_indices()
    lower.data[lower.indptr[1:] - 1] = matrix.diagonal()
    return Csr(lower.shape[0], lower.indptr, lower.indices, lower.data)


def saddle(n, m, density, seed):
    """Indefinite above, and zero below, so that many pivots must be pairs or be delayed."""
    rng = np.random.default_rng(seed)

    def block(rows):
        return rng.normal(size=(rows, n)) * (rng.random((rows, n)) < density)

    hessian, jacobian = block(n), block(m) + np.eye(m, n)
    hessian = hessian + hessian.T + np.diag(rng.normal(size=n) * (np.arange(n) >= m))
    return np.block([[hessian, jacobian.T], [jacobian, np.zeros((m, m))]])


def laplacian(side):
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line, format="csr")


def solved_by(factors, rhs):
    factors.solve(rhs, out := np.zeros(rhs.size))
    return out


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("n", "m", "density"), [(1, 0, 1), (7, 7, 0.3), (150, 60, 0.01), (250, 90, 0.1)]
)
def test_the_factors_solve_and_count_the_inertia(n, m, density, seed):
    full = saddle(n, m, density, seed)
    matrix, rhs = lower_triangle(full), np.sin(np.arange(n + m) + 1.0)
    factors = Ldl(Fronts(matrix, minimum_degree(matrix)), matrix)
    for factor in (1.0, -2.0):
        matrix.data[:] *= factor
        full = factor * full
        assert factors.factor(n, 0.0, 0.0, 1e-2) == np.sum(np.linalg.eigvalsh(full) > 0)
        out = solved_by(factors, rhs)
        assert_allclose(full @ out, rhs, atol=1e-10 * max(1, np.abs(out).max()))


def test_entries_that_are_not_finite_leave_no_factors():
    matrix = lower_triangle(np.eye(3))
    factors = Multifrontal(matrix)
    matrix.data[1] = np.nan
    assert not factors.factor(3)
    with pytest.raises(ValueError, match="no factors"):
        solved_by(factors, np.ones(3))


def test_a_row_that_repeats_another_counts_as_negative():
    rows = np.array([[1.0, 2, 0], [1, 2, 0]])
    full = np.block([[np.eye(3), rows.T], [rows, np.zeros((2, 2))]])
    factors, rhs = Multifrontal(lower_triangle(full)), np.array([1.0, 0, 3, 4, 4])
    assert factors.factor(3)
    assert_allclose(full @ solved_by(factors, rhs), rhs, atol=1e-9)


def test_the_order_leaves_a_dense_row_to_the_end():
    arrow = scipy.sparse.eye_array(3000).tolil()
    arrow[1:, 0] = 1e-3
    factors = Multifrontal(lower_triangle(arrow))
    assert factors.factor(3000) and factors.factors.entries < 3 * 3000


def test_an_analysis_serves_other_values_but_no_other_pattern():
    full, rhs = laplacian(4), np.ones(64)
    first = Multifrontal(lower_triangle(full))
    second = Multifrontal(lower_triangle(2 * full), first)
    assert second.fronts is first.fronts and first.factor(64) and second.factor(64)
    assert_allclose(full @ solved_by(first, rhs), rhs)
    assert_allclose(2 * full @ solved_by(second, rhs), rhs)
    turned = np.roll(np.arange(64), 1)
    other = lower_triangle(full.tocsr()[turned][:, turned])
    assert other.nnz == first.fronts.matrix.nnz
    assert Multifrontal(other, first).fronts is not first.fronts
    with pytest.raises(ValueError, match="another pattern"):
        Ldl(first.fronts, other)


def test_heavy_fill_is_dissected():
    full = laplacian(24)
    matrix, rhs = lower_triangle(full), np.ones(24**3)
    factors = Multifrontal(matrix)
    assert factors.cost < 0.7 * Fronts(matrix, minimum_degree(matrix)).cost
    assert factors.factor(rhs.size)
    assert_allclose(full @ solved_by(factors, rhs), rhs, atol=1e-9)


def test_delayed_pivots_do_not_pile_up_into_a_dense_matrix():
    """Every pivot is small beside its entry in the last row, which is eliminated last."""
    n = 3000
    full = scipy.sparse.diags_array([1e-5, 1e-4, 1e-5], offsets=[-1, 0, 1], shape=(n, n)).tolil()
    full[-1, :-1] = full[:-1, -1] = 1.0
    matrix, rhs = lower_triangle(full), np.ones(n)
    factors = Ldl(Fronts(matrix, minimum_degree(matrix)), matrix)
    assert factors.factor(n, 0.0, 0.0, 1e-2) == n - 1 and factors.entries < 100 * n
    out = solved_by(factors, rhs)
    out += solved_by(factors, rhs - full @ out)  # worse pivots leave more to the refinement
    assert_allclose(full @ out, rhs, atol=1e-10)


def test_many_small_fronts_do_not_all_pass_their_pivots_on():
    """A transport problem: each flow has a small curvature, and occurs in two rows."""
    side, ones = 50, np.ones((1, 50))
    eye = scipy.sparse.eye_array(side)
    rows = scipy.sparse.vstack([scipy.sparse.kron(eye, ones), scipy.sparse.kron(ones, eye)]).tocsr()
    rows = rows[1:]
    full = scipy.sparse.block_array(
        [[1e-4 * scipy.sparse.eye_array(side**2), rows.T], [rows, None]]
    )
    matrix = lower_triangle(full)
    factors = Ldl(Fronts(matrix, minimum_degree(matrix)), matrix)
    assert factors.factor(side**2, 0.0, 0.0, 1e-2) == side**2 and factors.entries < 50 * side**2


@pytest.mark.parametrize("preconditioned", [False, True])
@pytest.mark.parametrize(("shift", "radius"), [(1.0, 1e3), (1.0, 0.05), (-20.0, 2.0)])
def test_steihaug(preconditioned, shift, radius):
    rng = np.random.default_rng(0)
    root, gradient, step = rng.normal(size=(8, 8)), rng.normal(size=8), np.zeros(8)
    hessian, free = root @ root.T + shift * np.eye(8), np.arange(8) != 3
    metric = rng.uniform(1, 9, 8) if preconditioned else np.ones(8)
    value, length = Steihaug(8).solve(
        lambda v, out: np.matmul(hessian, v, out=out),
        (lambda r, out: np.divide(r, metric, out=out)) if preconditioned else None,
        gradient, free.astype(float), radius, 1e-12, lambda: False, step,
    )  # fmt: skip
    assert value == pytest.approx(gradient @ step + step @ hessian @ step / 2) and value < 0
    assert length == pytest.approx(np.sqrt(step @ (metric * step))) and step[3] == 0
    if radius > 100:
        assert_allclose((hessian @ step + gradient)[free], 0, atol=1e-10)
    else:
        assert length == pytest.approx(radius)
