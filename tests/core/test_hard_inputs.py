"""Kinds of input that trip up solvers, for every inner solver that takes general problems."""

import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import alm
from alm import Status
from alm.modeling import from_casadi
from tests.problems import GENERAL, INF, hs071, parametric, rosenbrock, symbolic


@pytest.fixture(params=GENERAL)
def inner(request):
    return request.param


@pytest.fixture(params=["casadi", "numpy"])
def build(request):
    """The same model as a graph, or as callables with finite differences."""

    def from_callables(model, x0, **keywords):
        def parts(x):
            value = model(x)
            return [float(v) for v in (value if isinstance(value, tuple) else (value,))]

        if "constraint_bounds" in keywords:
            keywords["constraints"] = lambda x: parts(x)[1:]
        return alm.Problem(objective=lambda x: parts(x)[0], x0=x0, **keywords)

    return symbolic if request.param == "casadi" else from_callables


def solved(problem, inner):
    result = alm.solve(problem, inner=inner)
    assert result.success, result.message
    return result


def test_contradictory_rows_are_infeasible_and_named(build, inner):
    problem = build(
        lambda x: (x[0] ** 2, x[0], x[0]),
        [3.0],
        constraint_bounds=([1, -INF], [INF, 0]),
        constraint_names=["at least one", "at most zero"],
    )
    result = alm.solve(problem, inner=inner)
    assert result.status is Status.INFEASIBLE and not result.success
    assert_allclose(result.g, [result.x[0]] * 2)
    assert "at least one" in result.message and "at most zero" in result.message


@pytest.mark.parametrize(
    ("model", "bounds", "rows"),
    [
        (lambda x: (x[0] + x[1], x[0] ** 2 + x[1] ** 2), None, (-1, -1)),
        (lambda x: (x[0] ** 2, x[0] + x[1]), (0, 1), (3, INF)),
        (lambda x: (-x[0], x[1], x[1]), None, ([1, -INF], [INF, 0])),
        (lambda x: (-x[0] - x[1], x[0] - x[1], x[0] - x[1]), (0, INF), ([1, -INF], [INF, 0])),
        (lambda x: (x[0] ** 2, 1e-7 * x[0], 1e-7 * x[0]), None, ([1e-7, -INF], [INF, 0])),
    ],
    ids=["empty circle", "against the bounds", "beside a ray", "along a ray", "in small units"],
)
def test_other_infeasible_problems(model, bounds, rows, inner):
    problem = symbolic(model, [0.5, 0.3], bounds=bounds, constraint_bounds=rows)
    assert alm.solve(problem, inner=inner).status is Status.INFEASIBLE


def test_rows_that_meet_far_away_are_not_infeasible(inner):
    model = lambda x: (ca.sumsqr(x) / 2, x[0], x[0] + 1e-4 * x[1])  # noqa: E731
    problem = symbolic(model, [0, 0], constraint_bounds=([1, -INF], [INF, 0]))
    assert solved(problem, inner).x == pytest.approx([1, -1e4], rel=1e-6)


def test_a_maximum_of_the_violation_is_not_infeasibility(inner):
    model = lambda x: (x[0] ** 2 + 2 * x[1] ** 2, x[0] ** 2 + x[1] ** 2)  # noqa: E731
    result = solved(symbolic(model, [0, 0], constraint_bounds=(1, 1)), inner)
    assert_allclose(np.abs(result.x), [1, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("model", "x0", "bounds", "expected"),
    [
        (lambda x: (x[0] + 1) ** 2, [7.0], (0, 30), [0.0]),
        (lambda x: x[0] ** 1.5 + x[0], [0.1], (0, INF), [0.0]),
        (lambda x: x[0], [0.3], (-1, 1), [-1.0]),
        (lambda x: (x[0] + 1) ** 2, [-50.0], (0.1, 0.7), [0.1]),
    ],
    ids=["leaves the box", "undefined outside", "no curvature", "start outside"],
)
def test_an_active_bound_is_exact(build, inner, model, x0, bounds, expected):
    assert solved(build(model, x0, bounds=bounds), inner).x.tolist() == expected


def test_an_infinite_slope_at_the_solution(inner):
    assert solved(symbolic(lambda x: ca.sqrt(x[0]), [1.0], bounds=(0, 4)), inner).x[0] == 0


def test_functions_are_never_called_outside_the_box(inner):
    def objective(x):
        return math.sqrt(x[0]) ** 3 + x[0] + (x[1] - x[0] - 1) ** 2 + math.sqrt(2 - x[1]) ** 4

    problem = alm.Problem(objective=objective, x0=[3, -4], bounds=([0, -INF], [INF, 2]))
    assert_allclose(solved(problem, inner).x, [0, 1.5], atol=1e-6)


def test_nan_at_a_trial_point(build, inner):
    assert_allclose(solved(build(lambda x: x[0] - ca.log(x[0]), [10.0]), inner).x, 1, atol=1e-7)


def test_nan_derivative_at_the_start(inner):
    model = lambda x: ((x[0] - 3) ** 2 + (x[1] - 4) ** 2, ca.norm_2(x))  # noqa: E731
    result = solved(symbolic(model, [0, 0], constraint_bounds=(-INF, 1)), inner)
    assert_allclose(result.x, [0.6, 0.8], atol=1e-7)


def test_undefined_everywhere_near(build, inner):
    result = alm.solve(build(lambda x: ca.log(x[0]), [-5.0]), inner=inner)
    assert result.status is Status.EVALUATION_ERROR and "objective" in result.message
    model = lambda x: (x[0], x[0] ** 2, ca.log(x[0]))  # noqa: E731
    result = alm.solve(build(model, [-5.0], constraint_bounds=(0, 1)), inner=inner)
    assert result.status is Status.EVALUATION_ERROR and "g[1]" in result.message


def test_a_parameter_that_the_problem_lacks():
    with pytest.raises(ValueError, match="no parameters"):
        alm.solve(hs071(), p=3)


def test_no_rows(inner):
    x = ca.SX.sym("x")
    result = solved(from_casadi(x=x, f=(x - 2) ** 2, g=ca.SX(0, 1)), inner)
    assert_allclose(result.x, 2)
    assert result.g.shape == result.y.shape == (0,)


def test_fixed_variable(build, inner):
    assert_allclose(solved(build(lambda x: 2 * x[0], [0.0], bounds=(1, 1)), inner).z, -2)


def test_no_variables(inner):
    assert solved(alm.Problem(objective=lambda x: 4.0, x0=[]), inner).f == 4
    problem = alm.Problem(lambda x: 4.0, [], constraints=lambda x: [2.0], constraint_bounds=(0, 1))
    assert alm.solve(problem, inner=inner).status is Status.INFEASIBLE


def test_more_equations_than_variables(build, inner):
    model = lambda x: (0 * x[0], x[0], 2 * x[0], x[0] ** 2)  # noqa: E731
    problem = build(model, [3.0], constraint_bounds=([1, 2, 1], [1, 2, 1]))
    assert_allclose(solved(problem, inner).x, 1, atol=1e-7)


@pytest.mark.parametrize(
    ("objective", "x0"), [(lambda t: ca.sqrt(1 + t**2), [10, -5]), (lambda t: t**4 + t**2, [2, 0])]
)
def test_multipliers_of_redundant_equations_do_not_swallow_the_gradient(inner, objective, x0):
    def model(x):
        total = x[0] + x[1]
        return objective(x[1] - 4), total, 0.1 * total + 0.2, total**2

    problem = symbolic(model, x0, constraint_bounds=([1, 0.3, 1], [1, 0.3, 1]))
    assert_allclose(solved(problem, inner).x, [-3, 4], atol=1e-6)


@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        (lambda x: -x[0], {"bounds": (0, INF)}),
        (lambda x: -(x[0] ** 2) + x[1] ** 2, {}),
        (lambda x: -x[0] + (x[1] - 1) ** 2, {}),
        (lambda x: (-x[0], x[0] - x[1]), {"constraint_bounds": (0, 0)}),
        (lambda x: (-x[0], x[1] ** 2), {"constraint_bounds": (4, 4)}),
        (lambda x: (-x[0], x[1] - x[0] ** 2), {"constraint_bounds": (0, INF)}),
        (lambda x: (-x[1], x[1] - x[0] ** 2), {"constraint_bounds": (0, 0)}),
        (lambda x: ca.exp(x[0] / 2) - ca.exp(x[0]), {}),
    ],
    ids=[
        "linear", "concave", "along a valley", "along a row", "beside a row", "above a parabola",
        "on a parabola", "with overflow",
    ],
)  # fmt: skip
def test_unbounded(model, keywords, inner):
    result = alm.solve(symbolic(model, [1.0, 3.0], **keywords), inner=inner)
    assert result.status is Status.UNBOUNDED and result.stats.iterations < 2000


def test_an_unbounded_subproblem_is_not_an_unbounded_problem(inner):
    problem = symbolic(lambda x: (-(x[0] ** 4), x[0]), [3.0], constraint_bounds=(1, 1))
    assert_allclose(solved(problem, inner).x, 1, atol=1e-7)


@pytest.mark.parametrize("as_row", [False, True])
def test_a_deep_minimum_is_neither_unbounded_nor_infeasible(inner, as_row):
    limit = {"constraint_bounds" if as_row else "bounds": (-INF, 50)}
    model = (lambda x: (-ca.exp(x[0]), x[0])) if as_row else lambda x: -ca.exp(x[0])
    result = alm.solve(symbolic(model, [0.0], **limit), inner=inner, max_iter=500)
    assert result.x[0] == pytest.approx(50, rel=1e-8 * as_row, abs=0)
    assert result.success, result.message


def test_a_deep_minimum_before_the_end_of_the_domain(inner):
    problem = symbolic(lambda x: -ca.exp(x[0]) * ca.sqrt(60 - x[0]), [0.0])
    result = alm.solve(problem, inner=inner, max_iter=500)
    assert result.status is not Status.UNBOUNDED and result.x[0] == pytest.approx(59.5)


@pytest.mark.parametrize(
    ("row", "x0", "expected"), [(ca.exp, 100.0, math.log(2)), (lambda x: x**8, 1e3, 2**0.125)]
)
def test_a_row_that_is_steep_at_the_start(inner, row, x0, expected):
    problem = symbolic(lambda x: ((x[0] - 3) ** 2, row(x[0])), [x0], constraint_bounds=(-INF, 2))
    assert_allclose(solved(problem, inner).x, expected, atol=1e-7)


def test_a_slope_that_only_fades_is_no_solution(inner):
    problem = symbolic(lambda x: -ca.log(x[0]), [1.0], bounds=(1e-9, INF))
    assert not alm.solve(problem, inner=inner, max_iter=200).success


def test_an_infinite_slope_of_a_fixed_variable(inner):
    model = lambda x: ((x[1] - 1) ** 2 - ca.sqrt(x[0]), ca.sqrt(x[0]) + x[1])  # noqa: E731
    problem = symbolic(model, [0, 0], bounds=([0, -9], [0, 9]), constraint_bounds=(-9, 0.5))
    assert_allclose(solved(problem, inner).x, [0, 0.5], atol=1e-7)


@pytest.mark.parametrize("start", [0.0, 1e-4])
def test_a_large_constant_does_not_swallow_finite_differences(start):
    result = alm.solve(alm.Problem(lambda x: 1e12 + np.sum((x - 2) ** 2), [start, start]))
    assert_allclose(result.x, 2, atol=1e-2)


def test_a_warm_start_leaves_a_minimum_that_has_become_a_maximum():
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    solver = alm.Solver(from_casadi(x=x, f=x**4 + p * x**2, p=p))
    assert_allclose(abs(solver.solve(p=-1, warm=solver.solve(p=1)).x), 0.5**0.5)


def test_a_start_on_a_cliff(inner):
    problem = symbolic(lambda x: ca.exp(20 * (x[0] - x[1])) + (x[0] - 1) ** 2 + x[1], [3, -2])
    assert_allclose(solved(problem, inner).x, [0.5, 0.5 + math.log(20) / 20], atol=1e-6)


def test_a_cliff_does_not_leave_its_penalty_on_the_rows():
    def model(x):
        return ca.exp(20 * x[0]) + (x[1] - 2) ** 2 + (x[2] + 1) ** 2, ca.sumsqr(x[1:])

    problem = symbolic(model, [4, -1, 0.1], bounds=([0, -9, -9], 9), constraint_bounds=(1, 1))
    result = alm.solve(problem, inner="newton", max_iter=300)
    assert result.success
    assert_allclose(result.x, [0, 2 / 5**0.5, -1 / 5**0.5], atol=1e-7)


def test_auto_looks_beyond_a_local_minimum_of_the_violation():
    problem = symbolic(
        lambda x: (x[0] ** 2, x[0] ** 3 - 3 * x[0] + 3), [1.2], constraint_bounds=(0, 0)
    )
    assert_allclose(solved(problem, "auto").g, 0, atol=1e-8)


def test_one_huge_term_does_not_hide_the_others(inner):
    problem = symbolic(lambda x: 1e9 * x[0] + (x[1] - 1) ** 2, [1, 5], bounds=([0, -INF], INF))
    assert_allclose(solved(problem, inner).x, [0, 1], atol=1e-7)


@pytest.mark.parametrize("n", [1, 300])
def test_auto_leaves_a_stationary_start(build, n):
    if n > 1:  # too many variables for a Hessian by differences
        gradient = lambda x: 4 * x**3 - 2 * x  # noqa: E731
        problem = alm.Problem(lambda x: np.sum(x**4 - x**2), np.zeros(n), gradient=gradient)
    else:
        problem = build(lambda x: x[0] ** 4 - x[0] ** 2, [0.0])
    assert_allclose(np.abs(solved(problem, "auto").x), 0.5**0.5, atol=1e-7)


def test_auto_leaves_a_saddle_on_a_constraint():
    model = lambda x: (x[0], x[0] ** 2 + x[1] ** 2)  # noqa: E731
    result = solved(symbolic(model, [1, 0], constraint_bounds=(1, 1)), "auto")
    assert_allclose(result.x, [-1, 0], atol=1e-7)


def test_a_problem_without_multipliers_ends_near_its_solution(inner):
    """Problem 13 of Hock and Schittkowski: the rows' gradients are dependent at (1, 0)."""
    model = lambda x: ((x[0] - 2) ** 2 + x[1] ** 2, (1 - x[0]) ** 3 - x[1])  # noqa: E731
    problem = symbolic(model, [-2, -2], bounds=(0, INF), constraint_bounds=(0, INF))
    result = alm.solve(problem, inner=inner, max_iter=3000)
    assert abs(result.x[0] - 1) < 1e-2 and result.x[1] == pytest.approx(0, abs=1e-6)


def test_keyboard_interrupt_keeps_the_best_point(inner):
    def interrupt(row):
        if row.iteration == 5:
            raise KeyboardInterrupt

    solver = alm.Solver(rosenbrock(), inner=inner, callback=interrupt)
    with pytest.raises(KeyboardInterrupt):
        solver.solve()
    result = solver.last_result
    assert result.status is Status.INTERRUPTED and result.f < 24.2 and result.stats.iterations == 5


@pytest.mark.parametrize("failing_call", [1, 4, 9])
def test_an_error_in_user_code_reaches_the_caller(inner, failing_call):
    error, calls = ZeroDivisionError("mine"), []

    def objective(x):
        calls.append(x)
        if len(calls) == failing_call:
            raise error
        return (x[0] - 2) ** 4 + x[0] ** 2

    solver = alm.Solver(alm.Problem(objective=objective, x0=[9.0]), inner=inner)
    with pytest.raises(ZeroDivisionError) as caught:
        solver.solve()
    assert caught.value is error
    assert solver.solve().success


def test_threads_share_a_problem(inner):
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    problem = from_casadi(x=x, f=(x - p) ** 2, p=p)

    def work(offset):
        solver = alm.Solver(problem, inner=inner)
        return [solver.solve(p=offset + k).x[0] for k in range(20)]

    with ThreadPoolExecutor(2) as pool:
        assert_allclose(list(pool.map(work, [1, 100])), np.add.outer([1, 100], range(20)))


def test_two_threads_give_the_answers_of_one():
    """The fronts are large enough for the factorisation to let the other thread run."""
    root = np.random.default_rng(0).normal(size=(260, 260))
    a = root @ root.T
    problem = alm.Problem(
        lambda x: x @ a @ x / 2 + np.sum(np.exp(x) - 40 * x), np.zeros(260), bounds=(-1, 1),
        gradient=lambda x: a @ x + np.exp(x) - 40, hessian=lambda x, y: a + np.diag(np.exp(x)),
    )  # fmt: skip

    def work(start):
        return alm.solve(problem, x0=np.full(260, start), inner="interior").x

    starts = [-0.5, 0.0, 0.3, 0.9]
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(
            list(pool.map(work, starts)), [work(start) for start in starts]
        )


def test_falling_back_on_another_method_allocates_only_once():
    solver = alm.Solver(symbolic(lambda x: (x[0], x[0] ** 2), [1.0], constraint_bounds=(-1, -1)))
    assert "interior+newton" in solver.solve().stats.inner
    buffers = set(solver._subproblem._workspaces)
    solver.solve()
    assert set(solver._subproblem._workspaces) == buffers


def test_pickles_work_in_another_process():
    solver = alm.Solver(hs071(), inner=alm.PANOC(direction=alm.LBFGS(memory=7)))
    script = (
        "import pickle, sys, alm\n"
        "solver, result, problem = pickle.load(sys.stdin.buffer)\n"
        "print(solver.solve().f, solver.solve(warm=result).f, alm.solve(problem, p=3).x[0])"
    )
    payload = pickle.dumps((solver, first := solver.solve(), parametric()))
    done = subprocess.run(
        [sys.executable, "-c", f"import sys; sys.path[:] = {sys.path!r}\n{script}"],
        input=payload,
        capture_output=True,
        check=True,
    )
    assert_allclose([float(v) for v in done.stdout.split()], [first.f, first.f, 3])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"bounds": ([0, INF], INF)}, r"bounds\[1\].*admit no value"),
        ({"bounds": (2, 1)}, r"bounds\[0\].*admit no value"),
        ({"bounds": (0, [1, np.nan])}, r"bounds\[1\].*NaN"),
        ({"bounds": (0, [1, 2, 3])}, "upper side of bounds has length 3, expected 2"),
        ({"bounds": [(-3, 3), (-1, 1)]}, "not a pair for each entry"),
        ({"bounds": 3}, "must be a pair"),
        ({"x0": [0, np.nan]}, r"x0\[1\] is nan"),
        ({"x0": ["a", "b"]}, "x0 must hold real numbers"),
        ({"x0": np.ones((2, 2))}, "x0 must be a vector"),
        ({"p": [INF]}, r"p\[0\] is inf"),
        ({"constraints": lambda x: x}, "need constraint_bounds"),
        ({"constraint_bounds": ([0], [1])}, "without constraints"),
        ({"variable_names": ["a"]}, "variable_names has length 1"),
    ],
)
def test_a_malformed_problem_names_the_item(keywords, words):
    with pytest.raises(ValueError, match=words):
        alm.Problem(**{"objective": lambda x: x @ x, "x0": [0, 0], **keywords})


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"max_itr": 3}, "did you mean 'max_iter'"),
        ({"inner": "pantor"}, "did you mean 'pantr'"),
        ({"tol": -1}, "tol must lie in"),
        ({"tol": np.nan}, "tol must lie in"),
        ({"max_iter": -1}, "max_iter must be at least 0"),
        ({"p": [np.nan]}, r"p\[0\] is nan"),
        ({"p": [1, 2]}, "p has length 2, expected 1"),
        ({"x0": [1, 2]}, "x0 has length 2, expected 1"),
    ],
)
def test_a_malformed_option_names_the_item(keywords, words):
    with pytest.raises(ValueError, match=words):
        alm.solve(parametric(), **keywords)
