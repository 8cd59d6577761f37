"""Steihaug's truncated conjugate gradient method for the trust-region subproblem."""

import math
from collections.abc import Callable

import numpy as np

from alm._kernels.vectors import combine, conjugate_step, dot, multiply
from alm._typing import Vector

Operator = Callable[[Vector, Vector], None]


class Steihaug:
    """Minimise gᵀd + ½dᵀHd over the free variables, subject to ‖d‖_M ≤ radius."""

    def __init__(self, n: int) -> None:
        self.residual, self.preconditioned, self.direction, self.product = np.zeros((4, n))
        self.max_iterations = 2 * n + 10

    def solve(
        self,
        product: Operator,
        precondition: Operator | None,
        gradient: Vector,
        free: Vector,
        radius: float,
        tolerance: float,
        out_of_time: Callable[[], bool],
        step: Vector,
    ) -> tuple[float, float]:
        """Write d to `step`, and return its model value and its norm.

        The iteration ends on the boundary, or when the residual is below the tolerance. An
        infinite radius stands for the length of the first step.
        """
        r, d, hd = self.residual, self.direction, self.product
        z = r if precondition is None else self.preconditioned
        step.fill(0.0)
        d.fill(0.0)
        multiply(r, gradient, free)
        r_r = dot(r, r)
        # M is never applied: inner products in its norm follow from recurrences.
        value = step_step = step_d = d_d = alpha = 0.0
        r_z = math.inf
        for _ in range(self.max_iterations):
            if precondition is not None:
                precondition(r, z)
            r_z, previous = r_r if precondition is None else dot(r, z), r_z
            if not r_z > 0:
                break
            beta = r_z / previous
            combine(d, beta, d, -1.0, z)
            step_d, d_d = beta * (step_d + alpha * d_d), r_z + beta * beta * d_d

            product(d, hd)
            curvature = dot(d, hd)
            if not abs(curvature) < math.inf:
                break
            alpha = r_z / curvature if curvature > 0 else math.inf
            if radius == math.inf:
                radius = math.sqrt(d_d) * (2 * alpha if curvature > 0 else 1.0)
            room = max(radius * radius - step_step, 0.0)
            to_boundary = room / (step_d + math.sqrt(step_d * step_d + d_d * room) or 1.0)
            alpha = min(alpha, to_boundary)

            r_r = conjugate_step(step, r, alpha, d, hd, free)
            value += alpha * (0.5 * alpha * curvature - r_z)
            step_step += alpha * (2 * step_d + alpha * d_d)
            if alpha == to_boundary or r_r <= tolerance * tolerance or out_of_time():
                break
        return value, math.sqrt(step_step)
