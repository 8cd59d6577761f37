"""PANTR: Algorithm 1 of Bodard, Pas and Patrinos, "PANTR: A proximal algorithm with
trust-region updates for nonconvex constrained optimization" (2023)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from alm._kernels.vectors import combine, dot, move_in_box, multiply
from alm._typing import Vector
from alm.inner.base import InnerSolver, Schedule, Step, require_box_or_l1, require_box_rows
from alm.inner.envelope import MIN_STEP_SIZE, Envelope
from alm.inner.factored_hessian import FactoredHessian
from alm.iterate import Iterate
from alm.linalg.steihaug import Steihaug
from alm.subproblem import Subproblem

# The paper's values, from section IV.
ALPHA = 0.95
ACCEPT, EXPAND = 0.2, 0.5  # μ₁, μ₂
SHRINK, KEEP, GROW = 0.35, 0.99, 10.0  # c₁, c₂, c₃

FIRST_RADIUS = 0.1  # relative to x; with a preconditioner it admits the whole Newton step
BACKTRACKS = 8  # shorter steps along a rejected direction, which cost no Hessian product

MATRIX_FREE = Schedule(patience=50, max_iter=100_000)
PRECONDITIONED = Schedule(
    penalty=100.0,
    first_penalty_limit=1e4,
    growth=10.0,
    contraction=0.1,
    patience=30,
    max_iter=20_000,
)


@dataclass(frozen=True)
class PANTR(InnerSolver):
    """Forward-backward steps, each followed by a trust-region Newton step on the free variables.

    Parameters
    ----------
    precondition
        Whether conjugate gradients use a factorisation of the Hessian. By default they do where
        that is cheap. False keeps the method matrix-free, as in the paper.
    """

    precondition: bool | None = None

    name = "pantr"

    def __post_init__(self) -> None:
        if self.precondition not in (None, True, False):
            raise TypeError(f"precondition must be True, False or None, not {self.precondition!r}")

    def prepare(self, subproblem: Subproblem) -> None:
        require_box_or_l1(self.name, subproblem)
        if self.precondition:
            require_box_rows("pantr with a preconditioner", subproblem)
        subproblem.oracle.prepare("gradient")
        if self._method(subproblem).factored is None:
            subproblem.oracle.prepare("hessian_product")

    def iterate(self, subproblem: Subproblem, x: Vector) -> Iterator[Step]:
        return self._method(subproblem).iterate(x)

    def _schedule(self, subproblem: Subproblem) -> Schedule:
        return PRECONDITIONED if self._method(subproblem).factored else MATRIX_FREE

    def _method(self, subproblem: Subproblem) -> "_PANTR":
        return subproblem.workspace(self, lambda: _PANTR(subproblem, self.precondition))


class _PANTR:
    def __init__(self, subproblem: Subproblem, precondition: bool | None) -> None:
        n, self.subproblem = subproblem.n, subproblem
        if precondition is None:
            precondition = subproblem.model.rows_are_boxes and subproblem.factoring_is_cheap()
        self.factored = FactoredHessian(subproblem) if precondition else None
        self.envelope, self.cg = Envelope(subproblem, ALPHA), Steihaug(n)
        self.points = Iterate(n), Iterate(n)
        self.free_step, self.fixed_step, self.gradient = np.zeros((3, n))

    def iterate(self, x: Vector) -> Iterator[Step]:
        subproblem, envelope = self.subproblem, self.envelope
        current, centre = self.points
        if not envelope.start(current, x):
            return
        radius = math.inf if self.factored else FIRST_RADIUS * (1 + math.sqrt(dot(x, x)))
        while True:
            if not envelope.advance_where_defined(current, centre):  # x̂
                return
            subproblem.step_size = current.gamma
            yield Step(centre.x, current.envelope, centre.residual)

            model, length = self.trust_region_step(centre, radius)
            fraction, ratio = self.try_step(centre, current, model)
            if ratio >= EXPAND and fraction == 1:  # the radius update (11)
                radius = max(GROW * length, radius if radius < math.inf else 0.0)
            elif ratio >= ACCEPT:
                radius = KEEP * (
                    radius if fraction == 1 and radius < math.inf else fraction * length
                )
            else:
                radius = SHRINK * fraction * length
                current, centre = centre, current
                if not envelope.adapt(current):
                    return
            radius = radius if radius > 1e-150 else math.inf
            envelope.try_doubling(current)

    def trust_region_step(self, centre: Iterate, radius: float) -> tuple[float, float]:
        """Solve (9) for d_J, with d_K = p_K. Returns q_J(d_J) and ‖d_J‖."""
        subproblem, gradient = self.subproblem, self.gradient
        precondition = None
        if self.factored is None:
            product = subproblem.hessian_product(centre.x, centre.gradient)
        else:
            product, precondition = self.factored.at(centre)
        multiply(self.free_step, centre.free, centre.step)
        combine(self.fixed_step, 1.0, centre.step, -1.0, self.free_step)
        gradient.fill(0.0)
        if dot(self.fixed_step, self.fixed_step) > 0:
            product(self.fixed_step, gradient)
        combine(gradient, 1.0, gradient, -1 / centre.gamma, self.free_step)  # R_J + H_JK d_K

        # A forcing term of √‖R‖ gives superlinear convergence. More than the outer loop asks
        # for would be wasted.
        size = math.sqrt(dot(self.free_step, self.free_step)) / centre.gamma
        forcing = min(0.1, math.sqrt(size / subproblem.scaling.objective))
        tolerance = max(forcing * size, 0.3 * subproblem.tolerance)
        return self.cg.solve(
            product, precondition, gradient, centre.free, radius, tolerance,
            subproblem.out_of_time, self.free_step,
        )  # fmt: skip

    def try_step(self, centre: Iterate, trial: Iterate, model: float) -> tuple[float, float]:
        """Evaluate x̂ + d, and then fractions of d. Returns the last fraction and its ratio (10)."""
        subproblem, envelope = self.subproblem, self.envelope
        fixed_gain = dot(self.fixed_step, self.fixed_step) / (2 * centre.gamma)
        fraction = 1.0
        if not fixed_gain - model > 0:
            return fraction, 0.0
        for _ in range(BACKTRACKS):
            move_in_box(
                trial.x, centre.x, fraction, self.free_step, 1.0, self.fixed_step,
                subproblem.lower, subproblem.upper,
            )  # fmt: skip
            envelope.evaluate(trial, centre.gamma)
            predicted = fraction * (fixed_gain - model)
            # As in PANOC+, the envelope counts only with a γ that suits the trial point.
            while (ratio := -envelope.rise(centre, trial) / predicted) >= ACCEPT:
                if envelope.is_majorised(trial, surely=True):
                    return fraction, ratio
                if trial.gamma < MIN_STEP_SIZE:
                    break
                envelope.step(trial, trial.gamma / 2)
                envelope.note_halving()
            fraction *= SHRINK
        return fraction, 0.0
