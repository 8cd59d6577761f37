"""Sensitivities by component, and Pyomo's tools that expect them from sIPOPT."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.sensitivity_toolbox.sens import get_dfds_dcds, get_dsdp, sensitivity_calculation
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx

import alm.interfaces.pyomo  # noqa: F401
from alm.interfaces import replace_ipopt


def plant(sense=pyo.minimize):
    """Parameters sit in the objective, in a row, in the side of a row and in a variable's bound."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(["target", "radius", "cap", "unused"], initialize=1.2, mutable=True)
    m.weight = pyo.Var(initialize=0.7)
    m.weight.fix()
    m.x = pyo.Var(range(4), initialize=0.5)
    m.x[2].setub(m.p["cap"] ** 2 / 4)
    cost = (m.x[0] - m.p["target"]) ** 2 + (m.x[1] - 2) ** 2 + (m.x[2] - 3) ** 2 + m.x[3] ** 2
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    m.rows = pyo.ConstraintList()
    m.rows.add(m.x[0] ** 2 + m.weight * m.x[1] ** 2 <= m.p["radius"] ** 2)
    m.rows.add(m.x[3] + m.x[2] * m.x[0] == m.p["target"] / 3)
    m.rows.add((m.p["cap"] / 10, m.x[3] + m.x[0], 9))
    m.power = pyo.Expression(expr=m.weight * m.x[0] * pyo.exp(m.x[2]))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
def test_derivatives_agree_with_differences(factory, sense):
    m, solver, step = plant(sense), factory("alm"), 1e-5
    solver.solve(m)
    s, of, by = solver.sensitivity(), [m.x, m.cost, m.power, m.weight], [m.p, m.weight]
    found = np.vstack((s.derivative(of, by), s.dual_derivative(m.rows, by)))
    assert s.derivative(m.x[2], m.p["cap"]) == approx(0.6)
    assert s.derivative(m.x, m.weight).shape == s.derivative(m.cost, m.p).shape == (4,)

    def solution(item, value):
        item.set_value(value)
        pyo.SolverFactory("alm").solve(m, options={"tol": 1e-13})
        values = map(pyo.value, [*m.x.values(), *of[1:]])
        return np.array([*values, *(m.dual[row] for row in m.rows.values())])

    for column, item in zip(found.T, [*m.p.values(), m.weight], strict=True):
        value = item.value
        expected = (solution(item, value + step) - solution(item, value - step)) / (2 * step)
        item.set_value(value)
        assert column == approx(expected, abs=1e-6)


def test_mistakes_name_the_component():
    m, solver = plant(), pyo.SolverFactory("alm")
    m.constant = pyo.Param(initialize=1)
    with pytest.raises(ValueError, match="solve a model with this solver first"):
        solver.sensitivity()
    solver.solve(m)
    s = solver.sensitivity()
    for by in (m.constant, m.x[0]):
        with pytest.raises(ValueError, match=r"by (constant|x\[0\]): it must be a Param"):
            s.derivative(m.x, by)
    with pytest.raises(TypeError, match=r"rows\[1\] has no value"):
        s.derivative(m.rows, m.weight)
    with pytest.raises(ValueError, match="cost is not one of the active constraints"):
        s.dual_derivative(m.cost, m.weight)
    with pytest.raises(ValueError, match="weight is not one of the free variables"):
        s.inverse_reduced_hessian(m.weight)


def test_a_weakly_active_bound_is_named():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("alm")
    m.flow, m.demand = pyo.Var(bounds=(0, None)), pyo.Param(initialize=0, mutable=True)
    m.cost = pyo.Objective(expr=(m.flow - m.demand) ** 2)
    solver.solve(m)
    with pytest.raises(ValueError, match=r"no derivative by demand. Weakly active.*: flow"):
        solver.sensitivity().derivative(m.flow, m.demand)


def projection():
    """The projection of (p, 0) on x + y = 1 is ((1 + p) / 2, (1 − p) / 2), with the dual 1 − p."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.p = pyo.Var(), pyo.Var(), pyo.Param(initialize=2, mutable=True)
    m.new = pyo.Param(initialize=3)
    m.cost = pyo.Objective(expr=(m.x - m.p) ** 2 + m.y**2)
    m.line = pyo.Constraint(expr=m.x + m.y == 1)
    return m


def test_sipopt():
    m = projection()
    with replace_ipopt():
        solved = sensitivity_calculation("sipopt", m, [m.p], [m.new])
    assert (solved.x.value, solved.y.value) == approx((1.5, -0.5))
    assert [solved.sens_sol_state_1[v] for v in (solved.x, solved.y)] == approx([2, -1])
    duals = [v for item, v in solved.sens_sol_state_1.items() if item.ctype is pyo.Constraint]
    assert duals[0] == approx(-2)


def test_the_reduced_hessian_that_parmest_asks_for():
    from pyomo.contrib.interior_point import inverse_reduced_hessian as module

    m = pyo.ConcreteModel()
    m.x, m.y, m.held = pyo.Var([1, 2]), pyo.Var(), pyo.Var(bounds=(0, None))
    m.cost = pyo.Objective(expr=m.x[1] ** 2 + m.y**2 + m.held)
    m.link = pyo.Constraint(expr=m.x[2] == 3 * m.y + m.held)
    with replace_ipopt():
        _, inverse = module.inv_reduced_hessian_barrier(m, [m.x])
        with pytest.raises(ValueError, match="held ends near its bound"):
            module.inv_reduced_hessian_barrier(m, [m.held])
    assert inverse == approx(np.diag([0.5, 4.5]))


def test_k_aug_and_dot_sens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    m = projection()
    with replace_ipopt():
        moved = sensitivity_calculation("k_aug", m, [m.p], [m.new])
        slopes, names = get_dsdp(m, ["p"], {"p": 2})
        m.x.fix(3)
        m.z = pyo.Var(bounds=(2, 2))
        m.cost.expr += m.z**2
        m.line.set_value(m.x + m.y + 4 * m.z == 1)
        gradient, jacobian, columns, *_ = get_dfds_dcds(m, ["z"])
        with pytest.raises(ValueError, match=r"the options dsdp_mode, print_kkt.*compute_inv"):
            pyo.SolverFactory("k_aug").solve(m, options={"compute_inv": ""})
    assert (moved.x.value, moved.y.value) == approx((2, -1))
    assert dict(zip(names, slopes.toarray()[0], strict=True)) == approx({"x": 0.5, "y": -0.5})
    assert dict(zip(columns, gradient, strict=True)) == approx({"y": -20, "z": 4})
    assert dict(zip(columns, jacobian.toarray()[0], strict=True)) == approx({"y": 1, "z": 4})
    assert not list(tmp_path.iterdir())


def test_k_aug_moves_a_parameter_that_equal_bounds_pin():
    m = projection()
    m.copy = pyo.Var(bounds=(2, 2))
    m.same = pyo.Constraint(expr=m.copy == m.p)
    m.cost.expr = (m.x - m.copy) ** 2 + m.y**2
    with replace_ipopt():
        moved = sensitivity_calculation("k_aug", m, [m.p], [m.new])
    assert (moved.x.value, moved.copy.value) == approx((2, 3)) and moved.copy.bounds == (2, 2)


def test_a_collocation_leaves_only_its_first_input_undetermined():
    """The least ∫u² that takes x' = u from 0 to the goal in unit time has u = goal."""
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("alm")
    m.t, m.goal = ContinuousSet(bounds=(0, 1)), pyo.Param(initialize=2, mutable=True)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=4, ncp=1)
    m.x[0].fix(0)
    m.end = pyo.Constraint(expr=m.x[1] == m.goal)
    m.cost = pyo.Objective(expr=sum(m.u[t] ** 2 for t in m.t if t) / 4)
    solver.solve(m)
    s = solver.sensitivity()
    assert s.derivative([m.x, m.u[1], m.cost], m.goal) == approx([*m.t, 1, 4])
    for of in (m.u, 2 * m.u[0] + m.x[1]):
        with pytest.raises(ValueError, match=r"singular.* a move of u\[0\]$"):
            s.derivative(of, m.goal)


def target():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=2.0, mutable=True)
    m.x = pyo.Var(initialize=1)
    m.cube = pyo.ExternalFunction(lambda a: a**3)
    m.cost = pyo.Objective(expr=(m.x - m.p) ** 2)
    return m


def solved(m, **arguments):
    solver = pyo.SolverFactory("alm")
    solver.solve(m, **arguments)
    return solver.sensitivity()


def test_a_parameter_acts_through_an_external_function():
    m = target()
    m.cost.expr = (m.x - m.cube(m.p) - m.cube(1)) ** 2
    assert solved(m).derivative(m.x, m.p) == approx(12)
    assert m.x.value == approx(9)


@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (lambda m, v: pyo.tanh(v), 1 - np.tanh(2) ** 2),
        (lambda m, v: pyo.asinh(v), 5**-0.5),
        (lambda m, v: pyo.Expr_if(v >= 1, v**2 / 4, 0), 1),
        (lambda m, v: m.cube(v) / 12, 1),
        (lambda m, v: (v - 3) ** 2 * pyo.units.m, -2),
    ],
)
def test_expressions_and_bounds_may_hold_any_function(function, slope):
    m = target()
    assert solved(m).derivative(function(m, m.x) + function(m, m.p), m.p) == approx(2 * slope)
    m.cap = pyo.Constraint(expr=m.x <= function(m, m.p))
    assert solved(m).derivative(m.x, m.p) == approx(slope)


def test_expressions_are_differentiated_at_the_solution_even_if_it_is_not_loaded():
    m = target()
    m.unused = pyo.Var()
    s = solved(m, load_solutions=False)
    m.p = 7
    assert s.derivative([m.x**2, m.p * m.x, m.unused], m.p) == approx([4, 4, 0])


def test_a_bound_is_differentiated_as_it_was_in_the_solve():
    m = target()
    m.cap = pyo.Param(initialize=1.0, mutable=True)
    m.x.setub(m.cap**2)
    s = solved(m)
    m.cap = 5
    assert s.derivative(m.x, m.cap) == approx(2)


def test_a_bound_without_a_derivative_matters_only_if_it_is_active():
    m = target()
    m.q = pyo.Param(initialize=0, mutable=True)
    m.x.setub(3 + pyo.sqrt(m.q))
    assert solved(m).derivative(m.x, [m.p, m.q]) == approx([1, 0])
    m.p = 4
    with pytest.raises(ValueError, match="active bound of x has no derivative by q"):
        solved(m).derivative(m.x, m.q)
