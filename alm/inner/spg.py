"""The nonmonotone proximal gradient method: Algorithm 3.1 of De Marchi, "Proximal gradient
methods beyond monotony" (2023), with the defaults of its section 5."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from alm._validation import require_count, require_flag, require_number, unknown_name
from alm.inner.base import FIRST_ORDER, Schedule, Step
from alm.inner.descent import Descent, DescentMethod
from alm.inner.envelope import MIN_STEP_SIZE
from alm.subproblem import Subproblem

RULES = ("monotone", "average", "max")
# Of the first trial in each iteration. The paper's 1e±12 is too narrow for units of 1e±6.
GAMMA_MIN, GAMMA_MAX = 1e-30, 1e30

# Plain steps converge so slowly that thousands may pass before the progress shows.
PLAIN_STEPS = Schedule(patience=5000)


@dataclass(frozen=True, kw_only=True)
class SPG(DescentMethod):
    """Proximal gradient steps that need only fall below a merit Φ built from past objectives.

    Parameters
    ----------
    spectral
        Whether each iteration first tries the Barzilai-Borwein step size, or the previous one.
    rule
        Φ is the last objective ("monotone"), a running "average", or the "max" of the last few.
    weight
        The share p of the newest objective in the average.
    memory
        How many objectives before the newest one the maximum covers.
    alpha, beta
        The constants of steps 9 and 10.
    step_size
        The first γ.
    """

    spectral: bool = True
    rule: str = "average"
    weight: float = 0.2
    memory: int = 5
    alpha: float = 0.999
    beta: float = 0.5
    step_size: float = 1.0

    name = "spg"

    def __post_init__(self) -> None:
        require_flag("spectral", self.spectral)
        if self.rule not in RULES:
            raise unknown_name("rule", self.rule, RULES)
        require_number("weight", self.weight, 1e-6, 1.0, closed=True)
        require_count("memory", self.memory)
        require_number("alpha", self.alpha, 0.0, 1.0)
        require_number("beta", self.beta, 0.0, 1.0)
        require_number("step_size", self.step_size)

    def _schedule(self, subproblem: Subproblem) -> Schedule:
        return FIRST_ORDER if self.spectral else PLAIN_STEPS

    def _descend(self, descent: Descent) -> Iterator[Step]:
        gamma = descent.subproblem.step_size or self.step_size
        slack = 0.0  # Φ − φ(x). Differences keep the digits that φ itself would lose.
        rises: deque[float] = deque(maxlen=self.memory)
        while self._backtrack(descent, min(max(gamma, GAMMA_MIN), GAMMA_MAX), slack):
            slack = self._next_slack(slack, descent.rise, rises)
            yield descent.report(slack)
            gamma = _spectral_step(descent) if self.spectral else descent.point.gamma
            descent.advance()

    def _backtrack(self, descent: Descent, gamma: float, slack: float) -> bool:
        """Steps 5, 9 and 10. False if γ vanishes."""
        while gamma > MIN_STEP_SIZE:
            descent.try_step(gamma)
            required = (1 - self.alpha) / (2 * gamma) * descent.point.step_squared
            if descent.rises_at_most(slack - required):
                return True
            gamma *= self.beta
        return False

    def _next_slack(self, slack: float, rise: float, rises: deque[float]) -> float:
        """Step 11, or the rule (1.1)."""
        if self.rule == "average":
            return (1 - self.weight) * (slack - rise)
        slack = 0.0
        if self.rule == "max":
            rises.append(rise)
            for past in rises:
                slack = max(slack - past, 0.0)
        return slack


def _spectral_step(descent: Descent) -> float:
    """(5.1). Where that is not positive, ‖Δx‖ / ‖Δ∇ψ‖ still tells the scale of the curvature."""
    squared, curvature = descent.point.step_squared, descent.curvature()
    if curvature > 0:
        return squared / curvature
    distance = descent.gradient_distance()
    return float(squared**0.5 / distance) if distance > 0 else 10 * descent.point.gamma
