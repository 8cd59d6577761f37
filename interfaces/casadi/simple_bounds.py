"""Rows of the form a(p)·xⱼ + b(p), solved as bounds on xⱼ."""

import dataclasses
from typing import Any

import casadi as ca
import numpy as np

from alm._typing import Box, Vector
from alm._validation import INFINITE_BOUND
from alm.modeling.casadi.graph import Graph
from alm.result import Result
from alm.solver import Solver

ROUND_OFF = 1e-10  # a row that differs more from its affine form is not affine


class SimpleBounds:
    """The rows stay in the problem without their bounds, so g and y keep their layout."""

    def __init__(self, graph: Graph) -> None:
        x, g = graph.x, ca.densify(graph.g)
        pattern = ca.jacobian_sparsity(g, x).T
        starts, variables = (np.array(v, dtype=int) for v in (pattern.colind(), pattern.row()))
        self.rows = np.flatnonzero(np.diff(starts) == 1)
        if self.rows.size:
            self.rows = self.rows[~np.array(ca.which_depends(g[self.rows.tolist()], x, 2, True))]
        self.columns = variables[starts[self.rows]]
        self.is_scalar = isinstance(x, ca.SX)
        if self.rows.size:
            simple = g[self.rows.tolist()]
            slopes = ca.densify(ca.jtimes(simple, x, type(x).ones(graph.n)))
            self.line = ca.Function("simple_rows", [x, graph.p], [simple, slopes])

    def solve(
        self, solver: Solver, p: Vector, x0: Vector, y0: Vector | None, box: Box, row_box: Box
    ) -> Result:
        def plainly() -> Result:
            return solver.solve(p, x0=x0, y0=y0, bounds=box, constraint_bounds=row_box)

        if not self.rows.size:
            return plainly()
        rows, columns, slope, offset = self._lines(p, x0)
        sides = np.array(row_box)[:, rows]
        with np.errstate(over="ignore"):
            ends = (sides - offset) / slope
        if (np.isfinite(sides) & (np.abs(ends) >= INFINITE_BOUND)).any():  # it would count as none
            return plainly()
        low, high = ends.min(axis=0), ends.max(axis=0)
        lower, upper = (side.copy() for side in box)
        np.maximum.at(lower, columns, low)
        np.minimum.at(upper, columns, high)
        if (lower > upper).any():  # as rows, they are reported as infeasible by name
            return plainly()
        free = (row_box[0].copy(), row_box[1].copy())
        free[0][rows], free[1][rows] = -np.inf, np.inf
        if (guess := y0) is not None:
            guess = np.where(np.isfinite(free).any(axis=0), guess, 0.0)
        result = solver.solve(p, x0=x0, y0=guess, bounds=(lower, upper), constraint_bounds=free)

        # A step function has no slope, so x + floor(x) looks affine until it is evaluated.
        terms = slope * result.x[columns]
        error = np.abs(result.g[rows] - terms - offset)
        if (error > ROUND_OFF * (np.abs(terms) + np.abs(offset))).any():
            return plainly()
        y, z = result.y.copy(), result.z.copy()
        active = np.where(z[columns] > 0, high == upper[columns], low == lower[columns])
        held = np.flatnonzero(active)[np.unique(columns[active], return_index=True)[1]]
        y[rows[held]], z[columns[held]] = z[columns[held]] / slope[held], 0.0
        return dataclasses.replace(result, y=y, z=z)

    def _lines(self, p: Vector, x0: Vector) -> tuple[Any, Any, Vector, Vector]:
        """The rows with a slope at this p, with their variables, slopes and offsets."""
        # Zero gives exact offsets, but an MX graph runs whole and may be undefined there.
        at = np.zeros(x0.size) if self.is_scalar else x0
        try:
            values, slope = (column.full().ravel() for column in self.line(at, p))
        except RuntimeError:  # the solver will meet the same failure, and report it
            values = slope = np.zeros(self.rows.size)
        kept = np.isfinite(values) & np.isfinite(slope) & (slope != 0)
        columns, slope = self.columns[kept], slope[kept]
        return self.rows[kept], columns, slope, values[kept] - slope * at[columns]
