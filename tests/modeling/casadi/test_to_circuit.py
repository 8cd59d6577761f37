"""A CasADi graph gives the same numbers as a circuit as it does on CasADi's own machine."""

import casadi as ca
import numpy as np
import pytest

import alm
from alm import adapter
from alm._kernels.registers import Move, transcribe
from alm._kernels.tape import Op, Tape
from alm.modeling import from_casadi
from alm.modeling.casadi.graph import GraphOracle
from alm.modeling.tape.oracle import TapeOracle
from tests.derivatives import assert_same_functions

UNARY = "neg exp log sqrt sq twice inv sin cos tan asin acos atan sinh cosh tanh asinh atanh"
STEPS = "not floor ceil fabs sign"
BINARY = "add sub mul div pow constpow lt le eq ne and or fmod fmin fmax atan2"


class ByCasadi:
    def __init__(self, graph):
        self.oracle = lambda bounds: GraphOracle(graph)


def assert_as_casadi(problem, x, p):
    graph = adapter.functions(problem)
    assert isinstance(graph.oracle(None), TapeOracle)
    assert_same_functions(graph, ByCasadi(graph), np.array(p), np.array(x))


@pytest.mark.parametrize("name", f"{UNARY} {STEPS} {BINARY}".split())
def test_every_operation(name):
    x, p, code = ca.SX.sym("x", 2), ca.SX.sym("p"), getattr(ca, f"OP_{name.upper()}")
    pairs = [(x[0] * x[1], p), (2 * x[0], ca.SX(0.3))]
    if name != "constpow":
        pairs += [(x[0], x[1] / 3), (p, x[0]), (ca.SX(0.3), x[1])]
    if name in BINARY.split():
        rows = [ca.SX.binary(code, a, b) for a, b in pairs]
    else:
        rows = [ca.SX.unary(code, a) for a, _ in pairs]
    problem = from_casadi(x, ca.exp(rows[0] * x[1]), rows, p, constraint_bounds=(0, 1))
    assert_as_casadi(problem, [0.4, 0.7], [0.6])


def test_an_expanded_graph_with_constant_rows_and_unused_symbols():
    x, p = ca.MX.sym("x", 4), ca.MX.sym("p", 2)
    state = ca.MX.sym("state", 2)
    step = ca.Function("step", [state], [state + 0.1 * ca.sin(state[::-1] * state)])
    end = step.mapaccum(5)(x[:2] * p[1])[:, -1]
    rows = [end, ca.MX(1, 1), 3, x[2], p[1], end[0]]
    problem = from_casadi(x, ca.sumsqr(end), rows, p, constraint_bounds=(0, 1))
    assert_as_casadi(problem, [0.4, 0.7, 1.0, 2.0], [5.0, 0.6])


@pytest.mark.parametrize(
    "term", [lambda x: ca.if_else(x > 1, ca.sqrt(x - 1), 0), lambda x: 1e-9 * ca.erf(x)]
)
def test_other_operations_stay_with_casadi(term):
    x = ca.SX.sym("x")
    result = alm.solve(from_casadi(x, x, x**3 + term(x), x0=0.9, constraint_bounds=(0.125, None)))
    assert result.success and result.x[0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("meaning", "registers", "message"),
    [(Move.INPUT, 0, "no register 0"), (Op.SIN, 1, "2 operands"), (Op.CALL, 1, "2 operands")],
)
def test_the_kernel_checks_its_program(meaning, registers, message):
    x = ca.SX.sym("x")
    with pytest.raises(ValueError, match=message):
        transcribe(Tape(), ca.Function("f", [x], [x]), [(meaning, None)], registers)
