"""Translate a circuit into a CasADi graph, which can be compiled or handed to IPOPT."""

import itertools
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse

from alm._kernels.circuit import Circuit
from alm._kernels.sparse import Csr
from alm._kernels.tape import Op
from alm.modeling.casadi.graph import BUILDING, Graph, LinearPart

EDGES_PER_BATCH = 16  # one vector operation costs as much as this many scalar ones
_CODES = {op.value: getattr(ca, f"OP_{op.name}") for op in Op if op >= Op.MUL}


def graph_of(circuit: Circuit, compile: bool) -> Graph:
    n, m, one = circuit.n, circuit.m, circuit.one
    parts = circuit.weight.array(), circuit.child.array(), circuit.start.array()
    edges = scipy.sparse.csr_array(parts, (circuit.nodes, circuit.nodes))
    outputs = edges[circuit.first_output :].tocoo()
    row, node, weight = outputs.row, outputs.col, outputs.data

    def part(kept: Any, columns: int) -> Any:
        entries = weight[kept], (row[kept], node[kept])
        return scipy.sparse.coo_array(entries, (m + 1, columns)).tocsr()  # adds up repeated ones

    is_offset = (node == one) & (row < m)
    slopes, rest = part(node < n, n), part((node >= n) & ~is_offset, circuit.nodes)
    offset, rows = np.bincount(row[is_offset], weight[is_offset], m).astype(float), slopes[:m]
    matrix = Csr(n, rows.indptr, rows.indices, rows.data)
    linear = LinearPart(slopes[[m]].toarray().ravel(), matrix, offset)
    with BUILDING:
        x, p = ca.SX.sym("x", n), ca.SX.sym("p", one - n)
        values = _sums(rest, _nodes(circuit, edges, ca.vertcat(x, p, 1)))
        g, f = ca.vertsplit(values, [0, m, m + 1])
        return Graph(x, p, ca.densify(f), g, linear, compile)


def _nodes(circuit: Circuit, edges: Any, leaves: Any) -> Any:
    """All but the outputs as a column, by one vector call for each operation at each depth."""
    op, depth = circuit.op.array(), circuit.depths()
    inner = np.arange(circuit.one + 1, circuit.first_output)
    inner = inner[np.lexsort((op[inner], depth[inner]))]
    batches = np.split(inner, np.flatnonzero(np.diff(op[inner]) | np.diff(depth[inner])) + 1)
    if edges.indptr[circuit.first_output] < EDGES_PER_BATCH * len(batches):
        return _nodes_singly(op[: circuit.first_output].tolist(), edges, ca.vertsplit(leaves))
    nodes = ca.vertcat(leaves, ca.SX.zeros(inner.size))
    for batch in batches:
        code, first = op[batch[0]], edges.indptr[batch]
        if code == Op.SUM:
            values = ca.densify(_sums(edges[batch], nodes))
        else:
            count = edges.indptr[batch[0] + 1] - first[0]
            sides = [nodes.get_nz(False, edges.indices[first + k].tolist()) for k in range(count)]
            values = _applied(code, [ca.vec(side) for side in sides])
        nodes.set_nz(values, False, batch.tolist())
    return nodes


def _nodes_singly(ops: list[int], edges: Any, nodes: list[Any]) -> Any:
    """For small or deep circuits, whose batches would hold a node or two."""
    children, weights, starts = edges.indices.tolist(), edges.data.tolist(), edges.indptr.tolist()
    spans = itertools.pairwise(starts[len(nodes) :])
    for op, (first, last) in zip(ops[len(nodes) :], spans, strict=False):
        operands = [nodes[k] for k in children[first:last]]
        if op == Op.SUM:
            terms = zip(weights[first:last], operands, strict=True)
            nodes.append(sum((a if w == 1 else w * a for w, a in terms), ca.SX(0)))
        else:
            nodes.append(_applied(op, operands))
    return ca.vcat(nodes)


def _applied(op: int, operands: list[Any]) -> Any:
    return (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(_CODES[op], *operands)


def _sums(weights: Any, nodes: Any) -> Any:
    """weights @ nodes, with each row's terms in their order. An empty row is a structural zero."""
    rows, count = weights.shape[0], weights.nnz
    if not count:
        return ca.SX(rows, 1)
    row = np.repeat(np.arange(rows), np.diff(weights.indptr))
    pattern = ca.Sparsity(rows, count, list(range(count + 1)), row.tolist())
    terms = ca.vec(nodes.get_nz(False, weights.indices.tolist()))
    return ca.mtimes(ca.SX(ca.DM(pattern, ca.DM(weights.data))), terms)
