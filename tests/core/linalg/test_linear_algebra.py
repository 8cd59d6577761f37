from unittest import mock

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from alm._kernels.sparse import Csr
from alm.linalg import factorizations as lib
from alm.linalg.steihaug import Steihaug


def lower_triangle(matrix):
    lower = scipy.sparse.csr_array(scipy.sparse.tril(matrix))
    lower.sort_indices()
    return Csr(lower.shape[0], lower.indptr, lower.indices, lower.data)


def saddle(n, m, density, seed=0):
    rng = np.random.default_rng(seed)
    jacobian = scipy.sparse.csr_array(rng.random((m, n)) * (rng.random((m, n)) < density))
    blocks = [[scipy.sparse.eye_array(n), jacobian.T], [jacobian, -0.1 * scipy.sparse.eye_array(m)]]
    return scipy.sparse.block_array(blocks, format="csr")


def qdldl_by_its_wrapper(matrix):
    with mock.patch.object(lib.qdldl_calls, "library", lambda: None):
        return lib.Qdldl(matrix)


@pytest.mark.parametrize(
    "build",
    [
        lib.Dense,
        lib.Qdldl,
        qdldl_by_its_wrapper,
        lambda matrix: lib.Supernodal(matrix, 0.0, pivots=True),
        lambda matrix: lib.Supernodal(matrix, 0.0, pivots=False),
    ],
    ids=["dense", "qdldl", "qdldl wrapper", "mumps", "mumps without pivoting"],
)
def test_factorisations_solve_and_count_the_inertia(build, capfd):
    full = saddle(150, 60, 0.03)
    matrix, rhs, out = lower_triangle(full), np.arange(210.0), np.zeros(210)
    factors = build(matrix)
    assert not factors.factor(149) and factors.factor(150)
    matrix.data[:] *= -2
    for solver, positive in ((factors, 60), (factors.with_pivoting(), None)):
        assert solver.factor(positive)
        solver.solve(rhs, out)
        assert_allclose(-2 * full @ out, rhs, atol=1e-9)
    matrix.data[:] = np.nan
    assert not factors.factor(60)
    assert capfd.readouterr() == ("", "")


def test_the_choice_follows_the_fill():
    n = 3000
    arrow = scipy.sparse.eye_array(n).tolil()
    arrow[1:, 0] = 1e-3
    for matrix, expected in (
        (saddle(10, 5, 0.3), lib.Dense),
        (saddle(100, 100, 0.9), lib.Dense),
        (saddle(2000, 1000, 0.0005), lib.Qdldl),
        (arrow, lib.Qdldl),
        (saddle(2500, 2500, 0.002), lib.Supernodal),
    ):
        assert type(lib.choose_factorization(lower_triangle(matrix))) is expected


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
