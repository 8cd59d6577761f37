"""A circuit's own derivatives equal those that CasADi finds for its graph."""

import math
import pickle

import numpy as np
import pytest
from pytest import approx

from alm._kernels.chain_rule import plan_hessian
from alm._kernels.circuit import Circuit
from alm._kernels.tape import Op, Tape
from alm.modeling.casadi.from_circuit import graph_of
from alm.modeling.tape import plans
from alm.modeling.tape.branches import Conditionals
from alm.modeling.tape.functions import TapeFunctions
from tests.derivatives import assert_same_functions

N, P = 12, np.array([0.5, 0.8])
OPERATIONS = [op for op in Op if op >= Op.MUL]


def graph(functions):
    return graph_of(functions.plans.circuit, compile=False)


def applied(tape, op, a, b):
    """Both operands are first brought into (0.1, 0.9), where every operation is defined."""
    a, b = (tape.sum([tape.apply(Op.SIN, k), tape.constant(1.0)], [0.4, 0.5]) for k in (a, b))
    if op == Op.ACOSH:
        a = tape.sum([a, tape.constant(1.0)])
    return tape.apply(op, a) if Op.NOT <= op <= Op.NEG else tape.apply(op, a, b)


def random_functions(rng, size, m):
    """Operands are drawn from all earlier nodes, so that many are shared or occur twice."""
    tape, conditional = Tape(), Conditionals()
    nodes = [*map(tape.variable, range(N)), *map(tape.parameter, range(2)), tape.constant(0.7)]

    def some(count):
        return [nodes[int(len(nodes) * u**3)] for u in rng.random(count)]

    for kind in rng.random(size):
        if kind < 0.3:
            count = rng.integers(1, 9)
            nodes.append(tape.sum(some(count), rng.choice([1, -1, 0.3, -0.5], count).tolist()))
        elif kind < 0.5:
            nodes.append(tape.apply(Op.MUL, *some(2)))
        elif kind < 0.52:
            nodes.append(conditional(tape, tape.apply(Op.LT, *some(2)), *some(2)))
        else:
            nodes.append(applied(tape, OPERATIONS[rng.integers(len(OPERATIONS))], *some(2)))
    for node in nodes:
        tape.add_term(rng.integers(-1, m), node, rng.normal())
    return TapeFunctions(Circuit(tape, N, m, 2, rng.random() < 0.5, rng.permutation(N).tolist()))


@pytest.mark.parametrize("op", OPERATIONS, ids=lambda op: op.name)
def test_every_operation(op):
    tape = Tape()
    x, y, p = tape.variable(0), tape.variable(1), tape.parameter(0)
    for row, operands in enumerate([(x, y), (y, x), (x, p), (p, y)], -1):
        tape.add_term(row, tape.apply(Op.EXP, applied(tape, op, *operands)), 1.0)
    functions = TapeFunctions(Circuit(tape, 2, 3, 2, False, None))
    assert_same_functions(functions, graph(functions), P, np.array([0.3, -1.1]))


@pytest.mark.parametrize("way", ["pushing", "direct", "sweeps"])
@pytest.mark.parametrize(("size", "m"), [(8, 0), (30, 3), (200, 40), (3000, 500)])
def test_random_circuits(size, m, way, monkeypatch):
    monkeypatch.setattr(
        plans, "plan_hessian", lambda c, limit, _: plan_hessian(c, limit, way == "direct")
    )
    if way == "sweeps":  # no matrix is so quick that products use it
        monkeypatch.setattr(plans, "QUICK_PER_EDGE", 0)
    for seed in range(1 + 400 // size):
        rng = np.random.default_rng(seed)
        functions = pickle.loads(pickle.dumps(random_functions(rng, size, m)))
        assert_same_functions(functions, graph(functions), P, rng.uniform(-1, 1, N), 1e-9)


def test_a_sum_that_doubles_itself_is_not_multiplied_out():
    tape = Tape()
    node = tape.apply(Op.SIN, tape.variable(0))
    for _ in range(600):
        node = tape.sum([node, node])
    tape.add_term(-1, node, 1.0)
    oracle = TapeFunctions(Circuit(tape, 1, 0, 0, False, None)).oracle(None)
    oracle.begin(np.zeros(0))
    oracle.move_to(np.ones(1))
    assert oracle.lagrangian_hessian(np.zeros(0)).data == approx([-(2.0**600) * math.sin(1)])


def test_a_dense_hessian_is_not_cheap_but_has_products():
    n, tape = 20_000, Tape()
    tape.add_term(-1, tape.apply(Op.SQ, tape.sum([*map(tape.variable, range(n))])), 1.0)
    oracle = TapeFunctions(Circuit(tape, n, 0, 0, False, None)).oracle(None)
    oracle.begin(none := np.zeros(0))
    oracle.hessian_product(none, none, np.ones(n), product := np.zeros(n))
    assert oracle.hessian_cost() > 1 and set(product) == {2 * n}


def test_affine_rows():
    tape = Tape()
    x, y, p = tape.variable(0), tape.variable(1), tape.apply(Op.EXP, tape.parameter(0))
    affine = [x, p, tape.apply(Op.MUL, p, tape.sum([x, y])), tape.apply(Op.DIV, x, p)]
    others = [tape.apply(Op.MUL, x, y), tape.apply(Op.DIV, p, x), tape.apply(Op.FLOOR, x)]
    others += [tape.apply(Op.FABS, x), tape.apply(Op.IF_ELSE_ZERO, x, y)]
    for row, node in enumerate(affine + others):
        tape.add_term(row, node, 2.0)
    oracle = TapeFunctions(Circuit(tape, 2, 9, 1, False, None)).oracle(None)
    assert oracle.affine_rows().tolist() == [True] * 4 + [False] * 5
