"""Split a flat model into terms, and find the few shapes that a large model repeats.

Each shape is differentiated once and evaluated on all its terms together. That spares the graph
of the whole model, whose derivatives take longer to build than the solve.
"""

from typing import Any

import casadi as ca
import numpy as np

from alm._typing import Box, Vector
from alm.modeling.casadi.graph import BUILDING, Graph
from alm.modeling.tape.element_oracle import ElementOracle, Shape
from alm.modeling.tape.flat_model import FlatModel
from alm.modeling.tape.operations import CONSTANT, PARAMETER, VARIABLE, Tape
from alm.oracle import Functions, Oracle

# Set-up work, counted in nodes of a whole graph.
SHAPE_COST, SHAPE_NODE_COST = 250, 10
# Shared subexpressions are repeated in each term, up to this many times the tape.
MAX_EXPANSION = 20
MAX_WIDTH = 200  # variables in one term; a wider one may have a Hessian too dense to build
MAX_HESSIAN_ENTRIES = 3e7


class Elements(Functions):
    def __init__(self, model: FlatModel, arguments: tuple[Any, ...], shapes: list[Shape]) -> None:
        self.model, self.arguments, self.shapes = model, arguments, shapes
        self.n, self.m, self.parameters, maximize, _, position = arguments
        self.linear = model.linear_part(self.n, np.zeros(self.m), maximize, position)

    def oracle(self, problem_bounds: Box) -> Oracle:
        return ElementOracle(self.n, self.parameters, self.linear, self.shapes)

    def graph(self) -> Graph:
        return self.model.graph(*self.arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return functions_of, (self.model, *self.arguments)


def functions_of(
    model: FlatModel,
    n: int,
    m: int,
    parameters: int,
    maximize: bool,
    compile: bool,
    position: Any = None,
) -> Functions:
    """Shapes if the model repeats itself enough, and else its graph. See `FlatModel.graph`."""
    arguments = (n, m, parameters, maximize, compile, position)
    with BUILDING:
        shapes = None if compile else _shapes(model, maximize, position)
        return model.graph(*arguments) if shapes is None else Elements(model, arguments, shapes)


def _shapes(model: FlatModel, maximize: bool, position: Any) -> list[Shape] | None:
    tape, budget = model.tape, len(model.tape.operation) + len(model.nonlinear)
    if budget < 2 * SHAPE_COST:
        return None
    if (terms := _terms(model, maximize, MAX_EXPANSION * budget)) is None:
        return None
    nodes, rows, weights = np.array(terms[0], dtype=np.intp), np.array(terms[1]), np.array(terms[2])
    labels = np.array(_labels(tape), dtype=np.int64)[nodes] + (rows >= 0) * 2**40  # objective first
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if order.size else []
    spare = (budget - SHAPE_COST * len(groups)) // SHAPE_NODE_COST
    columns = [np.array(part) for part in (tape.operation, tape.left, tape.right, tape.constants)]
    shapes = []
    for group in groups:
        shape = _trace(columns, nodes[group], rows[group], weights[group], spare)
        if shape is None or shape.variables.shape[1] > MAX_WIDTH:
            return None
        if position is not None:
            shape.variables = position[shape.variables]
        shapes.append(shape)
        spare -= shape.size
    work = sum(shape.size * shape.rows.size for shape in shapes)
    entries = sum(shape.variables.size * shape.variables.shape[1] / 2 for shape in shapes)
    return shapes if work <= MAX_EXPANSION * budget and entries <= MAX_HESSIAN_ENTRIES else None


def _terms(
    model: FlatModel, maximize: bool, limit: int
) -> tuple[list[int], list[int], list[float]] | None:
    """The nodes, rows and weights that remain when sums and constant factors are taken apart."""
    tape = model.tape
    operation, left, right, constants = tape.operation, tape.left, tape.right, tape.constants
    add, subtract, negate, multiply = ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_MUL
    nodes, rows, weights = [], [], []
    for row, root in model.nonlinear.items():
        node, weight = root, -1.0 if maximize and row < 0 else 1.0
        later: list[tuple[int, float]] = []
        while True:
            if (limit := limit - 1) < 0:
                return None
            code = operation[node]
            if code == add or code == subtract:  # noqa: SIM109 - faster, and run for every term
                later.append((right[node], weight if code == add else -weight))
                node = left[node]
            elif code == negate:
                node, weight = left[node], -weight
            elif code == multiply and operation[left[node]] == CONSTANT:
                node, weight = right[node], weight * constants[left[left[node]]]
            elif code == multiply and operation[right[node]] == CONSTANT:
                node, weight = left[node], weight * constants[left[right[node]]]
            else:
                if weight != 0 and (code != CONSTANT or constants[left[node]] != 0):
                    nodes.append(node)
                    rows.append(row)
                    weights.append(weight)
                if not later:
                    break
                node, weight = later.pop()
    return nodes, rows, weights


def _labels(tape: Tape) -> list[int]:
    """A number for each node, the same for trees that differ only in their leaves."""
    labels: list[int] = []
    known: dict[tuple[int, int, int], int] = {}
    power = ca.OP_POW
    for code, a, b in zip(tape.operation, tape.left, tape.right, strict=True):
        if code < 0:
            labels.append(-code)
            continue
        second = 0 if b < 0 else labels[b]
        if code == power and second == -CONSTANT and tape.constants[tape.left[b]] in range(-9, 10):
            second = -b - 1  # a small whole exponent belongs to the shape: it becomes products
        labels.append(known.setdefault((code, labels[a], second), len(known) + 4))
    return labels


def _trace(columns: list[Any], roots: Any, rows: Any, weights: Vector, limit: int) -> Shape | None:
    """Walk all the trees of a shape in step. A node that they all share stays shared."""
    operation, left, right, constants = columns
    symbols: dict[int, list[Any]] = {VARIABLE: [], CONSTANT: [], PARAMETER: []}
    data: dict[int, list[Any]] = {VARIABLE: [], CONSTANT: [], PARAMETER: []}

    def leaf(kind: int, values: Any) -> Any:
        if kind == CONSTANT and (values == values[0]).all():
            return ca.SX(float(values[0]))
        data[kind].append(values)
        symbols[kind].append(ca.SX.sym("leaf"))
        return symbols[kind][-1]

    done: dict[bytes, Any] = {}
    stack = [roots]
    while stack:
        nodes = stack[-1]
        code, key = int(operation[nodes[0]]), nodes.tobytes()
        if len(done) + len(stack) > limit:
            return None
        if code < 0 and key not in done:
            done[key] = leaf(code, constants[left[nodes]] if code == CONSTANT else left[nodes])
        if key in done:
            stack.pop()
            continue
        operands = [left[nodes], right[nodes]] if right[nodes[0]] >= 0 else [left[nodes]]
        built = [done.get(operand.tobytes()) for operand in operands]
        if missing := [o for o, value in zip(operands, built, strict=True) if value is None]:
            stack += missing
        else:
            done[key] = (ca.SX.unary if len(built) == 1 else ca.SX.binary)(code, *built)
    expression = leaf(CONSTANT, weights) * done[roots.tobytes()]
    variables, values, parameters = [
        np.array(data[kind], dtype=float if kind == CONSTANT else np.intp).reshape(-1, roots.size).T
        for kind in data
    ]
    inputs = [ca.vcat(found) if found else ca.SX(0, 1) for found in symbols.values()]
    return Shape(rows, variables, values, parameters, inputs, expression, len(done))
