import pickle
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import alm
from alm.interfaces import nlpsol
from alm.modeling import OptimalControlProblem, from_casadi

INNER = ["auto", "newton", "pantr", "panoc"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_lists_and_matrices_are_read_column_by_column(kind):
    a, b, p = kind.sym("a", 2, 2), kind.sym("b"), kind.sym("p")
    f = ca.sumsqr(a - ca.DM([[1, 2], [3, 4]])) + b**2
    upper = ca.DM([9, 9, 9, 3, 9])
    problem = from_casadi(
        [a, b], f, [b - p], p, p0=5, x0=ca.DM.ones(5), bounds=(None, upper),
        constraint_bounds=(ca.DM(0), ca.DM(ca.inf)),
    )  # fmt: skip
    for restored in (problem, pickle.loads(pickle.dumps(problem))):
        result = alm.solve(restored)
        assert_allclose(result.x, [1, 3, 2, 3, 5], atol=1e-7)
        assert_allclose([*result.y, result.z[3]], [-10, 2], atol=1e-6)


@pytest.mark.parametrize("collect", [iter, lambda items: dict(enumerate(items)).values()])
def test_no_item_of_a_collection_is_lost(collect):
    x = ca.SX.sym("x", 2)
    f, g = collect([ca.sumsqr(x)]), collect([x[0] - 1, x[1] - 2])
    assert alm.solve(from_casadi(collect([x]), f, g, constraint_bounds=(0, 9))).f == pytest.approx(
        5
    )


@pytest.mark.parametrize("shooting", ["single", "multiple"])
@pytest.mark.parametrize(("sign", "bounds"), [(1, (0, None)), (-1, (None, 0))])
def test_a_soft_constraint_is_not_met_where_it_is_undefined(shooting, sign, bounds):
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    ocp = OptimalControlProblem(
        horizon=3,
        dynamics=ca.Function("step", [x, u], [u]),
        stage_cost=ca.Function("cost", [x, u], [(u + 5) ** 2]),
        state_constraint=ca.Function("limit", [x], [sign * ca.log(x)]),
        state_constraint_bounds=bounds,
        soft={"state_constraint": 11 / (2 * np.log(2))},  # which balances the cost at ½
        input_guess=1,
    )
    result = alm.solve(ocp.to_problem(1, shooting=shooting))
    assert result.success and result.x[-1] == pytest.approx(0.5)


def test_structural_zeros_and_sets_of_rows():
    x = ca.SX.sym("x", 2)
    g = ca.SX(3, 1)
    g[1] = x[0] + x[1]
    result = alm.solve(from_casadi(x, ca.SX(1, 1), g, constraint_bounds=([0, 2, -1], [0, 2, 1])))
    assert_allclose(result.g, [0, 2, 0], atol=1e-8)
    pair = from_casadi(x, ca.sumsqr(x - [1, 2]), x, row_sets=[([0, 1], alm.prox.Complementarity())])
    assert_allclose(alm.solve(pair, x0=[0, 1]).x, [0, 2], atol=1e-7)


def decay():
    """The rate at which 1 decays to ½ in unit time."""
    state, rate, k = ca.SX.sym("state"), ca.SX.sym("rate"), ca.MX.sym("k")
    options = {"abstol": 1e-13, "reltol": 1e-13}
    flow = ca.integrator("flow", "cvodes", {"x": state, "p": rate, "ode": -rate * state}, options)
    return k, flow(x0=1, p=k)["xf"] - 0.5, np.log(2)


def spline():
    grid, x = np.linspace(-1, 3, 9), ca.MX.sym("x")
    return x, ca.interpolant("table", "bspline", [grid], grid**3 + grid)(x) - 2, 1


def root():
    """The x for which z³ + z = x has the root 1."""
    z, a, x = ca.SX.sym("z"), ca.SX.sym("a"), ca.MX.sym("x")
    finder = ca.rootfinder("root", "newton", ca.Function("residual", [z, a], [z**3 + z - a]))
    return x, finder(0, x) - 1, 2


def linear_solve():
    x = ca.MX.sym("x")
    return x, ca.solve(ca.DM([[0, 1], [1, 0]]) * (1 + x), ca.DM([2, 2]), "qr")[0] - 1, 1


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("build", [decay, spline, root, linear_solve])
def test_graphs_that_cannot_be_expanded(build, inner):
    x, residual, expected = build()
    for problem in (
        from_casadi(x, residual**2, x0=0.5),
        from_casadi(x, x, residual, x0=0.5, constraint_bounds=(0, 0)),
    ):
        result = alm.solve(problem, inner=inner)
        assert result.success, result.message
        assert result.x[0] == pytest.approx(expected, abs=1e-6)


def test_nlpsol_differentiates_such_a_graph_by_its_parameters():
    (k, residual, expected), p = decay(), ca.MX.sym("p")
    nlp = {"x": k, "p": p, "f": k, "g": ca.vertcat(residual - p, k)}
    out = nlpsol("s", "alm", nlp, {"detect_simple_bounds": True})(lbg=0, ubg=[0, 5])
    assert float(out["x"]) == pytest.approx(expected, abs=1e-7)
    assert float(out["lam_p"]) == pytest.approx(2, abs=1e-6)


def test_a_root_finder_that_fails_marks_the_edge_of_the_domain():
    z, a, x = ca.SX.sym("z"), ca.SX.sym("a"), ca.MX.sym("x")
    residual = ca.Function("residual", [z, a], [z**2 - a])
    square_root = ca.rootfinder("root", "newton", residual, {"max_iter": 20})
    f = x - 2 * square_root(1, x)
    assert alm.solve(from_casadi(x, f, x0=30)).x[0] == pytest.approx(1, abs=1e-6)
    assert alm.solve(from_casadi(x, f, x0=-30)).status is alm.Status.EVALUATION_ERROR


class BlackBox(ca.Callback):
    """A scalar function with a first derivative, if one is given, and never a second."""

    def __init__(self, value, slope=None, inputs=1, **options):
        super().__init__()
        self.value, self.inputs = value, inputs
        self.slope = slope and BlackBox(slope, inputs=2)
        self.construct("box" if inputs == 1 else "jac_box", options)

    def get_n_in(self):
        return self.inputs

    def eval(self, arguments):
        return [self.value(float(arguments[0]))]

    def has_jacobian(self):
        return self.slope is not None

    def get_jacobian(self, name, inputs, outputs, options):
        x, out = ca.MX.sym("x"), ca.MX.sym("out", ca.Sparsity(1, 1))
        return ca.Function(name, [x, out], [self.slope(x, 0)], inputs, outputs, options)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("derivative", [{"slope": np.exp}, {"enable_fd": True}])
def test_callbacks_with_or_without_second_derivatives(derivative, inner, kind):
    exp, x = BlackBox(np.exp, **derivative), kind.sym("x", 2)
    f, g = exp(x[0]) + exp(x[1]), exp(-x[0] - x[1])
    result = alm.solve(from_casadi(x, f, g, x0=[1, 2], constraint_bounds=(None, 1)), inner=inner)
    assert result.success, result.message
    assert_allclose(result.x, [0, 0], atol=1e-6)


def test_a_callback_needs_derivatives_and_stays_in_its_process():
    box, x = BlackBox(np.exp), ca.MX.sym("x")
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(from_casadi(x, box(x)))
    with pytest.raises(ValueError, match=r"no derivatives.*enable_fd"):
        alm.solve(from_casadi(x, box(x)))


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("error", [ZeroDivisionError("own"), KeyboardInterrupt()])
def test_an_exception_in_a_callback_reaches_the_caller(kind, error):
    pending = [error]

    def square(x):
        if x > 1 and pending:
            raise pending.pop()
        return (x - 2) ** 2

    box, x = BlackBox(square, lambda x: 2 * (x - 2)), kind.sym("x")
    solver = alm.Solver(from_casadi(x, box(x)))
    with pytest.raises(type(error)) as caught:
        solver.solve()
    assert caught.value is error or isinstance(error, KeyboardInterrupt)
    assert solver.solve().x[0] == pytest.approx(2)


def test_large_matrix_products_stay_whole():
    a = ca.MX.sym("a", 110, 110)
    assert isinstance(from_casadi(a, ca.sumsqr(a @ a))._functions.x, ca.MX)
    assert isinstance(from_casadi(a, ca.sumsqr(a))._functions.x, ca.SX)


def test_a_large_dense_hessian_is_not_built():
    x = ca.MX.sym("x", 1100)
    matrix = np.eye(1100) + np.random.default_rng(0).normal(0, 0.005, (1100, 1100))
    result = alm.solve(from_casadi(x, ca.sumsqr(matrix @ x - 1)))
    assert_allclose(matrix @ result.x, 1, atol=1e-7)
    assert result.stats.hessian_evaluations == 0


@pytest.mark.parametrize("build", [spline, root])
def test_threads_share_a_problem(build):
    (x, residual, _), p = build(), ca.MX.sym("p")
    problem = from_casadi(x, (residual - p) ** 2, p=p, x0=0.5)
    values = [0.1, 0.2, 0.3, 0.4] * 3
    expected = [alm.solve(problem, p=value).x[0] for value in values]
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(lambda value: alm.solve(problem, p=value).x[0], values)) == expected


X, Y = ca.SX.sym("x", 2), ca.SX.sym("y")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": [1.0]}, "x must be a casadi.SX or casadi.MX symbol"),
        ({"x": 2 * X}, "symbols alone"),
        ({"x": X, "f": X}, "f must be a scalar"),
        ({"x": X, "f": Y}, "neither x nor p: y"),
        ({"x": X, "p": X[0]}, "occurs twice"),
        ({"x": X, "f": ca.MX.sym("z")}, "f is MX, but x is SX"),
        ({"x": X, "f": "x"}, "f must be a CasADi expression"),
        ({"x": X, "g": [Y, ca.MX.sym("z")]}, "g must hold only SX or only MX .*, not MX, SX"),
        ({"x": X, "g": {Y}}, "a set has no order"),
        ({"x": X, "g": X}, "need constraint_bounds"),
        ({"x": X, "p": Y, "p0": [1, 2]}, "p0 has length 2"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        from_casadi(**arguments)
