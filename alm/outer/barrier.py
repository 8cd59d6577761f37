"""The barrier outer loop: Algorithm 1 of De Marchi and Themelis, "An interior proximal gradient
method for nonconvex optimization" (2024), with the defaults of its section 5."""

import math

import numpy as np

from alm._kernels.vectors import dot, multiply, norm_inf
from alm._typing import Vector
from alm.inner.base import InnerSolver, Stop
from alm.model import Model
from alm.outer.attempt import Attempt, Ending
from alm.outer.run import Run
from alm.outer.strategy import Strategy
from alm.result import Status
from alm.start import Start, undefined_part
from alm.subproblem import Subproblem

FIRST_MU = 1.0  # μ₀, in scaled units
FIRST_TOLERANCE = 1e-2  # κ, as a share of the first residual
MU_FACTOR = TOLERANCE_FACTOR = 0.25  # θ
PATIENCE = 20  # outer iterations without a better KKT error


class BarrierSubproblem(Subproblem):
    """ψ = f + Σ μᵢ b(cᵢ), where b(t) = −1/t and each finite bound of a row gives one cᵢ < 0."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.mu = np.ones(self.m)
        model.stays_interior = True

    def value(self, x: Vector) -> float:
        """ψ(x), or NaN unless x is strictly feasible. ŷ = μ b′(c), as in step 1.2."""
        model, oracle = self.model, self.oracle
        oracle.move_to(x)
        value = oracle.values()
        if not model.is_interior(oracle.g):
            return math.nan
        above, below = 1 / (model.row_upper - oracle.g), 1 / (oracle.g - model.row_lower)
        multiply(self.y_hat, self.mu, above * above - below * below)
        value += dot(self.mu, above + below)
        return value if math.isfinite(value) else math.nan


class Barrier(Strategy):
    subproblem: BarrierSubproblem

    def __init__(self, subproblem: BarrierSubproblem, inner: InnerSolver) -> None:
        if subproblem.model.row_sets is not None:
            raise ValueError("outer='barrier' takes inequalities only, not row_sets")
        super().__init__(subproblem, inner)

    def solve(self, run: Run, start: Start) -> Stop:
        model, x = self.model, np.zeros(self.model.n)
        if (equal := model.row_lower == model.row_upper).any():
            raise ValueError(
                f"outer='barrier' takes inequalities only, but constraint "
                f"{model.row_name(int(equal.argmax()))} is an equality"
            )
        self.subproblem.enter_domain(np.clip(start.x, model.lower, model.upper), x)
        model.oracle.move_to(x)
        model.oracle.values()
        if not model.is_interior(g := model.oracle.g):
            i = int(np.argmin((model.row_lower < g) & (g < model.row_upper)))
            raise ValueError(
                f"outer='barrier' needs a strictly feasible start, but constraint "
                f"{model.row_name(i)} is {g[i]:g} there, which is not inside "
                f"({model.row_lower[i]:g}, {model.row_upper[i]:g})"
            )
        return super().solve(run, Start(x, None, start.tuning))

    def outer_loop(self, attempt: Attempt) -> Stop:
        run, subproblem, scaling = attempt.run, self.subproblem, attempt.scaling
        x = origin = attempt.start.x
        subproblem.rescale(None)
        subproblem.mu[:] = FIRST_MU * scaling.objective / scaling.rows
        first = next(self.inner.iterate(subproblem, x), None)
        if first is None:
            attempt.point = run.certify(x, np.zeros(self.model.m))
            part = undefined_part(self.model, x) or "the barrier"
            return Stop(Status.EVALUATION_ERROR, f"{part} is not finite at or near the start")
        self.least_tolerance = run.options.tol * scaling.floor
        subproblem.tolerance = max(self.least_tolerance, FIRST_TOLERANCE * first.residual)

        least_error, idle = math.inf, 0
        while True:
            ending = attempt.solve(x)  # step 1.1, with the test of step 1.3
            x, error = attempt.step.x.copy(), attempt.point.strict.error
            if ending is Ending.DIVERGED:
                if (stop := attempt.unbounded(origin, attempt.point)) is not None:
                    return stop
                continue
            least_error, idle = (error, 0) if error < 0.9 * least_error else (least_error, idle + 1)
            if ending is not Ending.CONVERGED or idle > PATIENCE:
                return attempt.stalled()
            run.outer_iterations += 1
            self.update(x, run.options.tol)

    def update(self, x: Vector, tol: float) -> None:
        """Step 1.5. μ waits for the tolerance once the point is complementary enough."""
        subproblem, model = self.subproblem, self.model
        subproblem.value(x)
        gaps = np.minimum(model.row_upper - model.oracle.g, model.oracle.g - model.row_lower)
        complementary = norm_inf(np.minimum(gaps, np.abs(subproblem.y_hat))) <= tol
        if complementary and subproblem.tolerance <= self.least_tolerance:
            # The paper stops here, but the certificate asks for more.
            self.least_tolerance *= TOLERANCE_FACTOR**0.5
            complementary = False
        if not complementary:
            subproblem.mu *= MU_FACTOR
        subproblem.tolerance = max(self.least_tolerance, TOLERANCE_FACTOR * subproblem.tolerance)
