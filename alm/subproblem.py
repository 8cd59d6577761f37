"""The composite subproblem that the outer loop hands to an inner solver."""

import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from alm._kernels.proximal import forward_backward, l1_norm, penalty
from alm._kernels.vectors import assign, combine, dot, multiply, norm_inf
from alm._typing import Vector
from alm.limits import Limits
from alm.linalg.saddle import SaddleSystem
from alm.model import Model
from alm.prox.term import ENTRY_STEP
from alm.scaling import Scaling

T = TypeVar("T")

# Terms that cancel inside f leave errors far above ε|f|. Below this, relative to the size of the
# objective, a difference of values says nothing and the solvers turn to gradients.
VALUE_NOISE = 1e-11
DIFFERENCE_STEP = 1.5e-8  # √ε, for one-sided differences of the gradient
STEEP = 1e30  # stands in for an infinite slope against a bound, as of √x at 0
CHEAP_FACTORIZATION = 1e10  # multiplications: a few seconds
UNBOUNDED_BELOW = -1e20
PROX_TOLERANCE = 0.1  # of an inexact prox, as a share of the subproblem's


class Subproblem:
    """Minimise ψ(x) + h(x), where ψ(x) = f(x) + ½ dist²_Σ(g(x) + Σ⁻¹y, D) up to a constant.

    An inner solver may use `n`, `lower`, `upper`, `tolerance`, `step_size`, `value`,
    `value_and_gradient`, `hessian_product`, `prox` and `regularizer`. Its variables may be a
    rescaling of the user's. Vectors are contiguous arrays of float64.

    Attributes
    ----------
    tolerance
        The outer loop moves on once a step's residual is at most this.
    step_size
        The last step size γ, or 0 if there is none yet. It is carried to the next subproblem and
        into warm starts.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.oracle, self.n, self.m = model, model.oracle, model.n, model.m
        self.y, self.sigma, self.y_hat = np.zeros(self.m), np.ones(self.m), np.zeros(self.m)
        self.tolerance = self.step_size = 0.0
        self.scaling, self.limits = Scaling.none(self.n, self.m), Limits()
        self.lowest = -math.inf  # a merit below this suggests that there is no lower bound
        self.violation = 0.0  # at the last point evaluated
        self.forgetters: list[Callable[[], None]] = []  # called when learnt curvature is outdated
        self._workspaces: dict[object, Any] = {}
        self._work, self._product_work = np.zeros(self.n), np.zeros(self.n)
        self._weights = np.zeros(self.m)
        self.row_lower, self.row_upper = model.row_lower, model.row_upper
        if model.row_sets is not None:
            self.row_lower, self.row_upper = np.zeros((2, self.m))
        self.rescale(None)

    def workspace(self, key: object, build: Callable[[], T]) -> T:
        """Buffers that are allocated once for each solver."""
        if key not in self._workspaces:
            self._workspaces[key] = build()
        return self._workspaces[key]  # type: ignore[no-any-return]

    def saddle_system(self) -> SaddleSystem:
        """The one system that all second-order methods of a solver share."""
        return self.workspace(SaddleSystem, lambda: SaddleSystem(self.oracle))

    def factoring_is_cheap(self) -> bool:
        """Whether second derivatives are cheap to build, and then cheap to factor."""
        if self.oracle.hessian_cost() > 1 or not self.oracle.jacobian_is_cheap():
            return False
        return self.saddle_system().cost <= CHEAP_FACTORIZATION

    def begin(self, scaling: Scaling, limits: Limits) -> None:
        """Serve a new attempt."""
        self.scaling, self.limits = scaling, limits
        self.lowest = UNBOUNDED_BELOW * max(scaling.objective, 1.0)
        if SaddleSystem in self._workspaces:
            self.saddle_system().begin(scaling.saddle)

    def forget(self) -> None:
        for forget in self.forgetters:
            forget()

    def rescale(self, scale: Vector | None) -> None:
        """From now on the user's x is scale ∘ x. Powers of two keep the bounds exact."""
        model = self.model
        self.scale = scale = scale if model.term is None else None  # it would change the prox
        self.lower, self.upper, self.l1 = model.lower, model.upper, model.l1
        if scale is not None:
            self.lower, self.upper = model.lower / scale, model.upper / scale
            self.l1 = model.l1 * scale
        self.forget()

    def to_user(self, x: Vector) -> Vector:
        return x.copy() if self.scale is None else x * self.scale

    def from_user(self, x: Vector) -> Vector:
        return x.copy() if self.scale is None else x / self.scale

    def value(self, x: Vector) -> float:
        """ψ(x), or NaN where it is not defined."""
        oracle = self.oracle
        if self.scale is not None:
            multiply(self._work, self.scale, x)
            x = self._work
        oracle.move_to(x)
        value = oracle.values()
        if self.m:
            model = self.model
            term, self.violation = penalty(
                oracle.g, self.y, self.sigma, model.row_lower, model.row_upper, self.y_hat
            )
            value += term
            if model.row_sets is not None:
                term, violation = model.row_sets.penalty(oracle.g, self.y, self.sigma, self.y_hat)
                value, self.violation = value + term, max(self.violation, violation)
        return value if value - value == 0.0 else math.nan

    def value_and_gradient(self, x: Vector, out: Vector) -> float:
        """Write ∇ψ(x) to `out` and return ψ(x), or NaN where either is not defined."""
        value = self.value(x)
        if value != value:
            out.fill(math.nan)
            return value
        self.oracle.lagrangian_gradient(self.y_hat, out)
        if self.scale is not None:
            multiply(out, out, self.scale)
        return value if self.usable(x, out) else math.nan

    def usable(self, x: Vector, gradient: Vector) -> bool:
        """Whether a gradient is finite, after capping infinite slopes that press on a bound."""
        if dot(gradient, gradient) < math.inf:
            return True
        gradient[(gradient == math.inf) & (x <= self.lower)] = STEEP
        gradient[(gradient == -math.inf) & (x >= self.upper)] = -STEEP
        return dot(gradient, gradient) < math.inf

    def hessian_product(self, x: Vector, gradient: Vector) -> Callable[[Vector, Vector], None]:
        """A function (v, out) that writes ∇²ψ(x) v, given the gradient at x.

        It is valid until the next evaluation at another point.
        """
        oracle, scale, work = self.oracle, self.scale, self._product_work
        if not oracle.has_hessian_product or not self.model.rows_are_boxes:
            reach = DIFFERENCE_STEP * (1.0 + norm_inf(x))

            def by_differences(v: Vector, out: Vector) -> None:
                step = reach / (norm_inf(v) or 1.0)
                oracle.counts["hessian_product"] += 1
                for signed in (step, -step):  # the other side, if this one leaves the box
                    combine(work, 1.0, x, signed, v)
                    if signed < 0 or ((self.lower <= work) & (work <= self.upper)).all():
                        np.clip(work, self.lower, self.upper, out=work)
                        self.value_and_gradient(work, out)
                        return combine(out, 1 / signed, out, -1 / signed, gradient)

            return by_differences

        self.value(x)
        weights = self.active_penalties()

        def exactly(v: Vector, out: Vector) -> None:
            if scale is None:
                return oracle.hessian_product(self.y_hat, weights, v, out)
            multiply(work, scale, v)
            oracle.hessian_product(self.y_hat, weights, work, out)
            multiply(out, out, scale)

        return exactly

    def active_penalties(self) -> Vector:
        """Σ on the rows where the penalty is quadratic at the last point, and zero elsewhere."""
        if self.m:
            active = (self.y_hat != 0) | (self.model.row_lower == self.model.row_upper)
            np.multiply(self.sigma, active, out=self._weights)
        return self._weights

    def select_pieces(self, g: Vector) -> None:
        """Make `row_lower` and `row_upper` the box that stands in for a union of boxes at g."""
        if (sets := self.model.row_sets) is not None:
            assign(self.row_lower, self.model.row_lower)
            assign(self.row_upper, self.model.row_upper)
            sets.pieces(g + self.y / self.sigma, self.sigma, self.row_lower, self.row_upper)

    def regularizer(self, x: Vector) -> float:
        """h(x), for x inside the bounds."""
        if self.model.term is not None:
            return self.model.term.value(x)
        return l1_norm(self.l1, x) if self.model.has_l1 else 0.0

    def enter_domain(self, x: Vector, out: Vector) -> float:
        """Write x to `out`, or a point near it if h(x) is infinite, and return h there."""
        assign(out, x)
        value = self.regularizer(x)
        return value if value < math.inf else self.prox(x, ENTRY_STEP, out)

    def prox(self, v: Vector, gamma: float, out: Vector) -> float:
        """Write prox_γh(v) to `out` and return h there."""
        assign(self._work, v)
        scratch = self.workspace("prox", lambda: np.zeros((3, self.n)))
        return self.forward_backward(self._work, scratch[0], gamma, out, scratch[1], scratch[2])[0]

    def forward_backward(
        self, x: Vector, gradient: Vector, gamma: float, x_bar: Vector, step: Vector, free: Vector
    ) -> tuple[float, float, float, float]:
        """Fill x̄, p = x̄ − x and the mask of free variables; return h(x̄), ∇ψᵀp, ‖p‖², ‖p‖∞."""
        self.oracle.counts["prox"] += 1
        if (term := self.model.term) is not None:
            tolerance = PROX_TOLERANCE * self.tolerance
            value = term.forward_backward(x, gradient, gamma, tolerance, x_bar)
            combine(step, 1.0, x_bar, -1.0, x)
            free.fill(1.0)
            return value, dot(gradient, step), dot(step, step), norm_inf(step)
        return forward_backward(
            x, gradient, gamma, self.lower, self.upper, self.l1, x_bar, step, free
        )

    def noise(self, value: float) -> float:
        """How far a computed ψ of this size may be from the true one."""
        return VALUE_NOISE * (abs(value) + self.scaling.noise_floor)

    def out_of_time(self) -> bool:
        return time.perf_counter() >= self.limits.deadline
