"""IP-FB: Algorithm 2 of De Marchi and Themelis, "An interior proximal gradient method for
nonconvex optimization" (2024), with the defaults of its section 5."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from alm._validation import require_number
from alm.inner.base import Schedule, Step
from alm.inner.descent import Descent, DescentMethod
from alm.inner.envelope import MAX_STEP_SIZE, MIN_STEP_SIZE
from alm.subproblem import Subproblem

SHORTEST_PROBE = 1e-16  # a shorter step from x measures nothing

# The iterations of a plain gradient method grow with the condition number, so it gets small
# penalties, and much time next to a barrier.
PATIENT = Schedule(
    penalty=1.0, first_penalty_limit=1.0, growth=2.0, contraction=0.5, patience=5000, rescale=False
)


@dataclass(frozen=True, kw_only=True)
class IPFB(DescentMethod):
    """Forward-backward steps that stay where ψ is finite, and so inside a barrier.

    Parameters
    ----------
    regret
        The factor r ≥ 1 by which γ grows in each iteration, or "adaptive" for
        r = √(1 + γ / the γ before it).
    alpha, beta
        The constants of step 2.4.
    """

    regret: float | Literal["adaptive"] = 1.1
    alpha: float = 0.9
    beta: float = 0.5

    name = "ipfb"

    def __post_init__(self) -> None:
        if self.regret != "adaptive":
            require_number("regret, unless it is 'adaptive',", self.regret, 1.0, 1e3, closed=True)
        require_number("alpha", self.alpha, 0.0, 1.0)
        require_number("beta", self.beta, 0.0, 1.0)

    def _descend(self, descent: Descent) -> Iterator[Step]:
        gamma, before = self._first_step_size(descent), 0.0
        while gamma > MIN_STEP_SIZE:
            descent.try_step(gamma)
            if not self._accepts(descent):
                gamma *= self.beta
                continue
            yield descent.report()
            descent.advance()
            regret = self.regret
            if regret == "adaptive":
                regret = math.sqrt(1 + gamma / (before or gamma))
            gamma, before = min(regret * gamma, MAX_STEP_SIZE), gamma  # step 2.1

    def _accepts(self, descent: Descent) -> bool:
        """Step 2.4. Outside the barrier ψ is NaN, so (a) fails together with (b)."""
        gamma, squared = descent.point.gamma, descent.point.step_squared
        return descent.rises_at_most(
            -(1 - self.alpha) / (2 * gamma) * squared
        ) and descent.gradient_distance() <= self.alpha / gamma * math.sqrt(squared)

    def _first_step_size(self, descent: Descent) -> float:
        """α / L, with L from the first of x + 1, x + β, x + β², … where ψ is defined."""
        subproblem, point = descent.subproblem, descent.point
        inwards, length = np.where(point.x < subproblem.upper, 1.0, -1.0), 1.0
        while length > SHORTEST_PROBE:
            near = np.clip(point.x + length * inwards, subproblem.lower, subproblem.upper)
            if not math.isnan(subproblem.value_and_gradient(near, point.gradient_bar)):
                bend = float(np.linalg.norm(point.gradient_bar - point.gradient))
                distance = float(np.linalg.norm(near - point.x))
                gamma = self.alpha * distance / bend if bend > 0 else 1.0
                return min(max(gamma, 2 * MIN_STEP_SIZE), MAX_STEP_SIZE)
            length *= self.beta
        return 1.0

    def _schedule(self, subproblem: Subproblem) -> Schedule:
        return PATIENT
