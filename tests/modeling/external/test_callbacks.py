"""Pyomo's external functions that are written in Python."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import alm
import alm.interfaces.pyomo
from alm import adapter
from alm.modeling import from_pyomo
from tests.derivatives import assert_same_problem
from tests.pyomo_models import evaluate, scalar


def value(a, kind, b):
    return (b - a**2) ** 2 * {"steep": 100, "mild": 1}[kind]


def gradient(arguments, fixed):
    a, kind, b = arguments
    weight = value(0, kind, 1)
    return [-4 * weight * a * (b - a**2), None, 2 * weight * (b - a**2)]


def hessian(arguments, fixed):
    a, kind, b = arguments
    weight = value(0, kind, 1)
    return [weight * (12 * a**2 - 4 * b), 0, 0, -4 * weight * a, 0, 2 * weight]


def together(arguments, order, fixed):
    return value(*arguments), gradient(arguments, fixed), hessian(arguments, fixed)


def valley(*callbacks, **keywords):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(3), initialize={0: -1.2, 1: 1.0, 2: 0.5})
    m.p = pyo.Param(initialize=0.25, mutable=True)
    m.f = pyo.ExternalFunction(*callbacks, **keywords) if callbacks or keywords else value
    m.cost = pyo.Objective(expr=m.f(x[0], "steep", x[1]) + (1 - x[0]) ** 2 + (x[2] - 3) ** 2)
    m.row = pyo.Constraint(expr=m.f(x[2], "mild", x[2]) + m.f(m.p, "mild", x[0] * x[1]) <= 2)
    return m


@pytest.mark.parametrize(
    "callbacks", [{"function": value, "gradient": gradient, "hessian": hessian}, {"fgh": together}]
)
def test_callbacks_equal_their_formula(callbacks):
    problem = pickle.loads(pickle.dumps(from_pyomo(valley(**callbacks))))
    assert_same_problem(problem, from_pyomo(valley()))


@pytest.mark.parametrize("inner", ["auto", "pantr", "panoc"])
@pytest.mark.parametrize("callbacks", [(value,), (value, gradient), (value, gradient, hessian)])
def test_missing_derivatives_are_estimated(callbacks, inner):
    expected = alm.solve(from_pyomo(valley()))
    result = alm.solve(from_pyomo(valley(*callbacks)), inner=inner, tol=1e-6)
    assert result.success and result.x == approx(expected.x, abs=1e-5)


def test_the_plugin_follows_a_parameter():
    solver, model, plain = pyo.SolverFactory("alm"), valley(value, gradient), valley()
    for model.p.value in (0.25, 0.5):
        plain.p = model.p.value
        pyo.assert_optimal_termination(solver.solve(model))
        pyo.SolverFactory("alm").solve(plain)
        assert model.x.get_values() == approx(plain.x.get_values())


def well(start, *derivatives):
    def depth(a):
        return a - math.log(a)

    m = scalar(lambda x: x, start=start)
    m.well = pyo.ExternalFunction(depth, *derivatives)
    m.cost.expr = m.well(m.x)
    return m


def slope(arguments, fixed):
    return [1 - 1 / arguments[0]]


@pytest.mark.parametrize("inner", ["auto", "pantr", "panoc"])
def test_an_exception_shortens_the_step(inner):
    model = well(9.0, slope, lambda a, fixed: [a[0] ** -2])
    result = alm.solve(from_pyomo(model), inner=inner)
    assert result.success and result.x == approx([1])


def test_an_exception_at_the_start_is_reported_with_its_traceback():
    result = alm.solve(from_pyomo(well(-1e6, slope)))
    assert result.status is alm.Status.EVALUATION_ERROR
    for part in ("external function well failed", "Traceback", "in depth", "ValueError"):
        assert part in result.message


def test_a_gradient_of_the_wrong_length_is_reported():
    result = alm.solve(from_pyomo(well(2.0, lambda a, fixed: [1, 2])))
    assert not result.success and "gradient has 2 entries, expected 1" in result.message


def test_a_hessian_that_raises_is_replaced_with_one_warning():
    with pytest.warns(RuntimeWarning, match="(?s)quasi-Newton.*ZeroDivisionError") as caught:
        result = alm.solve(from_pyomo(well(3.0, slope, lambda a, fixed: 1 / 0)))
    assert len(caught) == 1 and result.success and result.x == approx([1])


def test_ctrl_c_in_a_callback_ends_the_solve():
    def interrupt(arguments, fixed):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        alm.solve(from_pyomo(well(3.0, interrupt)))


def test_a_skipped_branch_is_not_called():
    m = well(-2.0, slope)
    m.cost.expr = pyo.Expr_if(m.x >= 1, m.well(m.x), m.x**2)
    f, _, slopes = evaluate(from_pyomo(m), -2.0)
    assert [f, *slopes] == [4, -4]


def test_compiling_is_declined_with_a_warning():
    with pytest.warns(RuntimeWarning, match="compile=True has no effect"):
        problem = from_pyomo(well(3.0, slope), compile=True)
    assert alm.solve(problem).x == approx([1])


def test_a_stale_hessian_is_renewed():
    """The curvature of exp changes by a factor of e^5, which a secant would only average."""
    m = scalar(lambda x: x)
    m.exp = pyo.ExternalFunction(math.exp, lambda a, fixed: [math.exp(a[0])])
    m.cost.expr = m.exp(m.x)
    oracle = adapter.functions(from_pyomo(m)).oracle(None)
    oracle.begin(none := np.zeros(0))
    for x in (5.0, 0.0):
        oracle.move_to(np.array([x]))
        assert oracle.lagrangian_hessian(none).data == approx([math.exp(x)], rel=1e-3)


def test_a_second_solve_sees_a_new_string():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("alm")
    m.phase = pyo.Param(initialize="gas", mutable=True, within=pyo.Any)
    m.x = pyo.Var()
    m.miss = pyo.ExternalFunction(lambda phase, x: (x - len(phase)) ** 2)
    m.cost = pyo.Objective(expr=m.miss(m.phase, m.x) + m.x * m.miss(m.phase, 4))
    for phase, x in (("gas", 2.5), ("liquid", 4)):
        m.phase = phase
        solver.solve(m)
        assert m.x.value == approx(x)


def test_p_acts_on_a_call_without_a_variable():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=2, mutable=True)
    m.x = pyo.Var()
    m.cube = pyo.ExternalFunction(lambda a: a**3)
    m.cost = pyo.Objective(expr=(m.x - m.cube(m.p)) ** 2)
    assert alm.solve(from_pyomo(m), p=[3]).x == approx([27])
