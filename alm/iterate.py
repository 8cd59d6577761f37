"""The iterate that the envelope methods and their directions share."""

import numpy as np


class Iterate:
    """A point x with its forward-backward step x̄ = prox_γh(x − γ∇ψ(x)).

    Attributes
    ----------
    x, gradient, x_bar
        The point, ∇ψ there, and x̄.
    step
        p = x̄ − x.
    free
        One where the prox leaves a variable free, and zero where it clamps or zeroes it.
    gamma, psi, envelope
        The step size, ψ(x), and the forward-backward envelope (2.7c).
    """

    def __init__(self, n: int) -> None:
        self.x, self.gradient, self.x_bar, self.step, self.free, self.gradient_bar = np.zeros(
            (6, n)
        )
        self.gamma = self.psi = self.psi_bar = self.h_bar = 0.0
        self.slope = self.step_squared = self.residual = self.gap = 0.0
        self.has_gradient_bar = False

    @property
    def envelope(self) -> float:
        return self.psi + self.gap + self.h_bar
