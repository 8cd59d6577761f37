"""A problem as one solver sees it during one solve."""

import numpy as np

from alm._kernels.vectors import assign
from alm._typing import Box, Vector
from alm.problem import Problem
from alm.scaling import Scaling
from alm.term import Term


class Model:
    """The oracle, the bounds of this solve and the scaling, all in the user's variables.

    The compiled kernels cover bounds, `l1` and a box of rows. Any other regulariser is in `term`,
    and any other set of rows in `row_sets`. Each is None if there is no such part.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.n, self.m = problem, problem.n, problem.m
        self.lower, self.upper = (side.copy() for side in problem.bounds)
        self.row_lower, self.row_upper = (side.copy() for side in problem.constraint_bounds)
        self.l1, self.row_sets = np.zeros(self.n), problem._row_sets
        self.term: Term | None = None
        if problem.regularizer is not None and self.n:
            if (weights := problem.regularizer._l1_weights(self.n)) is not None:
                self.l1 = weights
            else:
                self.term = Term(problem.regularizer, self.lower, self.upper)
        self.is_plain = self.term is None and self.row_sets is None
        self.rows_are_boxes = self.row_sets is None or self.row_sets.are_boxes
        self.has_l1 = bool(self.l1.any())
        self.stays_interior = False  # whether every point returned must be strictly feasible
        self.row_ones = np.ones(self.m)
        self.oracle = problem._functions.oracle((self.lower, self.upper))
        self.scaling = self.no_scaling = Scaling.none(self.n, self.m)

    def begin(self, p: Vector, bounds: Box, row_bounds: Box) -> None:
        assign(self.lower, bounds[0])
        assign(self.upper, bounds[1])
        assign(self.row_lower, row_bounds[0])
        assign(self.row_upper, row_bounds[1])
        self.scaling = self.no_scaling
        self.oracle.begin(p)
        if self.term is not None:
            self.term.begin()

    def has_inequalities(self) -> bool:
        return bool(self.m and np.count_nonzero(self.row_lower < self.row_upper))

    def has_bounds(self) -> bool:
        """Whether a variable that is not fixed has a finite bound."""
        finite = np.isfinite(self.lower) | np.isfinite(self.upper)
        return bool(finite[self.lower < self.upper].any())

    def is_interior(self, g: Vector) -> bool:
        return bool(((self.row_lower < g) & (g < self.row_upper)).all())

    def violations(self, g: Vector) -> Vector:
        """g − Π(g)."""
        excess: Vector = g - np.minimum(np.maximum(g, self.row_lower), self.row_upper)
        if self.row_sets is not None:
            self.row_sets.violations(g, excess)
        return excess
