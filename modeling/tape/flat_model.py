"""A model as a sparse linear part and a tape, and its translation into a CasADi graph."""

from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from alm.modeling.casadi.graph import Graph, LinearPart
from alm.modeling.casadi.patterns import pattern_of
from alm.modeling.tape.operations import CONSTANT, PARAMETER, VARIABLE, Tape

FEW_NODES = 150
NODES_PER_BATCH = 8  # one vector operation costs as much as this many scalar ones


@dataclass
class FlatModel:
    """Row i is its node on the tape plus its linear terms. The objective is row −1."""

    tape: Tape = field(default_factory=Tape)
    nonlinear: dict[int, int] = field(default_factory=dict)
    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    coefficients: list[float] = field(default_factory=list)

    def graph(
        self, n: int, m: int, parameters: int, maximize: bool, compile: bool, position: Any = None
    ) -> Graph:
        """If `position` is given, this model's variable j becomes entry position[j] of x."""
        x, p = ca.SX.sym("x", n), ca.SX.sym("p", parameters)
        variables = x if position is None or not n else x.get_nz(False, position.tolist())
        objective = self.nonlinear.get(-1, self.tape.constant(0.0))
        if maximize:
            objective = self.tape.unary(ca.OP_NEG, objective)
        offset, curved = np.zeros(m), []
        for row, node in sorted(self.nonlinear.items()):
            if row >= 0 and (value := self.tape.constant_value(node)) is not None:
                offset[row] = value
            elif row >= 0:
                curved.append(row)
        outputs = [objective, *(self.nonlinear[row] for row in curved)]
        nodes = _evaluate(self.tape, variables, p, outputs)
        f, g = ca.vertsplit(nodes, [0, 1, len(curved) + 1])
        g = ca.SX(ca.Sparsity(m, 1, [0, len(curved)], curved), g) if curved else ca.SX(m, 1)
        return Graph(x, p, f, g, self.linear_part(n, offset, maximize, position), compile)

    def linear_part(self, n: int, offset: Any, maximize: bool, position: Any) -> LinearPart:
        columns = np.array(self.columns, dtype=np.int64)
        columns = columns if position is None or not n else position[columns]
        rows, m = np.array(self.rows, dtype=np.int64), offset.size
        values = np.array(self.coefficients, dtype=np.float64)
        cost = np.bincount(columns[rows < 0], values[rows < 0], n).astype(np.float64)
        kept = (rows >= 0) & (values != 0)
        matrix, slots = pattern_of(rows[kept], columns[kept], (m, n))
        slots.add(values[kept], matrix.data)
        return LinearPart(-cost if maximize else cost, matrix, offset)


def _evaluate(tape: Tape, x: Any, p: Any, outputs: list[int]) -> Any:
    """The outputs as a column, by one vector call for all nodes of an operation and a depth."""
    if len(tape.operation) < FEW_NODES:
        return _evaluate_singly(tape, x, p, outputs)
    operation, depth = np.array(tape.operation), np.array(tape.depth)
    order = np.lexsort((operation, depth))
    starts = np.flatnonzero(np.diff(operation[order]) | np.diff(depth[order])) + 1
    if operation.size < NODES_PER_BATCH * starts.size:
        return _evaluate_singly(tape, x, p, outputs)

    leaves = {CONSTANT: ca.SX(ca.DM(tape.constants)), VARIABLE: x, PARAMETER: p}
    position = np.argsort(order)
    left, right = np.array(tape.left)[order], np.array(tape.right)[order]
    nodes = ca.SX.zeros(order.size)
    edges = [0, *starts.tolist(), order.size]
    for begin, end in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        code = int(operation[order[begin]])
        if code < 0:
            batch = leaves[code].get_nz(False, left[begin:end].tolist())
        elif right[begin] < 0:
            batch = ca.SX.unary(code, nodes.get_nz(False, position[left[begin:end]].tolist()))
        else:
            a, b = (
                nodes.get_nz(False, position[side[begin:end]].tolist()) for side in (left, right)
            )
            batch = ca.SX.binary(code, a, b)
        nodes.set_nz(ca.vec(batch), False, ca.Slice(begin, end))
    return nodes.get_nz(False, position[outputs].tolist())


def _evaluate_singly(tape: Tape, x: Any, p: Any, outputs: list[int]) -> Any:
    """For small or deep tapes, whose batches would hold a node or two."""
    constants = [ca.SX(value) for value in tape.constants]
    scalars = {CONSTANT: constants, VARIABLE: _scalars(x), PARAMETER: _scalars(p)}
    nodes: list[Any] = []
    unary, binary = ca.SX.unary, ca.SX.binary
    for code, a, b in zip(tape.operation, tape.left, tape.right, strict=True):
        if code < 0:
            nodes.append(scalars[code][a])
        else:
            nodes.append(unary(code, nodes[a]) if b < 0 else binary(code, nodes[a], nodes[b]))
    return ca.vcat([nodes[i] for i in outputs])


def _scalars(vector: Any) -> Any:
    return ca.vertsplit(vector) if vector.numel() else []
