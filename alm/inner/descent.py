"""Proximal gradient steps that are judged by the objective φ = ψ + h itself."""

import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from alm._kernels.vectors import assign, combine, dot
from alm._typing import Vector
from alm.inner.base import InnerSolver, Step, require_exact_prox
from alm.inner.envelope import Envelope
from alm.iterate import Iterate
from alm.subproblem import Subproblem


class Descent:
    """The iterate x and its trial point x̄, both in `point`."""

    def __init__(self, subproblem: Subproblem) -> None:
        self.subproblem, self.envelope = subproblem, Envelope(subproblem, alpha=1.0)
        self.point, self.spare = Iterate(subproblem.n), Iterate(subproblem.n)
        self.gradient_change = np.zeros(subproblem.n)
        self.h = 0.0
        term = subproblem.model.term
        self.convex = term is None or term.convex

    def start(self, x: Vector) -> bool:
        """Evaluate x, moved into the domain of h. False if ψ is not defined there."""
        subproblem, point = self.subproblem, self.point
        self.h = subproblem.enter_domain(x, point.x)
        point.psi = subproblem.value_and_gradient(point.x, point.gradient)
        return point.psi == point.psi

    def try_step(self, gamma: float) -> None:
        self.envelope.step(self.point, gamma)

    def rises_at_most(self, limit: float) -> bool:
        """Whether φ(x̄) − φ(x) ≤ limit and ∇ψ(x̄) is defined. The difference is left in `rise`."""
        point = self.point
        psi_bar = self.subproblem.value(point.x_bar)
        self.rise = (psi_bar - point.psi) + (point.h_bar - self.h)
        noise = self.subproblem.noise(abs(point.psi) + abs(self.h))
        if not self.rise <= limit + noise:
            return False
        combine(self.gradient_change, 1.0, self.envelope.gradient_bar(point), -1.0, point.gradient)
        if abs(self.rise) <= noise:
            # The values say nothing. The prox bounds ∇ψᵀp + h(x̄) − h(x), and the trapezoid rule
            # gives the rest.
            gain = point.step_squared / point.gamma * (1.0 if self.convex else 0.5)
            self.rise = self.curvature() / 2 - gain
        return self.rise <= limit and not math.isnan(point.psi_bar)

    def curvature(self) -> float:
        """⟨∇ψ(x̄) − ∇ψ(x), x̄ − x⟩."""
        return dot(self.gradient_change, self.point.step)

    def gradient_distance(self) -> float:
        """‖∇ψ(x̄) − ∇ψ(x)‖."""
        return math.sqrt(dot(self.gradient_change, self.gradient_change))

    def report(self, slack: float = 0.0) -> Step:
        point = self.point
        self.subproblem.step_size = point.gamma
        merit = point.psi_bar + point.h_bar + slack
        return Step(point.x_bar, merit, self.envelope.exact_residual(point))

    def advance(self) -> None:
        """x ← x̄. The reported x̄ stays as it is, in case no further step succeeds."""
        old, new = self.point, self.spare
        assign(new.x, old.x_bar)
        assign(new.gradient, old.gradient_bar)
        new.psi, self.h = old.psi_bar, old.h_bar
        self.point, self.spare = new, old


class DescentMethod(InnerSolver):
    def prepare(self, subproblem: Subproblem) -> None:
        require_exact_prox(self.name, subproblem)
        super().prepare(subproblem)

    def iterate(self, subproblem: Subproblem, x: Vector) -> Iterator[Step]:
        descent = subproblem.workspace(Descent, lambda: Descent(subproblem))
        return self._descend(descent) if descent.start(x) else iter(())

    @abstractmethod
    def _descend(self, descent: Descent) -> Iterator[Step]:
        """Yield each accepted x̄, from a start that has been evaluated."""
