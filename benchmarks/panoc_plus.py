"""PANOC+ against the original PANOC on min (2/9)|x|³ for |x| ≤ B, as in section 3.3 of De Marchi
and Themelis, "Proximal gradient algorithms under local Lipschitz gradient continuity" (2022)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import alm

ALPHA, BETA, TOLERANCE = 0.95, 0.5, 1e-3
LONGEST_DIRECTION, LEAST_CURVATURE = 100.0, 1e-6  # E and μ


class Run(NamedTuple):
    solved: bool
    steps: int  # evaluations of the forward-backward map
    farthest: float  # the largest |x| among the iterates
    gamma: float
    monotone: bool  # whether the envelope never rose


@dataclass(frozen=True)
class Cubic:
    """(3.7), or with `linear_outside` (3.8)."""

    bound: float
    linear_outside: bool = False

    def derivatives(self, x: float) -> tuple[float, float, float, float]:
        """f and its first three."""
        sign, b = math.copysign(1.0, x), self.bound
        if self.linear_outside and abs(x) > b:
            return 2 / 3 * b * b * (abs(x) - 2 / 3 * b), 2 / 3 * b * b * sign, 0.0, 0.0
        return 2 / 9 * abs(x) ** 3, 2 / 3 * x * abs(x), 4 / 3 * abs(x), 4 / 3 * sign

    def step(self, x: float, gamma: float) -> float:
        return min(max(-gamma * self.derivatives(x)[1], -self.bound - x), self.bound - x)

    def poor_direction(self, x: float, step: float, gamma: float) -> float:
        """(3.2), saturated."""
        return min(max(-4.5 * step / (gamma * x), -LONGEST_DIRECTION), LONGEST_DIRECTION)

    def newton_direction(self, x: float, step: float, gamma: float) -> float:
        """(3.9)."""
        _, slope, second, third = self.derivatives(x)
        residual_slope = second if step == -gamma * slope else 1 / gamma
        curvature = (1 - gamma * second) * residual_slope + third * step
        return (1 - gamma * second) * step / gamma / max(curvature, LEAST_CURVATURE)


Rule = Callable[[float, float, float], float]


def original(cubic: Cubic, rule: Rule, max_steps: int = 2_000_000) -> Run:
    """Algorithm 1, which accepts a point by the envelope with the previous γ."""
    steps = 0

    def evaluate(x: float, gamma: float) -> tuple[float, float]:
        nonlocal steps
        steps += 1
        (value, slope, *_), p = cubic.derivatives(x), cubic.step(x, gamma)
        return p, value + slope * p + p * p / (2 * gamma)

    x = gamma = farthest = 1.0
    p, envelope = evaluate(x, gamma)
    previous, monotone = math.inf, True
    while steps < max_steps:
        while cubic.derivatives(x + p)[0] > envelope - (1 - ALPHA) * p * p / (2 * gamma):
            gamma /= 2
            p, envelope = evaluate(x, gamma)
        previous, monotone = envelope, monotone and envelope <= previous
        if abs(cubic.derivatives(x + p)[1]) <= TOLERANCE:
            break
        target = envelope - BETA * (1 - ALPHA) * p * p / (2 * gamma)
        d, tau = rule(x, p, gamma), 1.0
        while (found := evaluate(trial := x + (1 - tau) * p + tau * d, gamma))[1] > target and tau:
            tau /= 2
        x, (p, envelope), farthest = trial, found, max(farthest, abs(trial))
    return Run(steps < max_steps, steps, farthest, gamma, monotone)


@dataclass
class Recorded(alm.Direction):
    rule: Rule
    seen: list[tuple[float, float]] = field(default_factory=list)

    def apply(self, point: alm.Iterate, out: np.ndarray) -> bool:
        self.seen.append((point.x[0], point.gamma))
        out[0] = self.rule(point.x[0], point.step[0], point.gamma)
        return True


def plus(cubic: Cubic, rule: Rule, grow_step: bool = False) -> Run:
    problem = alm.Problem(
        lambda x: cubic.derivatives(x[0])[0],
        [1.0],
        gradient=lambda x: cubic.derivatives(x[0])[1],
        bounds=(-cubic.bound, cubic.bound),
    )
    direction = Recorded(rule)
    inner = alm.PANOC(direction, alpha=ALPHA, beta=BETA, step_size=1.0, grow_step=grow_step)
    result = alm.solve(problem, inner=inner, tol=TOLERANCE, scaling=False)
    points, gammas = np.transpose(direction.seen)
    monotone = bool(np.all(np.diff([row.merit for row in result.history]) <= 0))
    steps = result.stats.prox_evaluations
    return Run(result.success, steps, np.abs(points).max(), gammas[-1], monotone)


def main() -> None:
    poor, unbounded, newton = Cubic(100.0), Cubic(math.inf), Cubic(100.0, linear_outside=True)
    runs = {
        "poor directions, PANOC": original(poor, poor.poor_direction),
        "poor directions, PANOC+": plus(poor, poor.poor_direction),
        "  with B = ∞": plus(unbounded, unbounded.poor_direction),
        "  with a growing γ": plus(poor, poor.poor_direction, grow_step=True),
        "Newton directions, PANOC": original(newton, newton.newton_direction),
        "Newton directions, PANOC+": plus(newton, newton.newton_direction),
    }
    print(f"{'':26} solved     steps  largest |x|    last γ  monotone")
    for name, run in runs.items():
        print(
            f"{name:26} {run.solved!s:6} {run.steps:9} {run.farthest:12.4g} {run.gamma:9.3g}  "
            f"{run.monotone}"
        )


if __name__ == "__main__":
    main()
