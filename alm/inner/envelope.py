"""The forward-backward step, its envelope, and the adaptive step size that makes it valid.

The numbers refer to De Marchi and Themelis, "Proximal gradient algorithms under local Lipschitz
gradient continuity" (2022).
"""

import math
from dataclasses import dataclass

import numpy as np

from alm._kernels.vectors import assign, combine, dot, move_in_box, norm_inf, trapezoid
from alm._typing import Vector
from alm._validation import require_flag, require_number
from alm.inner.base import InnerSolver, Step
from alm.iterate import Iterate
from alm.subproblem import Subproblem

ROUND_OFF = 10 * float(np.finfo(float).eps)
MIN_STEP_SIZE, MAX_STEP_SIZE = 1e-120, 1e30
MIN_TAU = 2.0**-14  # below this a search on the envelope gives way to the forward-backward step
LONGEST_WAIT = 128  # iterations between attempts to lengthen the step


@dataclass(frozen=True, kw_only=True)
class StepSizeOptions(InnerSolver):
    """The options of the adaptive step size. `PANOC` describes them."""

    alpha: float = 0.95
    step_size: float | None = None
    grow_step: bool = True

    def __post_init__(self) -> None:
        require_number("alpha", self.alpha, 0.0, 1.0)
        if self.step_size is not None:
            require_number("step_size", self.step_size)
        require_flag("grow_step", self.grow_step)


class Envelope:
    """Evaluates iterates, and keeps γ where ψ(x̄) lies below its quadratic model."""

    def __init__(self, subproblem: Subproblem, alpha: float) -> None:
        self.subproblem, self.alpha = subproblem, alpha
        self.wait = self.countdown = 1

    def start(self, point: Iterate, x: Vector, gamma: float | None = None) -> bool:
        """Evaluate the first iterate and find its step size. False if there is none."""
        self.wait = self.countdown = 1
        assign(point.x, x)
        point.psi = self.subproblem.value_and_gradient(point.x, point.gradient)
        if point.psi != point.psi:
            return False
        self.step(point, self.subproblem.step_size or gamma or self._first_step_size(point))
        return self.adapt(point)

    def evaluate(self, point: Iterate, gamma: float) -> None:
        """Fill in everything that follows from point.x."""
        point.psi = self.subproblem.value_and_gradient(point.x, point.gradient)
        self.step(point, gamma)

    def advance(self, point: Iterate, successor: Iterate, gamma: float) -> None:
        """Evaluate the iterate at x̄, reusing what is known there."""
        self.gradient_bar(point)
        assign(successor.x, point.x_bar)
        assign(successor.gradient, point.gradient_bar)
        successor.psi = point.psi_bar
        self.step(successor, gamma)

    def advance_where_defined(self, point: Iterate, successor: Iterate) -> bool:
        """The same, with a shorter step if ∇ψ is undefined at x̄. False if γ vanishes."""
        self.advance(point, successor, point.gamma)
        while math.isnan(successor.psi):
            if point.gamma < MIN_STEP_SIZE:
                return False
            self.step(point, point.gamma / 2)
            self.advance(point, successor, point.gamma)
        return True

    def step(self, point: Iterate, gamma: float) -> None:
        point.h_bar, point.slope, point.step_squared, largest = self.subproblem.forward_backward(
            point.x, point.gradient, gamma, point.x_bar, point.step, point.free
        )
        point.gamma, point.residual, point.has_gradient_bar = gamma, largest / gamma, False
        point.gap = point.slope + point.step_squared / (2 * gamma)

    def gradient_bar(self, point: Iterate) -> Vector:
        if not point.has_gradient_bar:
            point.psi_bar = self.subproblem.value_and_gradient(point.x_bar, point.gradient_bar)
            point.has_gradient_bar = True
        return point.gradient_bar

    def is_majorised(self, point: Iterate, surely: bool = False) -> bool:
        """Step 2.5: ψ(x̄) ≤ ψ(x) + ∇ψᵀp + α‖p‖² / 2γ. NaN fails.

        Where round-off in ψ could decide a failure (or, with `surely`, a success), the gradient
        at x̄ decides instead.
        """
        point.psi_bar = self.subproblem.value(point.x_bar)
        allowed = self.alpha * point.step_squared / (2 * point.gamma)
        excess = point.psi_bar - point.psi - point.slope - allowed
        if excess <= 0 and not surely:
            return True
        if not abs(excess) <= self.subproblem.noise(point.psi):
            return excess <= 0
        bend = dot(self.gradient_bar(point), point.step) - point.slope
        return bend / 2 <= allowed + ROUND_OFF * abs(point.slope)

    def adapt(self, point: Iterate) -> bool:
        """Halve γ until step 2.5 holds."""
        while not self.is_majorised(point):
            if point.gamma < MIN_STEP_SIZE:
                return False
            self.step(point, point.gamma / 2)
            self.note_halving()
        return True

    def note_halving(self) -> None:
        self.countdown = self.wait = min(2 * self.wait, LONGEST_WAIT)

    def try_doubling(self, point: Iterate) -> None:
        """Let γ recover after a steep region. The envelope falls as γ grows, so this is safe.

        Failures and halvings make the next attempt wait twice as long.
        """
        self.countdown -= 1
        if self.countdown > 0 or point.gamma > MAX_STEP_SIZE or point.step_squared == 0:
            return
        gamma, psi_bar = point.gamma, point.psi_bar
        self.step(point, 2 * gamma)
        if self.is_majorised(point, surely=True):
            self.countdown = self.wait = max(1, self.wait // 2)
        else:
            self.step(point, gamma)
            point.psi_bar = psi_bar
            self.note_halving()

    def rise(self, old: Iterate, new: Iterate) -> float:
        """The change of the envelope, less what round-off could explain."""
        change = new.psi - old.psi
        noise = self.subproblem.noise(old.psi)
        if abs(change) <= 1e3 * noise:
            integral = trapezoid(old.x, old.gradient, new.x, new.gradient)
            change = integral if abs(integral - change) <= noise else change
        allowance = ROUND_OFF * (abs(old.h_bar) + abs(old.gap))
        if self.subproblem.model.term is not None:  # p = x̄ − x then carries the round-off of x̄
            allowance += ROUND_OFF * dot(np.abs(old.gradient), np.abs(old.x_bar))
        return change + (new.gap - old.gap) + (new.h_bar - old.h_bar) - allowance

    def report(self, point: Iterate) -> Step:
        """Section 4.2: once ‖p‖ / γ ≤ ε / 2 (4.11), pay for ∇ψ(x̄) to bound the subgradient."""
        self.subproblem.step_size = point.gamma
        is_near = point.residual <= self.subproblem.tolerance / 2
        residual = self.exact_residual(point) if is_near else 2 * point.residual
        return Step(point.x_bar, point.envelope, residual)

    def exact_residual(self, point: Iterate) -> float:
        """The largest entry of the subgradient (2.5) of ψ + h at x̄."""
        work = self.subproblem.workspace("residual", lambda: np.zeros(self.subproblem.n))
        combine(work, 1.0, self.gradient_bar(point), -1.0, point.gradient)
        combine(work, 1.0, work, -1 / point.gamma, point.step)
        return norm_inf(work)

    def _first_step_size(self, point: Iterate) -> float:
        """α over a Lipschitz estimate from a short step down the gradient."""
        subproblem, x, gradient = self.subproblem, point.x, point.gradient
        size, slope = 1.0 + norm_inf(x), norm_inf(gradient) or 1.0
        near, change = point.x_bar, point.gradient_bar
        length = 1e-6 * size / slope
        move_in_box(near, x, -length, gradient, 0.0, gradient, subproblem.lower, subproblem.upper)
        subproblem.value_and_gradient(near, change)
        combine(near, 1.0, near, -1.0, x)
        combine(change, 1.0, change, -1.0, gradient)
        bend = math.sqrt(dot(change, change))
        estimate = self.alpha * math.sqrt(dot(near, near)) / bend if bend > 0 else math.inf
        return max(min(estimate, 10 * size / slope), MIN_STEP_SIZE)
