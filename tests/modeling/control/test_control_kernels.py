import casadi as ca
import numpy as np
import pytest
import scipy.sparse

from alm._kernels.lanes import OPERATIONS, Program
from alm._kernels.saddle import Saddle
from alm._kernels.sparse import Csr
from alm.modeling.casadi.evaluation import instructions, over_stages
from alm.modeling.control.kernels.condensing import Condenser
from alm.modeling.control.kernels.riccati import Recursion


def csr(dense):
    matrix = scipy.sparse.csr_matrix(dense)
    return Csr(dense.shape[1], matrix.indptr, matrix.indices, matrix.data)


def dense(matrix):
    parts = (matrix.data, matrix.indices, matrix.indptr)
    return scipy.sparse.csr_matrix(parts, (matrix.rows, matrix.columns)).toarray()


def random_stages(rng, horizon, nx, nu, nc, terminal=2):
    """A convex Hessian, a Jacobian, and a mask of the rows of the dynamics."""
    nz, rows = nx + nu, nx + nc
    n, m = horizon * nz + nx, horizon * rows + terminal
    hessian, jacobian, dynamics = np.zeros((n, n)), np.zeros((m, n)), np.zeros(m, bool)
    for k in range(horizon + 1):
        z, r = slice(k * nz, k * nz + nz), slice(k * rows, k * rows + rows if k < horizon else m)
        root = rng.standard_normal(hessian[z, z].shape)
        hessian[z, z] = root @ root.T / nz + 0.1 * np.eye(len(root))
        shape = jacobian[r, z].shape
        jacobian[r, z] = rng.standard_normal(shape) * (rng.random(shape) < 0.7) / nz**0.5
        if k < horizon:
            jacobian[k * rows + np.arange(nx), (k + 1) * nz + np.arange(nx)] = -1
            dynamics[k * rows : k * rows + nx] = True
    return hessian, jacobian, dynamics


SHAPES = [(1, 1, 1, 0), (5, 3, 2, 2), (4, 9, 4, 0), (12, 17, 3, 1), (0, 20, 0, 0)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("masked", [0.0, 0.3])
def test_riccati_matches_a_dense_solve_and_its_inertia(shape, masked):
    rng = np.random.default_rng(0)
    hessian, jacobian, dynamics = random_stages(rng, *shape)
    n, size = len(hessian), sum(jacobian.shape)
    saddle = Saddle(csr(np.tril(hessian)), csr(jacobian))
    recursion, verdicts = Recursion(saddle.matrix, *shape, 1e-10, 1e-9), set()
    for shift in (-1e5, -0.3, -0.11, 0.0):
        scale = rng.uniform(0.5, 2, size) * (rng.random(size) >= masked)
        weak = np.where(dynamics & (masked == 0), 1e-12, 1e-3)
        saddle.assemble(scale, np.r_[np.full(n, shift), weak])
        lower = dense(saddle.matrix)
        matrix = lower + np.tril(lower, -1).T
        convex = (np.linalg.eigvalsh(matrix) > 0).sum() == n
        assert recursion.factor() == convex
        verdicts.add(convex)
        if convex:
            rhs, solution = rng.standard_normal(size), np.zeros(size)
            recursion.solve(rhs, solution)
            expected = np.linalg.solve(matrix, rhs)
            np.testing.assert_allclose(solution, expected, atol=1e-8 * np.abs(expected).max())
    assert verdicts == {True, False}


@pytest.mark.parametrize("shape", SHAPES[:-1])
def test_condensing_matches_the_sensitivity_matrix(shape):
    rng, (horizon, nx, nu, _) = np.random.default_rng(1), shape
    hessian, jacobian, dynamics = random_stages(rng, *shape)
    index = np.arange(len(hessian))
    given = (index < nx) | (index % (nx + nu) >= nx)
    system = np.vstack([np.eye(len(hessian))[given], jacobian[dynamics]])
    s = np.linalg.inv(system)[:, nx : nx + horizon * nu]
    condenser, n = Condenser(csr(jacobian), *shape), horizon * nu

    v, path, reduced = rng.standard_normal(n), np.zeros(len(s)), np.zeros(n)
    condenser.forward(v, path)
    np.testing.assert_allclose(path, s @ v, atol=1e-12)
    gradient, y = rng.standard_normal(len(s)), rng.standard_normal(len(jacobian))
    expected = s.T @ (gradient + jacobian.T @ y)
    condenser.backward(gradient, y, reduced)
    np.testing.assert_allclose(reduced, expected, atol=1e-12)
    rows, lower = csr(np.ones(((~dynamics).sum(), n))), np.zeros(n * (n + 1) // 2)
    condenser.condense_rows(rows)
    np.testing.assert_allclose(dense(rows), jacobian[~dynamics] @ s, atol=1e-12)
    condenser.condense_hessian(csr(np.tril(hessian)), lower)
    np.testing.assert_allclose(lower, (s.T @ hessian @ s)[np.tril_indices(n)], atol=1e-11)


def test_matrices_of_another_structure_are_refused():
    hessian, jacobian, _ = random_stages(np.random.default_rng(2), 3, 2, 1, 1)
    coupled = np.tril(np.ones_like(hessian))
    with pytest.raises(ValueError, match="structure"):
        Recursion(Saddle(csr(coupled), csr(jacobian)).matrix, 3, 2, 1, 1, 0.0, 0.0)
    with pytest.raises(ValueError, match="structure"):
        Recursion(Saddle(csr(np.tril(hessian)), csr(jacobian)).matrix, 30, 2, 1, 1, 0.0, 0.0)
    with pytest.raises(ValueError, match="structure"):
        Condenser(csr(np.ones_like(jacobian)), 3, 2, 1, 1)
    with pytest.raises(ValueError, match="structure"):
        Condenser(csr(jacobian), 3, 2, 1, 1).condense_hessian(csr(coupled), np.zeros(6))


@pytest.mark.parametrize("stages", [3, 32, 75])
def test_every_operation_agrees_with_casadi(stages):
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    codes = [getattr(ca, f"OP_{name}") for name in OPERATIONS[3:] if name != "ASSIGN"]
    binary = "ADD SUB MUL DIV LT LE EQ NE AND OR IF_ELSE_ZERO COPYSIGN FMIN FMAX ATAN2 POW CONSTPOW"
    binary = {getattr(ca, f"OP_{name}") for name in f"{binary} HYPOT FMOD REMAINDER".split()}
    results = [ca.SX.binary(op, x, y) if op in binary else ca.SX.unary(op, x) for op in codes]
    function = ca.Function("f", [x, y], [ca.vertcat(*results, 2.5)])
    a, b = 2 * np.random.default_rng(stages).standard_normal((2, stages))
    a[:3], b[:3] = (0.0, np.nan, 1.0), (0.0, 1.0, np.nan)
    out = np.zeros(stages * function.nnz_out(0))
    call = over_stages(function, stages, [a, b], [out])
    assert isinstance(call, Program)
    call()
    expected = function.map(stages)(a, b).full().T.ravel()
    np.testing.assert_allclose(out, expected, rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize("size", [1e-200, 1e-3, 4.0, 9e4, 1e15])
def test_sine_and_cosine_are_accurate_at_every_size(size):
    x = ca.SX.sym("x")
    angles = np.r_[size * np.random.default_rng(0).uniform(-1, 1, 4000), np.arange(8) * np.pi / 2]
    sines, cosines = np.zeros((2, angles.size))
    function = ca.Function("f", [x], [ca.sin(x), ca.cos(x)])
    over_stages(function, angles.size, [angles], [sines, cosines])()
    np.testing.assert_allclose(sines, np.sin(angles), rtol=5e-16, atol=5e-16 * min(size, 1) + 1e-25)
    np.testing.assert_allclose(cosines, np.cos(angles), rtol=0, atol=5e-16)
    assert np.abs([sines, cosines]).max() == 1


@pytest.mark.parametrize("seed", range(5))
def test_merging_products_into_sums_changes_no_bit(seed):
    rng, x = np.random.default_rng(seed), ca.SX.sym("x", 4)
    nodes = ca.vertsplit(x)
    for kind in rng.integers(7, size=400):
        a, b = nodes[-1], nodes[rng.integers(len(nodes))]
        a, b = (a, b) if rng.random() < 0.5 else (b, a)
        nodes.append([a + b, a - b, a * b, a * b, -a, 2 * a, a**2 / (1 + a**2)][kind])
    function = ca.Function("f", [x], [ca.vertcat(*nodes[::-23])])
    points, out = rng.uniform(-1, 1, (40, 4)), np.zeros(40 * function.nnz_out(0))
    over_stages(function, 40, [points.ravel()], [out])()
    assert np.isfinite(out).mean() > 0.5
    np.testing.assert_array_equal(out, function.map(40)(points.T).full().T.ravel())


def test_an_unknown_operation_falls_back_to_casadi():
    x = ca.SX.sym("x")
    function, out = ca.Function("f", [x], [ca.erfinv(x)]), np.zeros(4)
    assert instructions(function) is None
    over_stages(function, 4, [np.full(4, 0.5)], [out])()
    np.testing.assert_allclose(out, 0.4769362762044699)


@pytest.mark.parametrize(
    "instruction", [(0, 0, 1, 0), (1, 0, 0, 2), (2, 0, 0, 0), (99, 0, 0, 0), (6, -1, 0, 0)]
)
def test_code_that_would_leave_its_buffers_is_refused(instruction):
    with pytest.raises(ValueError, match="instruction 0"):
        Program([instruction], [], [np.zeros(8)], 4)
