"""The methods for f(x) + g(Ax): their answers, their statuses and their refusals."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import alm
from alm import Status, prox
from alm.convex import AMA, NAMA, Composite, DouglasRachford, Quadratic, StronglyConvex
from alm.convex.farkas import separates
from alm.convex.metric import fit_metric
from alm.inner.table import INNER_SOLVERS
from tests.core.prox.test_prox_operators import Diagonal

DUAL = [AMA(), AMA(fast=True), NAMA(), NAMA(alm.BFGS(), jacobi=False), NAMA(alm.Broyden())]
SPLITTING = [DouglasRachford(), DouglasRachford(fast=True)]
N = 8


def name(method):
    return getattr(method, "name", None)


def quadratic(seed=0, **parts):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((8 * N, N)) / 2
    return Quadratic(root.T @ root, 8 * rng.standard_normal(N), **parts)


def tracking(method, **options):
    """The nearest point to −q with x₀ + x₁ = e and |x₀ − x₁| ≤ 1."""
    f = Quadratic(np.eye(2), [-4, 0], equalities=([[1, 1]], 2))
    return alm.Solver(Composite(f, prox.Box(-1, 1), [[1, -1]]), inner=method, **options)


TERMS = {
    "box": prox.Box(-0.3, 0.4),
    "l1": prox.L1(4.0),
    "elastic net": prox.ElasticNet(3.0, 1.0),
    "group lasso": prox.GroupLasso([[0, 1, 2], [3, 4], [5, 6]], 8.0),
    "nuclear norm": prox.NuclearNorm((2, 4), 8.0),
    "simplex": prox.Simplex(),
    "blocks": prox.Blocks([(range(3), prox.Ball(0.2)), ([4, 6], prox.BoxDistance(0, 0.1, 2.0))]),
}
PRIMAL = ["auto", "panoc", "fista", "zerofpr", "minfbe", "spg"]
ON_BOX_AND_L1 = ["structured_panoc", "pantr", "newton"]


@pytest.mark.parametrize(
    ("term", "split"), [(term, False) for term in TERMS] + [("l1", True), ("group lasso", True)]
)
def test_all_methods_agree(term, split):
    matrix = np.eye(N) + 0.1 * np.random.default_rng(1).standard_normal((N, N)) if split else None
    problem = Composite(quadratic(), TERMS[term], matrix)
    methods = PRIMAL + DUAL + ([] if split else SPLITTING) + (ON_BOX_AND_L1 if term == "l1" else [])
    results = [alm.solve(problem, inner=method) for method in methods]
    for method, result in zip(methods, results, strict=True):
        assert result.status is Status.SOLVED, method
        assert result.f == pytest.approx(results[0].f, abs=1e-6), method
        for part in "xyz":
            ours, first = getattr(result, part), getattr(results[0], part)
            np.testing.assert_allclose(ours, first, atol=1e-5, err_msg=f"{part} of {method}")


def test_all_methods_agree_on_a_box_stated_as_bounds_as_rows_and_as_a_term():
    rng = np.random.default_rng(2)
    a, b = rng.standard_normal((12, N)), 3 * rng.standard_normal(12)
    smooth = {
        "objective": lambda x: np.sum((a @ x - b) ** 2) / 2,
        "gradient": lambda x: a.T @ (a @ x - b),
        "x0": np.zeros(N),
    }
    rows = {"constraints": lambda x: x, "jacobian": lambda x: np.eye(N)}
    by_bounds = alm.Problem(**smooth, bounds=(-0.3, 0.4))
    by_rows = alm.Problem(**smooth, **rows, constraint_bounds=(-0.3, 0.4))
    by_term = Composite(Quadratic(a.T @ a, -a.T @ b, b @ b / 2), prox.Box(-0.3, 0.4))
    names = [inner for inner in INNER_SOLVERS if inner != "ipfb"]
    results = [alm.solve(p, inner=inner) for p in (by_bounds, by_rows) for inner in names]
    results += [alm.solve(by_term, inner=method) for method in DUAL + SPLITTING]
    results.append(alm.solve(by_bounds, outer="barrier", inner="ipfb"))
    expected = scipy.optimize.lsq_linear(a, b, (-0.3, 0.4), method="bvls")
    assert 0 < np.count_nonzero(expected.active_mask) < N
    for result in results:
        assert result.status is Status.SOLVED, result.stats.inner
        np.testing.assert_allclose(result.x, expected.x, atol=1e-5, err_msg=result.stats.inner)
        assert result.f == pytest.approx(expected.cost, rel=1e-5)
    # Against active rows, a gradient method inside a barrier reaches only a low accuracy.
    inside = alm.solve(by_rows, outer="barrier", inner="ipfb", tol=1e-2)
    assert inside.status is Status.SOLVED
    assert expected.cost < inside.f < 1.01 * expected.cost


@pytest.mark.parametrize("method", DUAL, ids=name)
def test_parameters_multipliers_and_warm_starts(method):
    solver = tracking(method)
    first = solver.solve()
    np.testing.assert_allclose(first.x, [1.5, 0.5, 1], atol=1e-7)
    np.testing.assert_allclose(first.y, [1.5, 1], atol=1e-7)
    np.testing.assert_allclose(solver.solve([0, -4, 0]).x, [-0.5, 0.5, -1], atol=1e-7)
    assert solver.solve(warm=first).stats.iterations == 0
    np.testing.assert_array_equal(solver.solve().x, first.x)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(solver)).solve().x, first.x)


@pytest.mark.parametrize("method", DUAL + SPLITTING, ids=name)
def test_limits_callbacks_and_warm_starts_without_a_matrix(method):
    problem = Composite(quadratic(), TERMS["box"])
    limited = alm.solve(problem, inner=method, max_iter=1)
    assert (limited.status, limited.stats.iterations) == (Status.MAX_ITER, 1)
    assert limited.x.min() >= -0.3 and limited.x.max() <= 0.4
    assert alm.solve(problem, inner=method, max_time=0).status is Status.MAX_TIME
    stopped = alm.solve(problem, inner=method, callback=lambda row: row.iteration == 2)
    assert (stopped.status, stopped.stats.iterations) == (Status.INTERRUPTED, 2)
    solved = alm.solve(problem, inner=method, tol=1e-10)
    assert alm.solve(problem, inner=method, warm=solved).stats.iterations == 0


def test_auto_takes_nama_where_it_applies():
    solver = tracking("auto")
    singular = Composite(Quadratic(np.diag([1.0, 0.0]), [-4, 1]), prox.Box(-1, 1), np.eye(2))
    for result, inner, x in [
        (solver.solve(), "nama", [1.5, 0.5, 1]),
        (solver.solve([0, 0, 0]), "nama", [0, 0, 0]),  # the start solves it
        (solver.solve(bounds=(None, [1.2, 9, 9])), "panoc", [1.2, 0.8, 0.4]),
        (alm.solve(singular), "panoc", [1, -1, 1, -1]),
    ]:
        assert (result.status, result.stats.inner) == (Status.SOLVED, inner)
        np.testing.assert_allclose(result.x, x, atol=1e-7)


def test_threads_share_a_problem():
    problem = tracking(NAMA()).problem
    with ThreadPoolExecutor(2) as pool:
        results = pool.map(lambda e: alm.solve(problem, inner=NAMA(), p=[0, 0, e]), range(8))
    np.testing.assert_allclose([result.x[0] for result in results], np.arange(8) / 2, atol=1e-7)


@pytest.mark.parametrize("method", DUAL, ids=name)
def test_infeasible_problems_are_found_and_far_solutions_are_not_mistaken_for_them(method):
    square, inf = Quadratic([[2.0]]), math.inf
    apart = Composite(square, prox.Box([1, -inf], [inf, 0]), [[1], [1]])
    off_the_plane = Composite(quadratic(equalities=(np.ones((1, N)), 9)), prox.Ball(1.0))
    for problem in (apart, off_the_plane):
        assert alm.solve(problem, inner=method, max_iter=300).status is Status.INFEASIBLE
    far = alm.solve(Composite(square, prox.Box(1, inf), [[1e-6]]), inner=method)
    assert far.success and far.x[0] == pytest.approx(1e6)


def test_round_off_in_a_prox_is_no_hyperplane():
    """The equalities fix x, so every dᵀAx is constant, and g is finite everywhere."""
    rng, method = np.random.default_rng(0), NAMA()
    f = Quadratic(np.eye(2), equalities=(np.eye(2), [1, 2]))
    problem = Composite(f, prox.NuclearNorm((2, 2)), rng.standard_normal((4, 2)))
    solver = alm.Solver(problem, inner=method)
    x, dual = solver.solve().x[:2], method._parts(solver._subproblem)[0]
    assert not any(separates(dual, d, x, 4) for d in rng.standard_normal((10, 4)))


@pytest.mark.parametrize("method", SPLITTING, ids=name)
def test_douglas_rachford_without_curvature(method):
    def solve(slope, box):
        return alm.solve(Composite(Quadratic([[0.0]], slope), box), inner=method)

    assert solve(1.0, prox.Box(-1, 1)).x[0] == -1
    assert solve(-1.0, prox.Box(0, None)).status is Status.UNBOUNDED


@pytest.mark.parametrize("method", DUAL + SPLITTING, ids=name)
def test_one_huge_term(method):
    f = Quadratic(np.diag([2.0, 2.0]), [1e9, -2])
    result = alm.solve(Composite(f, prox.Box([0, -math.inf]), x0=[1, 5]), inner=method)
    assert result.success
    np.testing.assert_allclose(result.x, [0, 1], atol=1e-7)


def cosh(minimizer=lambda c: np.arcsinh(-c)):
    f = StronglyConvex(2, lambda x: np.cosh(x).sum(), np.sinh, minimizer)
    return Composite(f, prox.Box(6, None), [[1, 1]])


@pytest.mark.parametrize("method", [*DUAL, "auto"], ids=name)
def test_a_function_that_is_not_quadratic(method):
    result = alm.solve(cosh(), inner=method)
    assert result.status is Status.SOLVED
    np.testing.assert_allclose([*result.x, *result.y], [3, 3, 6, -math.sinh(3)], rtol=1e-7)


@pytest.mark.parametrize("minimizer", [lambda c: -c, lambda c: c * math.nan], ids=["wrong", "NaN"])
def test_a_false_minimizer_earns_no_success(minimizer):
    assert not alm.solve(cosh(minimizer), inner=NAMA(), max_iter=50).success


def test_jacobi_scaling_removes_the_units_of_the_rows():
    rng = np.random.default_rng(3)
    a, counts = np.vstack([rng.standard_normal((5, N)), np.zeros(N)]), []
    for units in (np.ones(6), 2.0 ** np.arange(0, -18, -3)):
        rows = scipy.sparse.csr_array(units[:, None] * a)
        problem = Composite(quadratic(), prox.Box(-0.1 * units, 0.1 * units), rows)
        results = [
            alm.solve(problem, inner=AMA(fast=True, jacobi=j), max_iter=150) for j in (True, False)
        ]
        counts.append([result.stats.iterations for result in results])
    assert counts[1][0] <= counts[0][0] + 5 < 150 == counts[1][1]


@pytest.mark.parametrize("method", [AMA(), NAMA(), "auto", "panoc"], ids=name)
def test_a_short_row_is_measured_in_its_own_units(method):
    """The row says x ≤ 1, and x = 3 misses it by less than the tolerance."""
    problem = Composite(Quadratic([[1.0]], -3), prox.Box(None, 1e-9), [[1e-9]])
    result = alm.solve(problem, inner=method, max_iter=100)
    assert result.success and result.x[0] == pytest.approx(1, abs=1e-6)


def test_a_projection_that_works_in_place():
    problem = Composite(Quadratic(np.diag([1.0, 3.0]), [-4, 0]), Diagonal())
    assert alm.solve(problem, inner=NAMA()).x == pytest.approx([1, 1])


@pytest.mark.parametrize("term", TERMS)
def test_the_metric_prox_is_the_minimiser(term):
    rng, g = np.random.default_rng(4), TERMS[term]
    metric, metric_prox = fit_metric(g, rng.uniform(0.01, 1, N))
    v = rng.standard_normal(N)
    z, value = metric_prox(v, 0.1)
    assert value == pytest.approx(g.value(z))
    np.testing.assert_allclose(g.prox(z + metric * (v - z) / 0.1, 1.0), z, atol=1e-12)


def solving(method, f=None, g=TERMS["box"], matrix=None):
    return lambda: alm.Solver(Composite(f or quadratic(), g, matrix), inner=method)


RANK_ONE = np.outer([0.1, 0.3, 0.7], [0.1, 0.3, 0.7])
SPARSE_PROBLEM = alm.Problem(lambda x: x @ x, [1.0], regularizer=prox.L0(1.0))


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: Quadratic([[1, 2], [2, 1]]), "negative eigenvalue"),
        (lambda: Quadratic(scipy.sparse.diags_array(np.arange(-1.0, 99))), "negative eigenvalue"),
        (lambda: Quadratic(np.diag([1e12, -1.0])), "negative eigenvalue"),
        (lambda: Composite(quadratic(), prox.Inexact(sum, max, convex=True), np.eye(N)), "matrix"),
        (lambda: Quadratic([[1, 1], [0, 1]]), "symmetric"),
        (lambda: Quadratic([[1, 0]]), "square"),
        (lambda: Quadratic([1, 2]), "must be a matrix"),
        (lambda: Quadratic([[math.nan]]), "hessian.*finite"),
        (lambda: Quadratic(np.eye(2), [1, 2, 3]), "linear has length 3"),
        (lambda: Quadratic(np.eye(2), equalities=([[1, 1]], [1, 2])), "e has length 2"),
        (lambda: Quadratic(np.eye(2), equalities=np.eye(2)), "pair"),
        (lambda: Composite(quadratic(), prox.L1(), np.eye(3)), "3 columns, expected 8"),
        (lambda: Composite(quadratic(), prox.L1([1, 2]), np.eye(N)), "length 2"),
        (lambda: Composite(quadratic(), prox.L0(1.0)), "L0 is not"),
        (lambda: Composite(np.sum, prox.L1()), "f must be"),
        (lambda: alm.solve(SPARSE_PROBLEM, inner=NAMA()), "Composite"),
        (lambda: alm.solve(SPARSE_PROBLEM, inner=DouglasRachford()), "Composite"),
        (lambda: alm.solve(SPARSE_PROBLEM, inner="fista"), "L0 is not convex"),
        (lambda: alm.solve(SPARSE_PROBLEM, inner="minfbe"), "L0 is not convex"),
        (solving(AMA(), Quadratic(RANK_ONE)), "strongly convex"),
        (solving(AMA(), Quadratic(scipy.sparse.csr_array(RANK_ONE))), "strongly convex"),
        (solving(AMA(), quadratic(equalities=(np.ones((2, N)), 1))), "rows of E"),
        (solving(DouglasRachford(), matrix=np.eye(N)), "no matrix A"),
        (solving(DouglasRachford(fast=True, step_size=1.0)), "step_size below"),
        (solving(DouglasRachford(fast=True, relaxation=1.0)), "relaxation of at most"),
        (solving(DouglasRachford(step_size=1e20), Quadratic(np.ones((2, 2)))), "step_size 1e"),
        (lambda: tracking(NAMA()).solve(bounds=(0, None)), "bounds as part of g"),
        (lambda: NAMA(jacobi="yes"), "jacobi"),
        (lambda: NAMA("lbfgs"), "direction"),
    ],
)
def test_refusals_give_the_reason(build, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        build()


def test_restarts_speed_up_fast_douglas_rachford_under_strong_convexity():
    curvatures = np.logspace(-3, 0, N)
    problem = Composite(Quadratic(np.diag(curvatures), -curvatures), prox.Box(-2, 2))

    def iterations(**options):
        result = alm.solve(problem, inner=DouglasRachford(**options), max_iter=200_000)
        assert result.success
        return result.stats.iterations

    restarted = iterations(fast=True)
    assert 2 * restarted < iterations(fast=True, restart=False)
    assert 10 * restarted < iterations(fast=False)
