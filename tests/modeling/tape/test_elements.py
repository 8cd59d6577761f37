"""A model evaluated shape by shape equals its graph."""

import pickle

import casadi as ca
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from alm.modeling.casadi.graph import Graph
from alm.modeling.tape.branches import conditional
from alm.modeling.tape.elements import Elements, functions_of
from alm.modeling.tape.flat_model import FlatModel

N, M = 40, 300


def repetitive_model(rng):
    """Random variables in each term, so that some terms hold one variable twice."""
    model = FlatModel()
    tape = model.tape

    def term():
        a, b, c = (tape.variable(j) for j in rng.integers(N, size=3).tolist())
        shared = tape.binary(ca.OP_MUL, a, tape.binary(ca.OP_ADD, b, tape.constant(rng.normal())))
        parts = [
            tape.binary(
                ca.OP_MUL, tape.unary(ca.OP_SIN, shared), tape.parameter(int(rng.integers(2)))
            ),
            tape.scaled(
                rng.normal(), tape.power(tape.binary(ca.OP_SUB, shared, c), tape.constant(3))
            ),
            tape.unary(ca.OP_NEG, conditional(tape, tape.binary(ca.OP_LT, c, a), shared, c)),
        ]
        return tape.binary(ca.OP_SUB, tape.sum(parts), tape.constant(rng.normal()))

    model.nonlinear = {row: term() for row in range(M - 20)}
    model.nonlinear[-1] = tape.sum([term() for _ in range(100)])
    model.nonlinear[M - 1] = tape.unary(ca.OP_EXP, tape.variable(0))  # a shape with one term
    model.rows, model.columns = (
        rng.integers(-1, M, 500).tolist(),
        rng.integers(N, size=500).tolist(),
    )
    model.coefficients = rng.normal(size=500).tolist()
    return model


def everything(functions, x, y, v):
    oracle = functions.oracle(None)
    oracle.begin(np.array([0.5, -2.0]))
    oracle.move_to(x)
    gradient, product = np.zeros((2, N))
    oracle.lagrangian_gradient(y, gradient)
    oracle.hessian_product(y, y**2, v, product)
    oracle.derivatives()
    matrices = [
        scipy.sparse.csr_array((a.data, a.indices, a.indptr), (a.rows, a.columns)).toarray()
        for a in (oracle.jacobian, oracle.lagrangian_hessian(y))
    ]
    return [oracle.values(), oracle.g, oracle.gradient, gradient, product, *matrices]


@pytest.mark.parametrize("maximize", [False, True])
def test_shapes_give_the_values_and_derivatives_of_the_graph(maximize):
    rng = np.random.default_rng(0)
    arguments = (N, M, 2, maximize, False, rng.permutation(N))
    elements = pickle.loads(pickle.dumps(functions_of(repetitive_model(rng), *arguments)))
    assert isinstance(elements, Elements) and len(elements.shapes) < 12
    point = rng.normal(size=N), rng.normal(size=M), rng.normal(size=N)
    both = everything(elements, *point), everything(elements.graph(), *point)
    for found, expected in zip(*both, strict=True):
        assert_allclose(found, expected, rtol=1e-11, atol=1e-10)


def test_a_sum_that_doubles_itself_is_not_multiplied_out():
    model = FlatModel()
    node = model.tape.variable(0)
    for _ in range(600):
        node = model.tape.binary(ca.OP_ADD, node, node)
    model.nonlinear[-1] = node
    assert isinstance(functions_of(model, 1, 0, 0, False, False), Graph)
