"""The certificate: the KKT residuals of a point on the user's unscaled problem."""

import math
from dataclasses import dataclass

import numpy as np

from alm._kernels.proximal import l1_norm
from alm._kernels.residuals import row_noise, row_residuals, row_sizes, stationarity
from alm._kernels.vectors import norm_inf
from alm._typing import Vector
from alm.limits import Limits
from alm.model import Model
from alm.prox.row_sets import RowSets
from alm.prox.term import EPSILON, Term
from alm.result import KKT, Status
from alm.scaling import SMALLEST_ROW, Scaling

# A subgradient (v − prox(v)) / γ has a round-off of about ε|x| / γ. γ is chosen to make that this
# share of the tolerance, which leaves room for a prox that loses a few more digits.
ROUND_OFF_SHARE = 0.005
STEP_TRIALS = 4
THROWN = 1e-2  # a stationarity from which a step that overshoots has lost the point
NEARLY_FEASIBLE = 1e-6
FAR_OUT = 1e6  # times its size: beyond that, a variable's round-off could hide a contradiction
STRICT_SHARE = 1e-4  # round-off often keeps `strict` from the tolerance itself


@dataclass(slots=True)
class Certificate:
    """A point with its multipliers and residuals.

    `kkt` measures small quantities against 1. `strict` measures them against the problem's own
    sizes where those are below 1, so that a tiny objective or row does not end the solve early.
    Both leave out each row's round-off.
    """

    x: Vector
    f: float
    g: Vector
    y: Vector
    z: Vector
    kkt: KKT
    strict: KKT
    is_within_limit: bool = False  # no row is violated by more than `feasibility_tol`
    raw_feasibility: float = math.inf  # with the round-off

    @property
    def error(self) -> float:
        """What decides success. Small sizes cannot excuse a point that is far off for them."""
        if not self.is_within_limit:
            return math.inf
        return max(self.kkt.error, STRICT_SHARE * self.strict.error)

    @property
    def is_feasible(self) -> bool:
        return self.is_within_limit and self.kkt.feasibility <= NEARLY_FEASIBLE

    def is_final(self, tol: float) -> bool:
        """Whether to stop at once. A few more steps often lower a large round-off, by luck."""
        return self.strict.error <= tol and self.raw_feasibility <= max(tol, NEARLY_FEASIBLE / 10)

    def grant(self, tol: float, acceptable_tol: float, stalled: bool) -> Status | None:
        """The only source of a successful status."""
        if self.error <= tol:
            return Status.SOLVED
        if stalled and self.error <= acceptable_tol:
            return Status.ACCEPTABLE
        return None


def certify(
    model: Model, x: Vector, y: Vector, limits: Limits, scaling: Scaling | None = None
) -> Certificate:
    """Evaluate the problem at x, moved exactly into its bounds, and measure the residuals."""
    x = model.within_bounds(x)
    scaling = scaling or Scaling.none(model.n, model.m)
    if model.term is not None:
        return _after_proximal_step(model, model.term, x, y, limits, scaling)
    return _Measurement(model, x, y, l1_norm(model.l1, x), limits, scaling).in_box()


def _after_proximal_step(
    model: Model, term: Term, x: Vector, y: Vector, limits: Limits, scaling: Scaling
) -> Certificate:
    """Certify x̄ = prox_γh(v), for v = x − γ∇L(x) and a very short γ.

    A prox tells nothing about ∂h(x). But (v − x̄) / γ lies in ∂h(x̄) for every γ, whether or not h is
    convex, so no choice of γ can pass a point that is not stationary. A small ‖x̄ − x‖ / γ could.
    """
    start = _Measurement(model, x, y, term.value(x), limits, scaling)
    slope = np.clip(start.lagrangian, -1e100, 1e100)  # an infinite one may press on a bound
    wanted = limits.tol * scaling.floor
    gamma = EPSILON * max(norm_inf(x), 1.0) / (ROUND_OFF_SHARE * wanted)
    best = start.with_subgradient(np.zeros(model.n), np.full(model.n, math.inf))
    for trial in range(STEP_TRIALS):
        v = x - gamma * slope
        x_bar, value = term.prox(v, gamma, 0.1 * wanted)
        if not norm_inf(x_bar) < math.inf:
            break
        moved = _Measurement(model, x_bar.copy(), y, value, limits, scaling)
        doubt = term.error + EPSILON * np.abs(x_bar) / gamma
        certificate = moved.with_subgradient((v - x_bar) / gamma, doubt)
        outside = model.stays_interior and not model.is_interior(moved.g)
        if outside or certificate.strict.error == math.inf:
            gamma /= 100
            continue
        # Only a step that is long for the curvature, and so overshoots, is worth shortening.
        length, bend = norm_inf(x_bar - x), norm_inf(moved.lagrangian - start.lagrangian)
        overshoots = gamma * bend > length > 0
        # Its relative error is at most 1 however far it throws x, so that is no reason to keep it.
        is_thrown = overshoots and certificate.kkt.stationarity > THROWN and trial < STEP_TRIALS - 1
        if certificate.strict.error < best.strict.error and not is_thrown:
            best = certificate
        if best.strict.error <= limits.tol or not overshoots:
            break
        gamma = length / bend / 2
    return best


class _Measurement:
    """The objective, the residuals of the rows and the gradient of the Lagrangian at a point."""

    def __init__(
        self, model: Model, x: Vector, guess: Vector, h: float, limits: Limits, scaling: Scaling
    ) -> None:
        oracle, sets, tol = model.oracle, model.row_sets, limits.tol
        self.model, self.x, self.scaling, self.limits = model, x, scaling, limits
        oracle.move_to(x)
        self.f = oracle.values() + h
        self.g, self.y = g, y = oracle.g.copy(), guess.copy()
        if sets is not None:
            y[sets.covered] = 0.0
            self.f += sets.soft_penalty(g, soft := np.zeros(model.m))

        self.reach = reach = max(scaling.floor, abs(self.f))
        has_jacobian = model.m > 0 and oracle.jacobian_is_cheap()
        noise, floor = self.row_sizes() if has_jacobian else (np.zeros(model.m), scaling.row_floor)
        rows = (g, y, model.row_lower, model.row_upper, noise)
        self.strict_rows = row_residuals(*rows, floor, tol, reach)[:2]
        found = row_residuals(*rows, model.row_ones, tol, max(1.0, reach))
        self.plain_rows, (self.excess, self.raw_feasibility) = found[:2], found[2:]
        if sets is not None:
            y += soft
            self.add_sets(sets, guess)

        self.lagrangian, self.terms = np.empty(model.n), np.zeros(model.n)
        if has_jacobian:
            oracle.jacobian.column_terms(y, self.terms)
        self.gradient = model.objective_gradient() if model.m else self.lagrangian
        oracle.lagrangian_gradient(y, self.lagrangian)

    def row_sizes(self) -> tuple[Vector, Vector]:
        """The round-off of each row, and its size: less than at the start if it is flatter here."""
        oracle, sizes, floor = self.model.oracle, self.scaling.variables, self.scaling.row_floor
        oracle.derivatives()
        noise, out = np.empty(floor.size), np.empty(floor.size)
        row_noise(oracle.jacobian, np.minimum(np.abs(self.x), FAR_OUT * sizes), self.g, noise)
        row_sizes(oracle.jacobian, self.x, sizes, floor, SMALLEST_ROW, STRICT_SHARE, out)
        return noise, out

    def add_sets(self, sets: RowSets, guess: Vector) -> None:
        floors = np.array([self.model.row_ones, self.scaling.row_floor])
        feasibility, complementarity, gap = sets.residuals(self.g, guess, floors, self.y)
        gaps = gap / np.array([max(1.0, self.reach), self.reach])
        found = np.column_stack((feasibility, np.maximum(complementarity, gaps)))
        plain, strict = np.maximum(found, [self.plain_rows, self.strict_rows]).tolist()
        self.plain_rows, self.strict_rows = tuple(plain), tuple(strict)
        self.excess = max(self.excess, norm_inf(self.model.violations(self.g)[sets.covered]))

    def in_box(self) -> Certificate:
        """With the best subgradient of the bounds and ℓ1."""
        model = self.model
        return self.certificate(self.lagrangian, model.lower, model.upper, np.empty(model.n))

    def with_subgradient(self, z: Vector, doubt: Vector) -> Certificate:
        """With a subgradient whose entries are known to within `doubt`."""
        model, far = self.model, np.full(self.model.n, math.inf)
        pressing = np.where(z < 0, self.x <= model.lower, (self.x >= model.upper) & (z > 0))
        error = np.abs(self.lagrangian + z) + doubt
        error[pressing & np.isinf(self.lagrangian) & (self.lagrangian * z < 0)] = 0.0
        # Terms that z balances have not cancelled each other, but still give the size.
        size = np.minimum(self.terms, norm_inf(self.gradient))
        np.fmax(self.terms - np.abs(z), size, out=self.terms)
        certificate = self.certificate(error, -far, far, np.empty(model.n))
        certificate.z = z
        return certificate

    def certificate(self, slope: Vector, lower: Vector, upper: Vector, z: Vector) -> Certificate:
        limits, scaling = self.limits, self.scaling
        plain, strict, plain_gap, strict_gap = stationarity(
            self.x, self.gradient, slope, self.terms, lower, upper, self.model.l1,
            scaling.gradient_floor, scaling.variables, limits.tol, self.reach, z,
        )  # fmt: skip
        undefined = 0.0 * self.f  # NaN unless f is finite
        (feasibility, gap), (small_feasibility, small_gap) = self.plain_rows, self.strict_rows
        share = self.excess / limits.feasibility_tol
        small_feasibility = max(small_feasibility, share * limits.tol)
        return Certificate(
            self.x, self.f, self.g, self.y, z,
            KKT(plain + undefined, feasibility, max(gap, plain_gap)),
            KKT(strict + undefined, small_feasibility, max(small_gap, strict_gap)),
            share <= 1, self.raw_feasibility,
        )  # fmt: skip
