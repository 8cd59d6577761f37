"""The loop of ZeroFPR, MinFBE and NAMA: a forward-backward step, then a search on the envelope.

The step alone guarantees convergence, so the methods differ only in how they search.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from alm._kernels.vectors import dot, move_in_box
from alm._typing import Vector
from alm.directions.base import Direction
from alm.directions.lbfgs import LBFGS
from alm.inner.base import Step
from alm.inner.envelope import MIN_STEP_SIZE, MIN_TAU, Envelope, StepSizeOptions
from alm.iterate import Iterate
from alm.subproblem import Subproblem


@dataclass(frozen=True)
class SearchOptions(StepSizeOptions):
    direction: Direction = field(default_factory=LBFGS)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.direction, Direction):
            raise TypeError(f"direction must be an alm.Direction, not {self.direction!r:.60}")


class Interleaved(ABC):
    """Alternates x = T_γ(w) with a search from x for the next w."""

    def __init__(self, options: SearchOptions, subproblem: Subproblem) -> None:
        self.options, self.subproblem = options, subproblem
        self.envelope = Envelope(subproblem, options.alpha)
        self.direction = options.direction.start(subproblem)
        self.points = [Iterate(subproblem.n) for _ in range(3)]
        self.d = np.zeros(subproblem.n)
        subproblem.forgetters.append(self.direction.reset)

    @abstractmethod
    def search(self, previous: Iterate, x: Iterate, w: Iterate) -> bool:
        """Find the next w from x = T_γ(previous). False to take x itself."""

    def iterate(self, start: Vector) -> Iterator[Step]:
        for point in self.iterates(start):
            yield self.envelope.report(point)

    def iterates(self, start: Vector) -> Iterator[Iterate]:
        envelope, (current, x, w) = self.envelope, self.points
        if not envelope.start(current, start, self.options.step_size):
            return
        while True:
            yield current
            if self.options.grow_step:
                envelope.try_doubling(current)
            if not envelope.advance_where_defined(current, x):
                return
            if self.search(current, x, w):
                current, w = w, current
            elif envelope.adapt(x):
                current, x = x, current
            else:
                return

    def secant_search(
        self, previous: Iterate, x: Iterate, w: Iterate, slack: float = 0.0, blend: float = 0.0
    ) -> bool:
        """Backtrack on d = −H R(x). H learns from that step, or else from the one that led to x."""
        if self.direction.apply(x, self.d) and self.backtrack(x, w, slack, blend):
            self.direction.update(x, w)
            return True
        self.direction.update(previous, x)
        return False

    def backtrack(self, x: Iterate, w: Iterate, slack: float = 0.0, blend: float = 0.0) -> bool:
        """Halve τ until w = x + τd + blend (1 − τ) p has φ_γ(w) ≤ φ_γ(x) + slack.

        w is projected on the bounds, outside which ψ may be undefined.
        """
        envelope, lower, upper = self.envelope, self.subproblem.lower, self.subproblem.upper
        tau = 1.0 if dot(self.d, self.d) < math.inf else 0.0
        while tau >= MIN_TAU:
            move_in_box(w.x, x.x, tau, self.d, blend * (1 - tau), x.step, lower, upper)
            envelope.evaluate(w, x.gamma)
            while envelope.rise(x, w) <= slack and w.gamma > MIN_STEP_SIZE:
                if envelope.is_majorised(w):
                    return True
                envelope.step(w, w.gamma / 2)
                envelope.note_halving()
            # A γ that is too long for x puts φ_γ(x) out of reach. That is no fault of d.
            if tau == 1.0 and not envelope.is_majorised(x):
                return False
            tau /= 2
        self.direction.reset()
        return False
