"""A problem as one solver sees it."""

import numpy as np

from alm._kernels.sizes import nudge
from alm._kernels.vectors import assign, clipped
from alm._typing import Box, Mask, Vector
from alm.problem import Problem
from alm.prox.term import Term, l1_weights

FARKAS_RADIUS = 1e3  # in multiples of its size: how far x is searched in a proof of infeasibility


class Model:
    """The oracle and its buffers, with the bounds of the current solve, in the user's variables.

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
            if (weights := l1_weights(problem.regularizer, self.n)) is not None:
                self.l1 = weights
            else:
                self.term = Term(problem.regularizer, self.lower, self.upper)
        self.is_plain = self.term is None and self.row_sets is None
        self.rows_are_boxes = self.row_sets is None or self.row_sets.are_boxes
        self.has_l1 = bool(self.l1.any())
        self.is_smooth = self.is_plain and not self.has_l1
        self.stays_interior = False  # whether every point returned must be strictly feasible
        self.row_ones = np.ones(self.m)
        self.oracle = problem._functions.oracle((self.lower, self.upper))
        self.affine: Vector | None = None  # one for each row that the presolve may remove

    def begin(self, p: Vector, bounds: Box, row_bounds: Box) -> None:
        assign(self.lower, bounds[0])
        assign(self.upper, bounds[1])
        assign(self.row_lower, row_bounds[0])
        assign(self.row_upper, row_bounds[1])
        self.oracle.begin(p)
        if self.term is not None:
            self.term.begin()

    def variable_name(self, j: int) -> str:
        return self.problem._variable_name(j)

    def row_name(self, i: int) -> str:
        return self.problem._row_name(i)

    def allow_presolve(self) -> None:
        if self.m and self.n and self.term is None and self.oracle.jacobian_is_cheap():
            affine = self.oracle.affine_rows()
            self.affine = affine.astype(float) if affine.any() else None

    def free_rows(self) -> Mask:
        """The rows that constrain nothing."""
        free: Mask = (self.row_lower == -np.inf) & (self.row_upper == np.inf)
        return free if self.row_sets is None else free & ~self.row_sets.covered

    def has_inequalities(self) -> bool:
        return bool(self.m and ((self.row_lower < self.row_upper) & ~self.free_rows()).any())

    def is_square(self) -> bool:
        """Whether the equations are as many as the free variables, and so leave no choice."""
        equations = np.count_nonzero(self.row_lower == self.row_upper)
        return bool(0 < equations == np.count_nonzero(self.lower < self.upper))

    def has_bounds(self) -> bool:
        """Whether a variable that is not fixed has a finite bound."""
        finite = np.isfinite(self.lower) | np.isfinite(self.upper)
        return bool(finite[self.lower < self.upper].any())

    def within_bounds(self, x: Vector) -> Vector:
        return clipped(x, self.lower, self.upper)

    def is_interior(self, g: Vector) -> bool:
        return bool(((self.row_lower < g) & (g < self.row_upper)).all())

    def violations(self, g: Vector) -> Vector:
        """g − Π(g)."""
        excess: Vector = g - clipped(g, self.row_lower, self.row_upper)
        if self.row_sets is not None:
            self.row_sets.violations(g, excess)
        return excess

    def objective_gradient(self) -> Vector:
        """∇f at the oracle's point. The Jacobian is then there too, if it is cheap."""
        if self.oracle.jacobian_is_cheap():
            self.oracle.derivatives()
            return self.oracle.gradient
        self.oracle.lagrangian_gradient(np.zeros(self.m), gradient := np.zeros(self.n))
        return gradient

    def nudged(
        self, x: Vector, share: float, sizes: Vector | None = None, seed: int = 0, up: bool = False
    ) -> Vector:
        """A reproducible random point near x inside the bounds. It leaves those that x is on."""
        sizes = np.ones(self.n) if sizes is None else sizes
        return nudge(x, sizes, self.lower, self.upper, share, seed, up, False)
