"""Pyomo's `ExternalGreyBoxBlock`."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from pytest import approx
from scipy.sparse import coo_matrix

import alm
import alm.interfaces.pyomo
from alm.modeling import from_pyomo
from tests.derivatives import assert_same_problem


class Tank(ExternalGreyBoxModel):
    """The equation a² + b² = c, and the output b log a."""

    def input_names(self):
        return ["a", "b", "c"]

    def equality_constraint_names(self):
        return ["balance"]

    def output_names(self):
        return ["level"]

    def set_input_values(self, values):
        self.a, self.b, self.c = values

    def set_equality_constraint_multipliers(self, values):
        (self.of_balance,) = values

    def set_output_constraint_multipliers(self, values):
        (self.of_level,) = values

    def evaluate_equality_constraints(self):
        return np.array([self.a**2 + self.b**2 - self.c])

    def evaluate_outputs(self):
        return np.array([self.b * math.log(self.a)])

    def evaluate_jacobian_equality_constraints(self):
        return coo_matrix([[2 * self.a, 2 * self.b, -1]])

    def evaluate_jacobian_outputs(self):
        return coo_matrix([[self.b / self.a, math.log(self.a), 0]])


class CurvedTank(Tank):
    def evaluate_hessian_equality_constraints(self):
        return coo_matrix(self.of_balance * np.diag([2, 2, 0]))

    def evaluate_hessian_outputs(self):
        lower = [[-self.b / self.a**2, 0, 0], [1 / self.a, 0, 0], [0, 0, 0]]
        return coo_matrix(self.of_level * np.array(lower))


def plant(box=None, inputs=(0, 1, 2), sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), initialize=dict(enumerate([1.5, 0.5, 3.0, 0.2])))
    cost = (x[0] - 2) ** 2 + (x[1] - 1) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 2
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    m.limit = pyo.Constraint(expr=x[0] * x[1] <= 0.5)
    a, b, c = (x[k] for k in inputs)
    if box is None:
        m.balance = pyo.Constraint(expr=a**2 + b**2 - c == 0)
        m.level = pyo.Constraint(expr=b * pyo.log(a) - x[3] == 0)
    else:
        m.tank = ExternalGreyBoxBlock()
        m.tank.set_external_model(box, inputs=[a, b, c], outputs=[x[3]])
    return m


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("inputs", [(0, 1, 2), (2, 0, 1), (0, 0, 2)])
def test_a_box_equals_its_formulas(inputs, fixed):
    models = plant(CurvedTank(), inputs), plant(None, inputs)
    for model in models:
        model.x[2].fixed = fixed
    assert_same_problem(pickle.loads(pickle.dumps(from_pyomo(models[0]))), from_pyomo(models[1]))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("box", [Tank, CurvedTank])
def test_the_plugin_solves_a_model_with_a_box(box, sense):
    model, plain = plant(box(), sense=sense), plant(sense=sense)
    for m in (model, plain):
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        pyo.assert_optimal_termination(pyo.SolverFactory("alm").solve(m))
    assert model.x.get_values() == approx(plain.x.get_values())
    assert model.dual[model.limit] == approx(plain.dual[plain.limit])
    rows = {"tank.balance": plain.balance, "tank.output_constraints[level]": plain.level}
    assert model.dual[model.tank] == approx({name: plain.dual[row] for name, row in rows.items()})


def test_an_exception_at_the_start_names_the_box_and_its_row():
    model = plant(Tank())
    model.x[0] = -1e6
    result = alm.solve(from_pyomo(model))
    assert result.status is alm.Status.EVALUATION_ERROR
    for part in ("tank.balance", "the grey box tank failed", "in evaluate_outputs"):
        assert part in result.message


def test_a_matrix_of_the_wrong_shape_is_reported():
    box = Tank()
    box.evaluate_jacobian_outputs = lambda: coo_matrix([[1, 2]])
    message = alm.solve(from_pyomo(plant(box))).message
    assert "evaluate_jacobian_outputs returned shape (1, 2), expected (1, 3)" in message


class Chain(ExternalGreyBoxModel):
    """Minimise Σ (u − ½)² with u[i] u[i + 1] = 1."""

    size = 60

    def input_names(self):
        return [f"u{k}" for k in range(self.size)]

    def equality_constraint_names(self):
        return [f"link{k}" for k in range(self.size - 1)]

    def finalize_block_construction(self, block):
        block.inputs[:] = 1.3

    def set_input_values(self, values):
        self.u = values

    def has_objective(self):
        return True

    def evaluate_objective(self):
        return np.sum((self.u - 0.5) ** 2)

    def evaluate_grad_objective(self, out=None):
        return 2 * (self.u - 0.5)

    def evaluate_equality_constraints(self):
        return self.u[1:] * self.u[:-1] - 1

    def evaluate_jacobian_equality_constraints(self):
        return coo_matrix((np.diag(np.roll(self.u, -1)) + np.diag(self.u[:-1], 1))[:-1])


def test_a_large_box_with_an_objective_and_no_hessian():
    m = pyo.ConcreteModel()
    m.chain = ExternalGreyBoxBlock(external_model=Chain())
    result = alm.solve(from_pyomo(m))
    assert result.success and result.x == approx(np.ones(60)) and result.f == approx(15)
    m.cost = pyo.Objective(expr=m.chain.inputs["u0"])
    with pytest.raises(ValueError, match=r"2 active objectives \(cost, chain\)"):
        from_pyomo(m)
