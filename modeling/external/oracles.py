"""Oracles for a circuit that calls external functions, and for grey boxes beside it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alm._kernels.sparse import Csr, Scatter
from alm._kernels.tape import Op
from alm._kernels.vectors import assign
from alm._typing import Vector
from alm.modeling.casadi.patterns import pattern_of, row_indices
from alm.modeling.external.box_state import BoxState
from alm.modeling.external.calls import Call, Use, explain
from alm.modeling.external.grey_box import GreyBox
from alm.modeling.tape.oracle import TapeOracle
from alm.modeling.tape.plans import CHEAP_BEYOND, Plans
from alm.oracle import Oracle


class CallingOracle(TapeOracle):
    def __init__(self, plans: Plans, uses: list[Use]) -> None:
        circuit = plans.circuit
        start, child, weight = circuit.start.array(), circuit.child.array(), circuit.weight.array()
        self.calls: dict[int, Call] = {}
        for node in np.flatnonzero(circuit.op.array() == Op.CALL).tolist():
            fixed = [not circuit.has_slope(k) for k in child[start[node] + 1 : start[node + 1]]]
            self.calls[node] = Call(uses[int(weight[start[node]])], fixed)
        self._moving = [call for node, call in self.calls.items() if node >= circuit.first_varying]
        super().__init__(plans, dict(self.calls))

    def begin(self, p: Vector) -> None:
        for call in self.calls.values():
            call.begin()
        super().begin(p)

    def failure(self) -> str | None:
        return _first_failure(self.calls.values())

    def _values(self) -> float:
        if not self._has_nodes:
            for call in self._moving:  # one that is switched off would keep its error
                call.error = None
        return super()._values()


class GreyBoxOracle(Oracle):
    """Adds the results of the boxes to the functions of another oracle."""

    def __init__(self, inner: CallingOracle, boxes: list[GreyBox]) -> None:
        super().__init__(inner.n, inner.m, inner.p.size)
        self.inner, self.boxes = inner, [BoxState(box) for box in boxes]
        self._rows = np.concatenate([box.rows for box in boxes]) % (self.m + 1)  # f comes last
        self._slopes: list[Vector] = []
        self._has_hessian = False
        self._to_hessian: Scatter | None = None
        self._weights = np.zeros(self.m)
        rows, columns = _joined(
            (box.box.rows[box.slope_entries[0]], box.box.inputs[box.slope_entries[1]])
            for box in self.boxes
        )
        self._of_f, self._of_g = (columns < self.n) & (rows < 0), (columns < self.n) & (rows >= 0)
        self._to_gradient = Scatter(columns[self._of_f], self.n)
        inner.prepare("derivatives")
        self.jacobian, self._to_jacobian = _widened(
            inner.jacobian, rows[self._of_g], columns[self._of_g]
        )
        self.has_hessian_product = self.hessian_cost() <= 1

    def affine_rows(self) -> NDArray[np.bool_]:
        affine = self.inner.affine_rows()
        affine[self._rows[self._rows < self.m]] = False
        return affine

    def hessian_cost(self) -> float:
        entries = sum(box.curvature_entries[0].size for box in self.boxes)
        return self.inner.hessian_cost() + float(entries) / CHEAP_BEYOND

    def failure(self) -> str | None:
        return self.inner.failure() or _first_failure(self.boxes)

    def prepare(self, *needs: str) -> None:
        if "hessian" not in needs or self._to_hessian is not None:
            return
        self.inner.prepare("hessian")
        i, j = _joined(box.curvature_entries for box in self.boxes)
        a, b = _joined(
            tuple(box.box.inputs[side] for side in box.curvature_entries) for box in self.boxes
        )
        self._of_x = (a < self.n) & (b < self.n)
        self._counts = (1.0 + ((a == b) & (i != j)))[self._of_x]  # one variable may be two inputs
        lower = np.maximum(a, b)[self._of_x], np.minimum(a, b)[self._of_x]
        self.hessian, self._to_hessian = _widened(self.inner.hessian, *lower)

    def begin(self, p: Vector) -> None:
        super().begin(p)
        self.inner.begin(p)
        self._has_hessian = False
        for box in self.boxes:
            box.begin()

    def move_to(self, x: Vector) -> None:
        if assign(self.x, x):
            self._has_values = self._has_derivatives = self._has_hessian = False
        self.inner.move_to(x)

    def _inputs(self) -> list[tuple[BoxState, Vector]]:
        both = np.concatenate((self.x, self.p))
        return [(box, both[box.box.inputs]) for box in self.boxes]

    def _values(self) -> float:
        f, results = self.inner.values(), [box.values(u) for box, u in self._inputs()]
        added = np.bincount(self._rows, np.concatenate(results), self.m + 1)
        np.add(self.inner.g, added[:-1], out=self.g)
        return f + float(added[-1])

    def _derivatives(self) -> None:
        self.inner.derivatives()
        self._slopes = [box.slopes(u) for box, u in self._inputs()]
        slopes = np.concatenate(self._slopes)
        assign(self.gradient, self.inner.gradient)
        self._to_gradient.add(slopes[self._of_f], self.gradient)
        _fill(self.jacobian, self._to_jacobian, self.inner.jacobian, slopes[self._of_g])

    def _lagrangian_gradient(self, y: Vector, out: Vector) -> None:
        self.derivatives()
        self.lagrangian_gradient(y, out)

    def _hessian(self, y: Vector) -> None:
        self.prepare("hessian")
        assert self._to_hessian is not None
        self.derivatives()
        weights = np.append(y, 1.0)
        found = [
            box.curvatures(u, slopes, weights[box.box.rows])
            for (box, u), slopes in zip(self._inputs(), self._slopes, strict=True)
        ]
        values = np.concatenate(found)[self._of_x] * self._counts
        _fill(self.hessian, self._to_hessian, self.inner.lagrangian_hessian(y), values)
        self._has_hessian = False  # the caller may change the values

    def _hessian_product(self, y: Vector, weights: Vector, v: Vector, out: Vector) -> None:
        if assign(self._weights, y) or not self._has_hessian:
            self._hessian(y)
            self._has_hessian = True
        self.stored_product(weights, v, out)


def _first_failure(parts: Iterable[Call | BoxState]) -> str | None:
    return next((explain(part.name, part.error) for part in parts if part.error is not None), None)


def _joined(pairs: Iterable[Any]) -> list[Any]:
    return [np.concatenate(side) for side in zip(*pairs, strict=True)]


def _widened(matrix: Csr, rows: Any, columns: Any) -> tuple[Csr, Scatter]:
    entries = np.concatenate((row_indices(matrix), rows)), np.concatenate((matrix.indices, columns))
    return pattern_of(*entries, (matrix.rows, matrix.columns))


def _fill(wide: Csr, scatter: Scatter, narrow: Csr, values: Vector) -> None:
    wide.data.fill(0.0)
    scatter.add(np.concatenate((narrow.data, values)), wide.data)
