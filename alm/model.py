"""A problem as one solver sees it during one solve."""

import numpy as np

from alm._kernels.vectors import assign
from alm._typing import Box, Vector
from alm.problem import Problem
from alm.prox.norms import L1
from alm.scaling import Scaling


class Model:
    """The oracle, the bounds of this solve and the scaling, all in the user's variables."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.n, self.m = problem, problem.n, problem.m
        self.lower, self.upper = (side.copy() for side in problem.bounds)
        self.row_lower, self.row_upper = (side.copy() for side in problem.constraint_bounds)
        self.l1 = np.zeros(self.n)
        if isinstance(problem.regularizer, L1):
            self.l1 += problem.regularizer.weight
        self.has_l1 = bool(self.l1.any())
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

    def violations(self, g: Vector) -> Vector:
        """g − Π(g)."""
        return g - np.minimum(np.maximum(g, self.row_lower), self.row_upper)  # type: ignore[no-any-return]
