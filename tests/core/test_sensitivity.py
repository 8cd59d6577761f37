"""`Solver.sensitivity`, against differences of solves and against closed forms."""

import pickle

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import alm
from alm.modeling import from_casadi
from alm.sensitivity.slopes import slope

P = np.array([1.5, 0.8, 0.0])
# The disc and the upper bound of x[2] are active, x[3] is fixed, and the last row is inactive.
BOUNDS = np.array([[-5, -5, -5, 0.3, -5], [5, 5, 0.4, 0.3, 5]])
ROW_BOUNDS = np.array([[-np.inf, 0.5, -10], [1, 0.5, 10]])


def objective(x, p):
    bowl = (x[0] - p[0]) ** 2 + (x[1] - 2) ** 2 + (x[2] - 3 * p[1]) ** 2
    return bowl + x[3] * x[0] + x[4] ** 2 + (p[2] ** 3 + p[2]) * x[1] ** 3


def rows(x, p):
    return [x[0] ** 2 + p[1] ** -2 * x[1] ** 2, x[4] + x[2] * x[0] * p[0], x[0] * x[1]]


def mixed(kind):
    x, p, y = ca.SX.sym("x", 5), ca.SX.sym("p", 3), ca.SX.sym("y", 3)
    f, g = objective(x, p), ca.vcat(rows(x, p))
    data = {"bounds": BOUNDS, "constraint_bounds": ROW_BOUNDS}
    if kind == "casadi":
        return from_casadi(x, f, g, p, p0=P, **data)

    def callable_of(expression, *inputs):
        function = ca.Function("f", [x, *inputs, p], [expression])
        return lambda *arguments: function(*arguments).full()

    if kind != "values":
        data |= {
            "gradient": callable_of(ca.gradient(f, x)),
            "jacobian": callable_of(ca.jacobian(g, x)),
        }
    if kind == "rough hessian":
        data["hessian"] = callable_of(ca.hessian(f + ca.dot(y, g), x)[0] + 0.2 * ca.DM.eye(5), y)
    return alm.Problem(objective, np.zeros(5), constraints=rows, p=P, **data)


def quotient(solve, step=1e-5):
    ahead, behind = solve(step), solve(-step)
    assert ahead.success and behind.success
    return [(getattr(ahead, k) - getattr(behind, k)) / (2 * step) for k in "xyf"]


def scalar(f, p0, g=None, **data):
    """A problem in the variables a and b, with the rows one, two and so on."""
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    g = ca.vcat(g(x[0], x[1], p)) if g else None
    names = ["one", "two", "three"][: 0 if g is None else g.numel()]
    data |= {"variable_names": ["a", "b"], "constraint_names": names}
    return from_casadi(x, f(x[0], x[1], p), g, p, p0=p0, **data)


def sensitivity_of(problem, **options):
    solver = alm.Solver(problem, **options)
    return solver.sensitivity(solver.solve())


@pytest.mark.parametrize("inner", ["auto", "interior", "pantr"])
@pytest.mark.parametrize("kind", ["casadi", "gradients", "values", "rough hessian"])
def test_derivatives_agree_with_differences(kind, inner):
    s, exact = sensitivity_of(mixed(kind), inner=inner), alm.Solver(mixed("casadi"), tol=1e-13)
    assert (s.dx_dp.shape, s.dy_dp.shape, s.df_dp.shape) == ((5, 3), (3, 3), (3,))
    for j, unit in enumerate(np.eye(3)):
        expected = quotient(lambda step, unit=unit: exact.solve(P + step * unit))
        for found, value in zip((s.dx_dp, s.dy_dp, s.df_dp), expected, strict=True):
            assert found[..., j] == approx(value, abs=1e-6)


def test_a_step_in_the_parameters_and_the_bounds():
    solver = alm.Solver(mixed("casadi"), tol=1e-13)
    dp, box, row_box = np.array([1, -2, 0.5]), np.arange(1.0, 6), np.array([0.5, -1, 2])
    found = solver.sensitivity(solver.solve(), []).change(
        dp, bounds=(box, box), constraint_bounds=(row_box, row_box)
    )
    expected = quotient(
        lambda t: solver.solve(
            P + t * dp, bounds=BOUNDS + t * box, constraint_bounds=ROW_BOUNDS + t * row_box
        )
    )
    assert np.hstack(found) == approx(np.hstack(expected), abs=1e-6)


@pytest.mark.parametrize(
    ("p", "function", "derivative"),
    [
        (1e-12, ca.log, 1e12),
        (1e-14, lambda p: p + 3, 1),
        (0, lambda p: 1e9 + p / 3, 1 / 3),
        (300, lambda p: ca.tanh(10 * (p - 300)), 10),
        (1e6, ca.sin, np.cos(1e6)),
        (5, lambda p: ca.fmin(p, 2), 0),
    ],
)
def test_parameters_of_any_size(p, function, derivative):
    problem = scalar(
        lambda a, b, p: b**2, p, lambda a, b, p: [a - function(p)], constraint_bounds=(0, 0)
    )
    assert sensitivity_of(problem).dx_dp[0, 0] == approx(derivative, rel=1e-6)


def test_each_result_keeps_the_data_of_its_own_solve():
    problem = scalar(lambda a, b, p: (a - p**2) ** 2 + (b - p) ** 2, 1)
    solver = alm.Solver(problem)
    first, second = solver.solve(2), solver.solve(3, bounds=(None, [99, 1]))
    early = solver.sensitivity(first)
    assert solver.sensitivity(second).dx_dp.ravel() == approx([6, 0])
    again = solver.solve(3, bounds=(None, [99, 1]))
    assert again.stats.iterations == second.stats.iterations and (again.x == second.x).all()
    assert early.dx_dp.ravel() == approx([4, 1]) and early.change(2).x == approx([8, 2])
    assert solver.sensitivity(alm.solve(problem)).dx_dp.ravel() == approx([2, 1])
    with pytest.raises(ValueError, match="ask the solver that returned it"):
        pickle.loads(pickle.dumps(solver)).sensitivity(first)


def test_the_covariance_of_a_fit_whose_residuals_are_variables():
    design = np.vander(np.linspace(0, 1, 12), 3)
    theta, residuals = ca.SX.sym("theta", 3), ca.SX.sym("r", 12)
    data = np.sin(np.arange(12.0))
    problem = from_casadi(
        [theta, residuals],
        ca.sumsqr(residuals) / 2,
        design @ theta - residuals,
        constraint_bounds=(data, data),
    )
    expected = np.linalg.inv(design.T @ design)[np.ix_([2, 0], [2, 0])]
    assert sensitivity_of(problem).inverse_reduced_hessian([2, 0]) == approx(expected)


def test_a_variable_on_its_bound_has_no_variance():
    s = sensitivity_of(scalar(lambda a, b, p: a + 2 * b**2, 0, bounds=([0, -1], 1)))
    with pytest.warns(UserWarning, match="a bound holds a"):
        assert s.inverse_reduced_hessian([0, 1]) == approx(np.diag([0, 0.25]))


def bowl(a, b, p):
    return (a - p) ** 2 + (b - 1) ** 2


@pytest.mark.parametrize("inner", ["auto", "interior"])
@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (scalar(bowl, 0, bounds=([0, -5], None), x0=1), r"p\[0\]. Weakly active.*: a$"),
        (
            scalar(bowl, 0, lambda a, b, p: [a * b, a + b], constraint_bounds=(None, [9, 1])),
            "Weakly active.*: two$",
        ),
        (
            scalar(
                bowl,
                3,
                lambda a, b, p: [a + b, a * b, 2 * a + 2 * b],
                constraint_bounds=([1, -99, 2], [1, 99, 2]),
            ),
            "rows (one, three|three, one) depend on each other",
        ),
        (scalar(lambda a, b, p: (a + 3 * b - p) ** 2, 1), "singular.* a move of a, b"),
        (scalar(lambda a, b, p: (a * b - p) ** 2, 3, x0=[1, 2]), "singular.* a move of [ab], [ab]"),
        (scalar(lambda a, b, p: (a - p) ** 2, 1), "singular.* a move of b$"),
        (scalar(lambda a, b, p: bowl(a, b, ca.sqrt(p)), 0), r"no derivative by p\[0\].* of a"),
    ],
)
def test_the_cause_of_a_missing_derivative_is_named(problem, message, inner):
    with pytest.raises(ValueError, match=message):
        sensitivity_of(problem, inner=inner)


def test_a_weakly_active_bound_that_p_does_not_move_is_harmless():
    assert sensitivity_of(scalar(bowl, 3, bounds=(None, [9, 1]))).dx_dp.ravel() == approx([1, 0])


def test_mistakes():
    solver = alm.Solver(problem := mixed("casadi"))
    with pytest.raises(ValueError, match="need a solution, but the result is MAX_ITER"):
        solver.sensitivity(alm.solve(problem, max_iter=1))
    with pytest.raises(ValueError, match="result has 2 variables"):
        solver.sensitivity(alm.solve(scalar(bowl, 0)))
    with pytest.raises(ValueError, match="parameters holds the index 3, but the problem has 3"):
        solver.sensitivity(solver.solve(), [3])
    with pytest.raises(TypeError, match="variables must be a list of indices"):
        solver.sensitivity(solver.solve()).inverse_reduced_hessian([0.5])
    with pytest.raises(ValueError, match="need a smooth problem"):
        sensitivity_of(scalar(bowl, 3, regularizer=alm.prox.L1(1)))


def test_undetermined_variables_leave_the_others_their_derivatives():
    solver = alm.Solver(scalar(lambda a, b, p: (a - 3 * p) ** 2 + (p - 1) * b, 1))
    s = solver.sensitivity(solver.solve(), [])
    assert s.undetermined.tolist() == [1] and s.inverse_reduced_hessian([0]).item() == approx(0.5)
    with pytest.raises(ValueError, match=r"singular.* a move of b$"):
        s.inverse_reduced_hessian([0, 1])
    with pytest.raises(ValueError, match=r"starts to fall along a move of b$"):
        s.change(1)


def test_a_long_difference_does_not_jump_a_bend():
    """Beside so large a constant the first steps are mostly round-off, and the last see no rise."""
    centre = np.full(1, 1e11)
    assert slope(lambda t: centre + np.tanh(20 * t), centre, centre, 1.0) == approx([20], rel=1e-3)
