"""PANOC+: Algorithm 2 of De Marchi and Themelis, "Proximal gradient algorithms under local
Lipschitz gradient continuity" (2022)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from alm._kernels.vectors import combine, dot, move_in_box
from alm._typing import Vector
from alm._validation import require_number
from alm.directions.base import Direction
from alm.directions.lbfgs import LBFGS
from alm.inner.base import Step
from alm.inner.envelope import MIN_STEP_SIZE, MIN_TAU, Envelope, StepSizeOptions
from alm.iterate import Iterate
from alm.subproblem import Subproblem

MAX_DIRECTION_RATIO = 1e15  # D in step 2.2


@dataclass(frozen=True)
class PANOC(StepSizeOptions):
    """PANOC+, a line search from a fast direction towards the forward-backward step.

    Parameters
    ----------
    direction
        `LBFGS`, `Anderson`, your own `Direction`, or None for the proximal gradient method.
    nonmonotone
        The weight 1 − p of the past in the merit of section 4.3. Zero is monotone.
    alpha, beta
        The constants of steps 2.5 and 2.6.
    step_size
        The first γ. By default it comes from an estimate of the Lipschitz constant.
    grow_step
        Whether γ may grow again. In the paper it only shrinks.
    """

    direction: Direction | None = field(default_factory=LBFGS)
    nonmonotone: float = field(default=0.0, kw_only=True)
    beta: float = field(default=0.5, kw_only=True)

    name = "panoc"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.direction is not None and not isinstance(self.direction, Direction):
            raise TypeError(f"direction must be an alm.Direction or None, not {self.direction!r}")
        require_number("nonmonotone", self.nonmonotone, 0.0, 0.999, closed=True)
        require_number("beta", self.beta, 0.0, 1.0)

    def prepare(self, subproblem: Subproblem) -> None:
        super().prepare(subproblem)
        self._method(subproblem)

    def iterate(self, subproblem: Subproblem, x: Vector) -> Iterator[Step]:
        return self._method(subproblem).iterate(x)

    def _method(self, subproblem: Subproblem) -> "_PANOC":
        return subproblem.workspace(id(self), lambda: _PANOC(self, subproblem))


class _PANOC:
    def __init__(self, options: PANOC, subproblem: Subproblem) -> None:
        self.options, self.subproblem = options, subproblem
        self.envelope = Envelope(subproblem, options.alpha)
        self.direction = options.direction and options.direction.start(subproblem)
        self.points = Iterate(subproblem.n), Iterate(subproblem.n)
        self.d = np.zeros(subproblem.n)
        if self.direction:
            subproblem.forgetters.append(self.direction.reset)

    def iterate(self, x: Vector) -> Iterator[Step]:
        options, (current, trial) = self.options, self.points
        if not self.envelope.start(current, x, options.step_size):
            return
        slack = 0.0  # Φ − φ_γ(x), which the nonmonotone rule may spend
        while True:
            yield self.envelope.report(current)
            if options.grow_step:
                self.envelope.try_doubling(current)
            if not self.step(current, trial, slack):
                return
            slack = options.nonmonotone * max(slack + current.envelope - trial.envelope, 0.0)
            if self.direction:
                self.direction.update(current, trial)
            current, trial = trial, current

    def step(self, current: Iterate, trial: Iterate, slack: float) -> bool:
        """Backtrack on τ and γ together (steps 2.1 to 2.6). False if γ vanishes."""
        envelope, options, gamma = self.envelope, self.options, current.gamma
        target = slack - options.beta * (1 - options.alpha) / (2 * gamma) * current.step_squared
        first_tau = tau = 1.0 if self.select_direction(current) else 0.0
        while tau >= MIN_TAU and gamma > MIN_STEP_SIZE:
            # Step 2.3. Projecting changes nothing as τ → 0, and keeps ψ inside its domain.
            lower, upper = self.subproblem.lower, self.subproblem.upper
            move_in_box(trial.x, current.x, 1 - tau, current.step, tau, self.d, lower, upper)
            envelope.evaluate(trial, gamma)
            # Step 2.6 comes first: a point that fails it fails for every smaller γ too.
            while envelope.rise(current, trial) <= target and gamma > MIN_STEP_SIZE:
                if envelope.is_majorised(trial):
                    return True
                gamma /= 2  # step 2.5
                envelope.step(trial, gamma)
                envelope.note_halving()
            tau, gamma = tau / 2, current.gamma
        if first_tau and self.direction:
            self.direction.reset()
        # τ = 0, for which step 2.6 always holds.
        return envelope.advance_where_defined(current, trial) and envelope.adapt(trial)

    def select_direction(self, current: Iterate) -> bool:
        """Step 2.2."""
        if not self.direction or not self.direction.apply(current, self.d):
            return False
        squared, limit = dot(self.d, self.d), MAX_DIRECTION_RATIO**2 * current.step_squared
        if limit < squared < math.inf:
            combine(self.d, math.sqrt(limit / squared), self.d, 0.0, self.d)
        return squared < math.inf
