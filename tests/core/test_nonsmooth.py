"""Solves with general regularisers, and what the certificate says about them."""

import pickle

import numpy as np
import pytest

import alm
from alm import Status, prox
from alm.kkt import certify
from alm.limits import Limits
from alm.model import Model
from alm.prox.term import Term
from tests.core.prox.test_prox_operators import BOUNDS, CASES, EXACT

TARGET = np.array([2.0, -1.5, 0.3, 1.2])
MATRIX = np.random.default_rng(3).standard_normal((7, 4))
ANY_TERM = ["auto", "panoc", "zerofpr", "spg", "ipfb"]


def nearest(term, target=TARGET, scale=1.0, x0=None, **parts):
    """Its solution is the prox at the target, with γ = 1 / scale."""
    return alm.Problem(
        lambda x: scale / 2 * (x - target) @ (x - target),
        np.zeros(len(target)) if x0 is None else x0,
        gradient=lambda x: scale * (x - target),
        regularizer=term,
        **parts,
    )


def fit_value(x):
    return 0.5 * np.sum((MATRIX @ (x - TARGET)) ** 2)


def fit_gradient(x):
    return MATRIX.T @ MATRIX @ (x - TARGET)


def fit(term, **parts):
    return alm.Problem(fit_value, np.ones(4), gradient=fit_gradient, regularizer=term, **parts)


def error_at(problem, x, tol=1e-8):
    return certify(Model(problem), np.array(x, dtype=float), np.zeros(0), Limits(tol)).kkt.error


@pytest.mark.parametrize(
    ("name", "box"), [(n, b) for b in ("free", "cone") for n in sorted(EXACT[b])]
)
def test_auto_ends_at_a_local_minimum(name, box):
    (term, value, *_), (lower, upper) = CASES[name], BOUNDS[box]
    result = alm.solve(fit(term, bounds=(lower, upper)))
    assert result.status is Status.SOLVED
    assert np.all((lower <= result.x) & (result.x <= upper))
    assert result.f == pytest.approx(fit_value(result.x) + value(result.x[None])[0], abs=1e-9)
    assert fit_gradient(result.x) + result.z == pytest.approx(np.zeros(4), abs=1e-6)
    for move in 1e-3 * np.random.default_rng(0).standard_normal((20, 4)):
        near, h = term._within(lower, upper)(result.x + move, 1e-4)
        assert fit_value(near) + h >= result.f - 1e-9


@pytest.mark.parametrize("name", ["l1", "elastic", "group", "nuclear", "ball", "simplex", "cone"])
def test_all_methods_agree_on_convex_problems(name):
    problem = fit(CASES[name][0])
    results = [alm.solve(problem, inner=inner) for inner in [*ANY_TERM, "fista", "minfbe"]]
    for result in results:
        assert result.status is Status.SOLVED
        assert result.x == pytest.approx(results[0].x, abs=1e-6)


@pytest.mark.parametrize("inner", ANY_TERM)
def test_a_term_under_constraints(inner):
    """min ½‖x − (4, 4)‖² + ‖x‖ with x₀ = 2x₁ is a shrinkage along that line."""
    line = np.array([1.0, -2.0])
    rows = {"constraints": line.dot, "jacobian": lambda x: line, "constraint_bounds": (0, 0)}
    result = alm.solve(nearest(prox.L2Norm(), np.full(2, 4.0), **rows), inner=inner)
    assert result.status is Status.SOLVED
    assert result.x == pytest.approx((12 / 5**0.5 - 1) * np.array([2, 1]) / 5**0.5, abs=1e-7)


@pytest.mark.parametrize("scale", [1e-2, 1.0, 1e9])
@pytest.mark.parametrize("size", [1e-4, 1.0, 1e5])
@pytest.mark.parametrize("term", [prox.Ball, prox.Sphere, prox.Simplex])
def test_any_scale(term, size, scale):
    result = alm.solve(nearest(term(size), size * TARGET, scale / size))
    assert result.status is Status.SOLVED
    assert result.x / size == pytest.approx(term(1.0).project(TARGET), abs=1e-6 / min(scale, 1))


@pytest.mark.parametrize(
    ("problem", "x"),
    [
        (nearest(prox.L2Norm(1e-3)), TARGET),  # the minimum of f alone
        (nearest(prox.L2Norm(1e-3), 1e12 * TARGET), 1e12 * TARGET),  # the prox rounds to nothing
        (nearest(prox.LHalf(1e-3), 1e3 * TARGET), 1e3 * TARGET),
        (nearest(prox.Ball()), TARGET),  # outside the set
        (nearest(prox.Sphere()), [0, 0, 1, 0]),
        (nearest(prox.L0()), [1.9999, 0, 0, 0]),
        (nearest(prox.Sparse(2)), [2, 0, 0, 0]),  # there is room for one more entry
        (nearest(prox.Complementarity(), np.array([1.0, 0.0])), [0, 0]),  # only M-stationary
        (nearest(prox.Complementarity(), np.array([1.0, -1e9]), bounds=(0, None)), [0, 0]),
        (nearest(prox.Sphere(), scale=1e12), [1, 0, 0, 0]),
        (nearest(prox.Custom(np.sum, lambda v, gamma: v * np.nan)), TARGET),
    ],
)
def test_the_certificate_rejects_points_that_are_not_stationary(problem, x):
    assert error_at(problem, x) > 1e-6


def test_a_jump_of_the_prox_does_not_pass_for_stationarity():
    """The step from x is shorter than the tolerance, but the slope is steep at both ends."""
    problem = nearest(prox.Distance(prox.Ball(1e-12), 0.5), np.array([1.0]), 1.0)
    assert error_at(problem, [1e-12]) == pytest.approx(0.5, rel=1e-3)


def test_an_infinite_slope_against_a_bound():
    problem = alm.Problem(
        lambda x: np.sqrt(x[0]) + (x[1] - 3) ** 2,
        [1.0, 0.0],
        gradient=lambda x: np.array([0.5 / np.sqrt(x[0]), 2 * (x[1] - 3)]),
        bounds=(0, None),
        regularizer=prox.L2Norm(),
    )
    result = alm.solve(problem)
    assert result.status is Status.SOLVED
    assert result.x == pytest.approx([0, 2.5], abs=1e-7)


@pytest.mark.parametrize("inner", ANY_TERM)
@pytest.mark.parametrize("term", [prox.L0(), prox.SecondOrderCone(), prox.HalfSpace([1, 2], 0)])
def test_unbounded(term, inner):
    slope = np.array([-1.0, -0.5])
    problem = alm.Problem(slope.dot, [1.0, -1.0], gradient=lambda x: slope, regularizer=term)
    assert alm.solve(problem, inner=inner, max_iter=3000).status is Status.UNBOUNDED


@pytest.mark.parametrize("inner", ["auto", "spg"])
def test_a_row_that_misses_the_set_is_infeasible(inner):
    rows = {"constraints": np.sum, "jacobian": np.ones_like, "constraint_bounds": (3, None)}
    assert alm.solve(nearest(prox.Ball(), **rows), inner=inner).status is Status.INFEASIBLE


@pytest.mark.parametrize("inner", ["auto", "fista"])
@pytest.mark.parametrize("term", [prox.Box(0, None), prox.L2Norm(0.1), prox.SecondOrderCone()])
def test_unbounded_while_another_variable_settles(term, inner):
    problem = alm.Problem(
        lambda x: (x[1] - 2) ** 2 / 2 - x[0],
        [0.0, 0.0],
        gradient=lambda x: [-1, x[1] - 2],
        regularizer=term,
    )
    assert alm.solve(problem, inner=inner).status is Status.UNBOUNDED


def test_a_minimum_that_only_the_term_makes_is_no_ray():
    """It lies at x = 1e22."""
    term = prox.ElasticNet(0, 1e-22)
    problem = alm.Problem(np.negative, [0.0], gradient=lambda x: [-1], regularizer=term)
    assert alm.solve(problem, max_iter=50).status is not Status.UNBOUNDED


def test_a_start_outside_the_set_where_f_is_undefined():
    problem = alm.Problem(
        lambda x: -np.sqrt(4 - x @ x),
        [5.0, 5.0],
        gradient=lambda x: x / np.sqrt(4 - x @ x),
        regularizer=prox.Ball(),
    )
    result = alm.solve(problem)
    assert result.status is Status.SOLVED
    assert result.x == pytest.approx([0, 0], abs=1e-7)


def test_a_steep_term_is_no_wall():
    rows = {"constraints": np.sum, "jacobian": np.ones_like, "constraint_bounds": (1, None)}
    result = alm.solve(nearest(prox.L2Norm(1e13), **rows))
    assert result.status is not Status.INFEASIBLE


@pytest.mark.parametrize("inner", ["newton", "pantr", "structured_panoc"])
def test_methods_for_boxes_refuse_other_terms(inner):
    with pytest.raises(ValueError, match=f"{inner} cannot .* L0 is not convex"):
        alm.Solver(nearest(prox.L0()), inner=inner)
    with pytest.raises(ValueError, match="bounds and L1, but not for Ball"):
        alm.Solver(nearest(prox.Ball()), inner=inner)


def test_blocks_of_l1_are_l1():
    result = alm.solve(nearest(prox.Blocks([([3, 0], prox.L1([1, 0.5]))])), inner="newton")
    assert result.x == pytest.approx([1.5, -1.5, 0.3, 0.2])


def test_bounds_of_one_solve_are_exact_or_refused():
    solver = alm.Solver(nearest(prox.Ball()))
    positive = np.maximum(TARGET, 0)
    assert solver.solve(bounds=(0, None)).x == pytest.approx(positive / np.linalg.norm(positive))
    with pytest.raises(ValueError, match="Ball cannot be combined"):
        solver.solve(bounds=(0.1, None))
    assert solver.solve().x == pytest.approx(TARGET / np.linalg.norm(TARGET))


def test_pickle_and_warm_start():
    solver = alm.Solver(fit(prox.NuclearNorm((2, 2))))
    cold = solver.solve()
    copy = pickle.loads(pickle.dumps(solver))
    assert np.array_equal(copy.solve().x, cold.x)
    assert copy.solve(warm=cold).stats.iterations <= 1 < cold.stats.iterations


def quartic_prox(v, gamma, start, tolerance, steps=100):
    """Newton's method on Σx⁴/4 + ‖x − v‖²/2γ."""
    x = start
    for _ in range(steps):
        if np.abs(x**3 + (x - v) / gamma).max() <= tolerance:
            break
        x = x - (x**3 + (x - v) / gamma) / (3 * x**2 + 1 / gamma)
    return x, np.abs(x**3 + (x - v) / gamma).max()


def quartic(x):
    return np.sum(x**4) / 4


@pytest.mark.parametrize("steps", [1, 100])
def test_an_inexact_prox(steps):
    term = prox.Inexact(quartic, lambda *given: quartic_prox(*given, steps=steps))
    result = alm.solve(fit(term))
    assert result.status is Status.SOLVED
    assert fit_gradient(result.x) + result.x**3 == pytest.approx(np.zeros(4), abs=1e-7)


def test_the_error_of_an_inexact_prox_counts_against_success():
    def biased(v, gamma, start, tolerance):
        return quartic_prox(v + 1e-3 * gamma, gamma, start, tolerance, steps=5)[0], 1e-3

    result = alm.solve(fit(prox.Inexact(quartic, biased)))
    assert not result.success
    assert result.kkt.stationarity > 1e-4


def test_an_inexact_step_is_never_worse_than_the_previous_one():
    """Condition (4.4) keeps the merit falling, although every third answer is useless."""
    calls = iter(range(10**6))

    def erratic(v, gamma, start, tolerance):
        return (v + 5, 1e3) if next(calls) % 3 == 2 else quartic_prox(v, gamma, start, tolerance)

    result = alm.solve(fit(prox.Inexact(quartic, erratic)), max_iter=30)
    merits = [row.merit for row in result.history]
    assert np.diff(merits).max() <= 1e-9
    assert merits[-1] < merits[0]


@pytest.mark.parametrize("inner", ["spg", "ipfb", "fista", "zerofpr", "minfbe", "pantr"])
def test_only_panoc_takes_an_inexact_prox(inner):
    with pytest.raises(ValueError, match="needs an exact prox"):
        alm.Solver(fit(prox.Inexact(quartic, quartic_prox, convex=True)), inner=inner)


class Truncating(prox.Regularizer):
    def value(self, x):
        return 0.0

    def prox(self, v, gamma):
        return v[:1]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (prox.Custom(quartic, lambda v, gamma: 0.0), "prox has length 1, expected 4"),
        (prox.Custom(quartic, lambda v, gamma: None), "prox must hold real numbers"),
        (prox.Custom(np.abs, lambda v, gamma: v), "value has length 4, expected 1"),
        (prox.Inexact(quartic, lambda v, *_: v), r"pair \(x, error\)"),
        (Truncating(), "prox returned shape"),
        (prox.Blocks([([0, 1], Truncating())]), "prox returned shape"),
    ],
)
def test_a_malformed_prox(term, message):
    with pytest.raises(ValueError, match=message):
        alm.solve(fit(term))


def test_an_error_in_a_prox_reaches_the_caller():
    failures = [KeyError("mine")]

    def shrink(v, gamma):
        if failures:
            raise failures.pop()
        v /= 1 + gamma  # the argument is the user's to change
        return v

    solver = alm.Solver(nearest(prox.Custom(lambda x: x @ x / 2, shrink)))
    with pytest.raises(KeyError, match="mine"):
        solver.solve()
    assert solver.solve().x == pytest.approx(TARGET / 2)


def test_a_regulariser_that_is_undefined_is_named():
    term = prox.Custom(value=lambda x: np.nan, prox=lambda v, gamma: v)
    result = alm.solve(alm.Problem(lambda x: x @ x, [1.0], regularizer=term))
    assert result.status is alm.Status.EVALUATION_ERROR and "regulariser" in result.message


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(("rise", "is_kept"), [(1e-15, True), (1e-12, False)])
def test_an_inexact_step_may_be_worse_by_round_off_alone(size, rise, is_kept):
    old, new, x_bar = np.ones(1), -np.ones(1), np.zeros(1)  # equally far from v = 0
    worse = prox.Inexact(lambda x: size * (1 + rise * (x[0] < 0)), lambda *_: (new, 0.0))
    term = Term(worse, np.full(1, -np.inf), np.full(1, np.inf))
    term.accept(old)
    term.forward_backward(np.zeros(1), np.zeros(1), 1.0, 1e-8, x_bar)
    assert x_bar == (new if is_kept else old)
