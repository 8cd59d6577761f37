"""FISTA, Beck and Teboulle's fast proximal gradient method, with backtracking and restarts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from alm._kernels.vectors import assign, combine, dot, move_in_box
from alm._typing import Vector
from alm._validation import require_flag
from alm.inner.base import Step, require_convex_term
from alm.inner.envelope import Envelope, StepSizeOptions
from alm.iterate import Iterate
from alm.subproblem import Subproblem


@dataclass(frozen=True)
class FISTA(StepSizeOptions):
    """Forward-backward steps from extrapolated points. h must be convex.

    Parameters
    ----------
    restart
        Drop the momentum when it leads uphill. The objective then never rises, so ψ need not be
        convex. With `restart=False, grow_step=False` this is the classical method, whose error
        falls as 1/k² for a convex ψ.
    alpha, step_size, grow_step
        As for `PANOC`.
    """

    restart: bool = field(default=True, kw_only=True)

    name = "fista"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flag("restart", self.restart)

    def prepare(self, subproblem: Subproblem) -> None:
        require_convex_term(self.name, subproblem)
        super().prepare(subproblem)

    def iterate(self, subproblem: Subproblem, x: Vector) -> Iterator[Step]:
        method = subproblem.workspace(id(self), lambda: Momentum(self, subproblem, self.restart))
        for point in method.iterates(x):
            yield method.envelope.report(point)


class Momentum:
    """The iteration. Each iterate holds the extrapolated point yₖ as x, and xₖ as x̄."""

    def __init__(
        self,
        options: StepSizeOptions,
        subproblem: Subproblem,
        restart: bool,
        accelerate: bool = True,
    ) -> None:
        self.options, self.subproblem = options, subproblem
        self.restart, self.accelerate = restart, accelerate
        self.envelope = Envelope(subproblem, options.alpha)
        self.points = Iterate(subproblem.n), Iterate(subproblem.n)
        self.velocity, self.last = np.zeros((2, subproblem.n))

    def iterates(self, start: Vector) -> Iterator[Iterate]:
        envelope, (current, trial) = self.envelope, self.points
        if not envelope.start(current, start, self.options.step_size):
            return
        assign(self.last, start)
        t = 1.0
        while True:
            yield current
            if self.options.grow_step:
                envelope.try_doubling(current)
            combine(self.velocity, 1.0, current.x_bar, -1.0, self.last)
            assign(self.last, current.x_bar)
            next_t = (1 + math.sqrt(1 + 4 * t * t)) / 2 if self.accelerate else 1.0
            if t == 1 or not self.extrapolate(current, trial, (t - 1) / next_t):
                if not (envelope.advance_where_defined(current, trial) and envelope.adapt(trial)):
                    return
                next_t = next_t if t == 1 else 1.0
            current, trial, t = trial, current, next_t

    def extrapolate(self, current: Iterate, trial: Iterate, weight: float) -> bool:
        """Step from y = xₖ + weight (xₖ − xₖ₋₁). False to restart instead."""
        subproblem, restart, velocity = self.subproblem, self.restart, self.velocity
        if restart and dot(current.step, velocity) < 0:
            return False
        # Projecting y brings it nearer to every feasible point, so the proof of the rate stands.
        lower, upper = subproblem.lower, subproblem.upper
        move_in_box(trial.x, current.x_bar, weight, velocity, 0.0, velocity, lower, upper)
        self.envelope.evaluate(trial, current.gamma)
        if math.isnan(trial.psi) or not self.envelope.adapt(trial):
            return False
        before, after = current.psi_bar + current.h_bar, trial.psi_bar + trial.h_bar
        return not restart or after <= before + subproblem.noise(before)
