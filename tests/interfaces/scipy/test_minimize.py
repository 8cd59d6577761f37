import math

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

from alm.interfaces import minimize

START = [-1.2, 1.0, 0.5]


def run(fun, x0, **keywords):
    return so.minimize(fun, x0, method=minimize, **keywords)


@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {"jac": "3-point", "hess": so.BFGS()},
        {"jac": so.rosen_der},
        {"jac": so.rosen_der, "hess": so.rosen_hess},
        {"jac": so.rosen_der, "hess": lambda x: scipy.sparse.csr_matrix(so.rosen_hess(x))},
        {"jac": so.rosen_der, "hess": lambda x: aslinearoperator(so.rosen_hess(x))},
        {"jac": so.rosen_der, "hessp": so.rosen_hess_prod},
    ],
)
@pytest.mark.parametrize("exact_rows", [False, True])
@pytest.mark.filterwarnings("ignore:Constraint options")  # SLSQP has no use for hess
def test_every_form_of_derivative_gives_slsqps_answer(derivatives, exact_rows):
    exact = {"jac": lambda x: 2 * x, "hess": lambda x, v: 2 * v[0] * np.eye(3)}
    ball = so.NonlinearConstraint(lambda x: x @ x, 0, 1, **(exact if exact_rows else {}))
    problem = {"constraints": [ball, so.LinearConstraint([1, -1, 0], -np.inf, 0.1)]}
    expected = so.minimize(so.rosen, [0.5] * 3, jac=so.rosen_der, tol=1e-14, **problem)
    found = run(so.rosen, [0.5] * 3, **problem, **derivatives)
    assert (found.success, found.status) == (True, 0)
    assert_allclose(found.x, expected.x, atol=1e-6)
    balance = found.jac + 2 * found.x * found.v[0] + np.array([1, -1, 0]) * found.v[1]
    assert_allclose(balance, 0, atol=1e-6)
    assert (found.nhev > 0) == any(callable(derivatives.get(k)) for k in ("hess", "hessp"))


@pytest.mark.parametrize("through_scipy", [True, False])
def test_args_and_a_function_that_returns_its_gradient(through_scipy):
    calls = []

    def both(x, target):
        calls.append(x)
        return (x - target) @ (x - target), 2 * (x - target)

    found = (run if through_scipy else minimize)(
        both, [0, 0], args=3.0, jac=True, hess=lambda x, target: 2 * np.eye(2)
    )
    assert_allclose(found.x, [3, 3])
    assert 0 < len(calls) <= found.nfev + found.njev


def test_dictionaries_and_a_sparse_matrix():
    constraints = (
        {"type": "ineq", "fun": lambda x, least: x[0] - least, "args": (2,)},
        {"type": "eq", "fun": lambda x: [x[1] - 1], "jac": lambda x: [0, 1, 0]},
        so.LinearConstraint(scipy.sparse.csr_array([[0, 0, 1.0]]), ub=-3),
    )
    found = run(lambda x: x @ x, START, constraints=constraints)
    assert_allclose(found.x, [2, 1, -3], atol=1e-7)
    assert_allclose(np.concatenate(found.v), [-4, -2, 6], atol=1e-6)
    assert found.maxcv <= 1e-7


@pytest.mark.parametrize(
    "bounds", [so.Bounds(0, np.inf), [(0, None)] * 2, [(0, None)], np.array([[0, 9], [0, 9]])]
)
def test_bounds_hold_at_every_evaluation(bounds):
    def undefined_below_zero(x):
        assert x.min() >= 0
        return x[0] ** 2.5 + x[0] + (x[1] - 1) ** 2

    found = run(undefined_below_zero, [0.1, -4], bounds=bounds)
    assert found.x[0] == 0
    assert_allclose(found.v[-1], [-1, 0], atol=1e-6)


def test_the_three_forms_of_callback():
    points, values = [], []
    found = run(so.rosen, START, callback=points.append)
    assert len(points) == found.nit
    assert_allclose(points[-1], found.x)

    def stop_at_three(intermediate_result):
        values.append((intermediate_result.fun, so.rosen(intermediate_result.x)))
        if len(values) == 3:
            raise StopIteration

    found = run(so.rosen, START, callback=stop_at_three)
    assert (found.success, found.status, found.nit) == (False, 99, 3)
    assert_allclose(*zip(*values, strict=True))
    assert run(so.rosen, START, callback=lambda x, state: state.nit == 2).nit == 2


def test_options_of_scipy_ipopt_and_alm(capsys):
    assert run(so.rosen, START, options={"maxiter": 2}).nit == 2
    assert run(so.rosen, START, options={"max_cpu_time": 0}).status == 1
    assert run(so.rosen, START, tol=1e-2).nit < run(so.rosen, START).nit
    assert capsys.readouterr().out == ""
    run(so.rosen, START, options={"disp": True, "inner": "panoc"})
    assert "panoc" in capsys.readouterr().out
    with pytest.warns(UserWarning, match="of SciPy: ftol"):
        run(so.rosen, START, options={"ftol": 1e-9})


def test_failures_are_reported():
    apart = [{"type": "ineq", "fun": lambda x: x - 1}, {"type": "ineq", "fun": lambda x: -x}]
    found = run(lambda x: x @ x, [0.0], constraints=apart)
    assert (found.success, found.status) == (False, 2)
    assert "constraints[" in found.message
    assert run(lambda x: -x[0], [1.0], bounds=[(0, None)]).status == 3
    assert run(lambda x: np.log(x[0]), [-5.0]).status == 5
    with pytest.raises(ZeroDivisionError):
        run(lambda x: 1 / 0, [0.0])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": [(0, 1)] * 2}, "length 2, expected 3"),
        ({"bounds": [(1, 0)] * 3}, "admit no value"),
        ({"bounds": (0, 1)}, "pairs"),
        ({"constraints": {"type": "inq", "fun": sum}}, "did you mean 'ineq'"),
        ({"constraints": {"type": "eq"}}, "'fun'"),
        ({"constraints": {"type": "eq", "fun": lambda x: None}}, "returned None"),
        ({"constraints": so.LinearConstraint([1, 1], 0, 1)}, "2 columns, expected 3"),
        ({"constraints": {"type": "eq", "fun": sum, "jac": lambda x: [1]}}, "jac of constraints"),
        ({"options": {"maxitr": 3}}, "did you mean 'max_iter'"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        run(so.rosen, START, **keywords)


@pytest.mark.parametrize("start", [[0.5, 0.5], [0, 1]])
@pytest.mark.parametrize("jac", [None, lambda x: [math.log(x[0]) + 4, math.log(x[1]) + 1]])
def test_functions_that_raise_on_a_bound(start, jac):
    def entropy(x):
        return sum(v * math.log(v) for v in x) + 3 * x[0]

    loose = {"type": "ineq", "fun": lambda x: 1 / float(x[0])}
    found = run(entropy, start, jac=jac, bounds=[(0, 1)] * 2, constraints=loose)
    assert found.success
    assert_allclose(found.x, np.exp([-4, -1]), atol=1e-6)


def test_a_fault_that_is_not_about_the_bound_reaches_the_caller():
    with pytest.raises(ValueError, match="invalid literal"):
        run(lambda x: int("x"), [0.0], bounds=[(0, 1)])


def test_a_constraint_that_returns_its_jacobian_too():
    row = {"type": "ineq", "fun": lambda x: (1 - x[0] ** 2, -2 * x[0]), "jac": True}
    assert run(lambda x: (x[0] - 3) ** 2, [0.0], constraints=row).x == pytest.approx([1])
    with pytest.raises(ValueError, match=r"constraints\[0\] must return the value and its jac"):
        run(np.sum, [0.0], constraints=row | {"fun": np.sum})


def test_the_state_of_a_callback_as_from_trust_constr():
    states = []
    found = run(so.rosen, START, jac=so.rosen_der, callback=lambda x, state: states.append(state))
    assert states[-1].optimality < 1e-6 < states[0].optimality
    assert states[-1].constr_violation == 0 and 0 < states[0].nfev < found.nfev
