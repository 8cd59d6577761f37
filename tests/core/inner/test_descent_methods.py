"""SPG, IP-FB and the barrier loop, and small versions of their papers' experiments."""

import itertools
import math

import numpy as np
import pytest

import alm
from alm import Status, prox
from benchmarks import interior_pg, nonmonotone_pg, panoc_plus
from tests.problems import symbolic


def scalar(f, df, x0, **parts):
    return alm.Problem(lambda x: f(x[0]), [x0], gradient=lambda x: df(x[0]), **parts)


def in_disc(x0=(0.1, 0.2), bounds=(None, 1), **parts):
    """Its solution is (0.6, 0.8), with y = 4."""
    return alm.Problem(
        lambda x: (x - [3, 4]) @ (x - [3, 4]), x0, gradient=lambda x: 2 * (x - [3, 4]),
        constraints=lambda x: x @ x, jacobian=lambda x: 2 * x, constraint_bounds=bounds,
        constraint_names=["disc"], **parts,
    )  # fmt: skip


METHODS = [{"inner": "spg"}, {"inner": "ipfb"}, {"outer": "barrier"}]


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize(
    ("problem", "solution"),
    [
        (scalar(lambda x: (x + 1) ** 2, lambda x: 2 * x + 2, 5, bounds=(0, 30)), 0),
        (scalar(lambda x: x**1.5 + x, lambda x: 1.5 * x**0.5 + 1, 0.1, bounds=(0, None)), 0),
        (scalar(lambda x: x, lambda x: 1, 0, bounds=(-1, 1)), -1),
        (scalar(lambda x: x - np.log(x), lambda x: 1 - 1 / x, 10), pytest.approx(1)),
        (scalar(lambda x: 2 * x, lambda x: 2, 0, bounds=(1, 1)), 1),
        (scalar(lambda x: 1e9 + (x - 1) ** 2, lambda x: 2 * x - 2, 0), pytest.approx(1)),
    ],
)
def test_hard_inputs(problem, solution, options):
    result = alm.solve(problem, **options)
    assert result.status is Status.SOLVED
    assert result.x[0] == solution


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize(
    "limit", [{"bounds": (None, 50)}, {"regularizer": prox.Ball(50)}], ids=["bound", "set"]
)
def test_a_deep_minimum_is_not_unbounded(limit, options):
    result = alm.solve(scalar(lambda x: -np.exp(x), lambda x: -np.exp(x), 0, **limit), **options)
    assert result.status is not Status.UNBOUNDED and result.x[0] == pytest.approx(50)


@pytest.mark.parametrize("options", METHODS)
def test_one_huge_term_hides_nothing(options):
    problem = alm.Problem(
        lambda x: 1e9 * x[0] + (x[1] - 1) ** 2, [1, 5], bounds=([0, None], None),
        gradient=lambda x: [1e9, 2 * (x[1] - 1)],
    )  # fmt: skip
    assert alm.solve(problem, **options).x == pytest.approx([0, 1])


@pytest.mark.parametrize("options", METHODS)
def test_failures(options):
    unbounded = scalar(lambda x: -x, lambda x: -1, 1, bounds=(0, None))
    assert alm.solve(unbounded, **options).status is Status.UNBOUNDED
    assert alm.solve(scalar(np.log, np.reciprocal, -5), **options).status is Status.EVALUATION_ERROR
    assert alm.solve(in_disc(), max_iter=3, **options).status is Status.MAX_ITER


def test_short_steps_along_a_ray_of_an_infeasible_problem():
    problem = symbolic(
        lambda x: (-x[0] - x[1], x[0] - x[1], x[0] - x[1]), [0.5, 0.3], bounds=(0, None),
        constraint_bounds=([1, None], [None, 0]),
    )  # fmt: skip
    assert alm.solve(problem, inner="ipfb", max_iter=5000).status is Status.INFEASIBLE


@pytest.mark.parametrize(("step", "rule"), nonmonotone_pg.VARIANTS)
def test_spg_follows_algorithm_3_1(step, rule):
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((8, 5)) * [1, 2, 4, 8, 16], 5 * rng.standard_normal(8)
    term, points = prox.LHalf(0.1), []

    def f(x):
        return (a @ x - b) @ (a @ x - b) / 2

    def df(x):
        return (a @ x - b) @ a

    alm.solve(
        alm.Problem(f, np.ones(5), gradient=df, regularizer=term), max_iter=14,
        inner=alm.SPG(spectral=step == "spectral", rule=rule),
        callback=lambda iteration: points.append(iteration.x),
    )  # fmt: skip
    x, gamma = np.ones(5), 1.0
    values = [merit := f(x) + term.value(x)]
    assert len(points) == 15
    for point in points:
        while True:
            new = term.prox(x - gamma * df(x), gamma)
            if (value := f(new) + term.value(new)) <= merit - 5e-4 / gamma * (new - x) @ (new - x):
                break
            gamma /= 2
        assert point == pytest.approx(new, rel=1e-6)
        values.append(value)
        merit = {"monotone": value, "average": 0.8 * merit + 0.2 * value, "max": max(values[-6:])}[
            rule
        ]
        if step == "spectral":
            gamma = (new - x) @ (new - x) / ((new - x) @ (df(new) - df(x)))
        x = new


def test_slow_plain_steps_are_no_stall():
    """The residual falls by a fifth in 3,700 iterations, and the objective only by round-off."""
    curvature = np.array([1.0, 6e-5])
    problem = alm.Problem(
        lambda x: 1e3 + curvature @ x**2 / 2, [1.0, 0.02], gradient=lambda x: curvature * x
    )
    result = alm.solve(problem, inner=alm.SPG(spectral=False), tol=1e-6, scaling=False)
    assert result.status is Status.SOLVED


def test_dictionary_learning():
    runs = [nonmonotone_pg.run(nonmonotone_pg.dictionary_learning(s, 3, 8, 6)) for s in range(3)]
    assert all(result.status is Status.SOLVED for run in runs for result in run.values())
    median = {v: np.median([run[v].stats.prox_evaluations for run in runs]) for v in runs[0]}
    for rule in ("monotone", "average", "max"):
        assert median["spectral", rule] < median["plain", rule]
    for rule in ("average", "max"):
        assert median["spectral", rule] < median["spectral", "monotone"]


@pytest.mark.parametrize(("angle", "which"), [(4.19, 0), (0.0, 1), (math.pi, 2)])
def test_nonsmooth_rosenbrock(angle, which):
    result, margin = interior_pg.run_rosenbrock(angle, tol=3e-3)
    assert result.status is Status.SOLVED
    assert result.x == pytest.approx(interior_pg.MINIMISERS[which], abs=0.01)
    assert margin > 0


def test_regret_saves_gradients_on_nonnegative_pca():
    counts = dict.fromkeys((1.0, 1.1, "adaptive"), 0)
    problems = itertools.islice(interior_pg.pca_instances([5], 1), 0, None, 7)
    for problem, regret in itertools.product(problems, counts):
        result = interior_pg.run_pca(problem, regret, tol=1e-2)
        assert result.status is Status.SOLVED
        assert result.x.min() > 0
        assert np.linalg.norm(result.x) == pytest.approx(1)
        counts[regret] += result.stats.gradient_evaluations
    assert max(counts[1.1], counts["adaptive"]) < counts[1.0]


@pytest.mark.parametrize("bounds", [(None, 1), (0.01, 1)])
def test_the_barrier_finds_the_multiplier(bounds):
    result = alm.solve(in_disc(bounds=bounds), outer="barrier", tol=1e-3)
    assert (result.status, result.stats.inner) == (Status.SOLVED, "ipfb")
    assert result.x == pytest.approx([0.6, 0.8], abs=2e-3)
    assert result.y == pytest.approx([4], abs=2e-2)
    assert result.g[0] < 1


@pytest.mark.parametrize("max_iter", range(4))
def test_a_stopped_barrier_returns_a_strictly_feasible_point(max_iter):
    problem = in_disc((0.6, 0.8 - 1e-9), regularizer=prox.L2Norm())
    assert alm.solve(problem, outer="barrier", tol=1e-13, max_iter=max_iter).g[0] < 1


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (in_disc((1, 0)), {}, "strictly feasible start, but constraint disc is 1 there"),
        (in_disc(regularizer=prox.Sphere(2)), {}, "strictly feasible start"),
        (in_disc(bounds=(1, 1)), {}, "constraint disc is an equality"),
        (in_disc(bounds=None, row_sets=[([0], prox.Ball())]), {}, "not row_sets"),
        (in_disc(), {"inner": "panoc"}, "needs inner='ipfb'"),
        (in_disc(), {"initial_penalty": 1.0}, "initial_penalty has no meaning"),
    ],
)
def test_the_barrier_refuses(problem, options, message):
    with pytest.raises(ValueError, match=message):
        alm.solve(problem, outer="barrier", **options)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (alm.SPG, {"rule": "avg"}, "did you mean 'average'"),
        (alm.SPG, {"weight": 0}, "weight must lie in"),
        (alm.SPG, {"spectral": "yes"}, "True or False"),
        (alm.IPFB, {"regret": 0.9}, "must lie in"),
        (alm.IPFB, {"regret": "auto"}, "adaptive"),
    ],
)
def test_bad_options(method, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        method(**options)


@pytest.mark.parametrize("rule", ["poor_direction", "newton_direction"])
def test_panoc_plus_does_not_follow_a_direction_astray(rule):
    cubic = panoc_plus.Cubic(100.0, linear_outside=rule == "newton_direction")
    original = panoc_plus.original(cubic, getattr(cubic, rule), max_steps=2000)
    plus = panoc_plus.plus(cubic, getattr(cubic, rule), grow_step=True)
    assert plus.solved and plus.monotone and plus.farthest <= 1
    assert original.farthest > cubic.bound and original.gamma < plus.gamma / 10
