"""FISTA, ZeroFPR and MinFBE, and the dense directions."""

import math
import pickle

import numpy as np
import pytest

import alm
from alm import Status
from alm.iterate import Iterate

NAMES = ["fista", "zerofpr", "minfbe"]
INF = math.inf


def scalar(f, df, x0, **parts):
    return alm.Problem(lambda x: f(x[0]), [x0], gradient=lambda x: [df(x[0])], **parts)


def square(centre, x0, **parts):
    return scalar(lambda x: (x - centre) ** 2, lambda x: 2 * (x - centre), x0, **parts)


def rosenbrock(**parts):
    return alm.Problem(
        lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2,
        [-1.2, 1.0],
        gradient=lambda x: [
            400 * x[0] * (x[0] ** 2 - x[1]) + 2 * x[0] - 2,
            200 * (x[1] - x[0] ** 2),
        ],
        **parts,
    )


SOLVABLE = {
    "leaves the box": (square(-1, 5, bounds=(0, 30)), [0], 0),
    "undefined outside the box": (
        scalar(
            lambda x: x * math.sqrt(x) + x, lambda x: 1.5 * math.sqrt(x) + 1, 0.1, bounds=(0, INF)
        ),
        [0],
        0,
    ),
    "no curvature": (scalar(lambda x: x, lambda x: 1, 0.5, bounds=(-1, 1)), [-1], 0),
    "NaN at a trial point": (scalar(lambda x: x - np.log(x), lambda x: 1 - 1 / x, 10), [1], 1e-7),
    "NaN derivative at the start": (
        alm.Problem(
            lambda x: np.sum((x - [3, 4]) ** 2),
            [0, 0],
            gradient=lambda x: 2 * (x - [3, 4]),
            constraints=np.linalg.norm,
            jacobian=lambda x: x / np.linalg.norm(x),
            constraint_bounds=(None, 1),
        ),
        [0.6, 0.8],
        1e-7,
    ),
    "no rows": (
        square(2, 0, constraints=lambda x: np.zeros((0, 1)), constraint_bounds=([], [])),
        [2],
        1e-7,
    ),
    "fixed variable": (scalar(lambda x: 2 * x, lambda x: 2, 0, bounds=(1, 1)), [1], 0),
    "more equations than variables": (
        square(0, 3, constraints=lambda x: [x - 1, 2 * x - 2, x**2 - 1], constraint_bounds=(0, 0)),
        [1],
        1e-7,
    ),
    "one huge term": (
        alm.Problem(
            lambda x: 1e9 * x[0] + (x[1] - 1) ** 2,
            [1, 5],
            gradient=lambda x: [1e9, 2 * (x[1] - 1)],
            bounds=([0, -INF], INF),
        ),
        [0, 1],
        1e-7,
    ),
    "rosenbrock": (rosenbrock(), [1, 1], 1e-6),
    "hs071": (
        alm.Problem(
            lambda x: x[0] * x[3] * x[:3].sum() + x[2],
            [1, 5, 5, 1],
            gradient=lambda x: (
                x[0] * x[3] * np.array([1, 1, 1, 0])
                + [x[3] * x[:3].sum(), 0, 1, x[0] * x[:3].sum()]
            ),
            bounds=(1, 5),
            constraints=lambda x: [x.prod(), x @ x],
            jacobian=lambda x: [x.prod() / x, 2 * x],
            constraint_bounds=([25, 40], [INF, 40]),
        ),
        [1, 4.7429996, 3.8211500, 1.3794083],
        1e-6,
    ),
}


@pytest.mark.parametrize("inner", NAMES)
@pytest.mark.parametrize("case", SOLVABLE)
def test_solves(case, inner):
    problem, x, accuracy = SOLVABLE[case]
    result = alm.solve(problem, inner=inner)
    assert (result.status, result.stats.inner) == (Status.SOLVED, inner)
    np.testing.assert_allclose(result.x, x, rtol=0, atol=accuracy)


@pytest.mark.parametrize("inner", NAMES)
def test_failures_get_their_status(inner):
    rows = {"constraints": lambda x: [x, x], "constraint_bounds": ([1, -INF], [INF, 0])}
    for problem, status in [
        (square(0, 3, **rows), Status.INFEASIBLE),
        (scalar(lambda x: -x, lambda x: -1, 1, bounds=(0, INF)), Status.UNBOUNDED),
        (scalar(np.log, lambda x: 1 / x, -5), Status.EVALUATION_ERROR),
    ]:
        assert alm.solve(problem, inner=inner, max_iter=2000).status is status


@pytest.mark.parametrize("inner", NAMES)
@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_a_solver_repeats_itself_after_an_error_and_after_pickling(inner, error):
    trap = []

    def callback(row):
        if row.iteration == 5 and trap:
            raise trap.pop()

    solver = alm.Solver(rosenbrock(), inner=inner, callback=callback)
    first = solver.solve()
    trap.append(error)
    with pytest.raises(error):
        solver.solve()
    np.testing.assert_array_equal(solver.solve().x, first.x)
    method = pickle.loads(pickle.dumps(alm.inner.table.INNER_SOLVERS[inner]()))
    np.testing.assert_array_equal(alm.solve(rosenbrock(), inner=method).x, first.x)


@pytest.mark.parametrize("method", [alm.PANOC, alm.ZeroFPR, alm.MinFBE])
@pytest.mark.parametrize("direction", [alm.BFGS(), alm.Broyden(), alm.Anderson()], ids=repr)
def test_every_direction_serves_every_line_search(method, direction):
    problem, x, accuracy = SOLVABLE["hs071"]
    result = alm.solve(problem, inner=method(direction), max_iter=1000)
    assert result.status is Status.SOLVED
    np.testing.assert_allclose(result.x, x, atol=accuracy)


@pytest.mark.parametrize("direction", [alm.BFGS(), alm.Broyden(threshold=0.5)], ids=repr)
def test_dense_directions_invert_the_direct_updates(direction):
    rng, n = np.random.default_rng(0), 4
    state = direction.start(alm.Solver(alm.Problem(np.sum, np.zeros(n)))._subproblem)
    old, new, out, jacobian, special = Iterate(n), Iterate(n), np.zeros(n), None, 0
    old.gamma = new.gamma = 0.5
    assert not state.apply(old, out)
    for k in range(12):
        s, y = rng.standard_normal((2, n))
        if k == 0:
            y *= np.sign(s @ y)
            jacobian = np.eye(n) * (y @ y) / (s @ y)
        new.x[:], new.step[:] = s, -0.5 * y
        state.update(old, new)
        image = jacobian @ s
        if isinstance(direction, alm.Broyden):
            ratio = s @ np.linalg.solve(jacobian, y) / (s @ s)
            special += abs(ratio) < 0.5
            theta = (1 - np.sign(ratio) * 0.5) / (1 - ratio) if abs(ratio) < 0.5 else 1
            jacobian = jacobian + theta * np.outer(y - image, s) / (s @ s)
        elif s @ y > 0:
            jacobian = jacobian + np.outer(y, y) / (s @ y) - np.outer(image, image) / (s @ image)
        else:
            special += 1
        assert state.apply(new, out)
        np.testing.assert_allclose(out, -np.linalg.solve(jacobian, y), rtol=1e-7)
    assert special, "no update was damped or skipped"


def test_classical_fista_follows_the_textbook_iterates():
    rng = np.random.default_rng(1)
    a, b, term = rng.standard_normal((15, 30)), rng.standard_normal(15), alm.prox.L1(0.3)
    gamma, seen = 0.9 / np.linalg.norm(a, 2) ** 2, []
    problem = alm.Problem(
        lambda x: np.sum((a @ x - b) ** 2) / 2,
        np.zeros(30),
        gradient=lambda x: a.T @ (a @ x - b),
        regularizer=term,
    )
    method = alm.FISTA(restart=False, grow_step=False, step_size=gamma)
    alm.solve(problem, inner=method, max_iter=60, callback=lambda row: seen.append(row.x))
    assert len(seen) == 61
    x, y, t = np.zeros(30), np.zeros(30), 1.0
    for ours in seen:
        last, x = x, term.prox(y - gamma * a.T @ (a @ y - b), gamma)
        t, before = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        y = x + (before - 1) / t * (x - last)
        np.testing.assert_allclose(ours, x, atol=1e-12)


@pytest.mark.parametrize("inner", ["zerofpr", "minfbe"])
def test_the_envelope_never_rises(inner):
    problem = rosenbrock(regularizer=alm.prox.L1(0.1), bounds=(-2, 0.9))
    result = alm.solve(problem, inner=inner, scaling=False)
    assert result.success and len(result.history) > 10
    assert np.diff([row.merit for row in result.history]).max() <= 1e-12


@pytest.mark.parametrize(
    ("build", "error", "name"),
    [
        (lambda: alm.MinFBE("lbfgs"), TypeError, "direction"),
        (lambda: alm.ZeroFPR(beta=1), ValueError, "beta"),
        (lambda: alm.FISTA(alpha=0), ValueError, "alpha"),
        (lambda: alm.FISTA(restart="no"), TypeError, "restart"),
        (lambda: alm.MinFBE(step_size=-1), ValueError, "step_size"),
        (lambda: alm.Broyden(threshold=1), ValueError, "threshold"),
    ],
)
def test_bad_options_are_named(build, error, name):
    with pytest.raises(error, match=name):
        build()


def test_a_dense_direction_refuses_a_huge_problem():
    problem = alm.Problem(lambda x: x @ x, np.ones(10**5), gradient=lambda x: 2 * x)
    with pytest.raises(ValueError, match=r"80\.0 GB"):
        alm.solve(problem, inner=alm.ZeroFPR(alm.BFGS()))


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize(("cosine", "is_curved"), [(1e-10, True), (1e-14, False)])
def test_bfgs_judges_the_curvature_of_a_pair_by_its_angle(unit, cosine, is_curved):
    """A pair without curvature leaves the first matrix, γI."""
    state = alm.BFGS().start(alm.Solver(alm.Problem(np.sum, np.zeros(2)))._subproblem)
    old, new, out = Iterate(2), Iterate(2), np.zeros(2)
    old.gamma = new.gamma = 1.0
    new.x[:], new.step[:] = [1, 0], [-unit * cosine, -unit]
    state.update(old, new)
    assert state.apply(new, out)
    assert out == pytest.approx(-new.x if is_curved else new.step, abs=1e-5 * is_curved)
