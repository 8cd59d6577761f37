"""The KKT matrix of a solution's active set, factored, or the reason why it has no inverse."""

import warnings

import numpy as np

from alm._kernels.vectors import norm_inf
from alm._typing import Positions, Vector
from alm.display import listed
from alm.linalg.dependence import dominant_direction, generic, participants
from alm.scaling import Scaling
from alm.sensitivity.solution_point import SolutionPoint, curvature_share
from alm.sensitivity.stored import StoredSystem

# A bound is weakly active if its gap and its multiplier, both scaled, are below the first, or
# within the second factor of each other, as a barrier method leaves them, and below the third.
VANISHING, UNDECIDED, SMALL = 1e-11, 1e-2, 1e-2
UNMOVED = 1e-7  # relative to the whole step
SINGULAR = 1e-2  # the residual of a generic right side, from which part of it is out of range
LEAST_CURVATURE, MOST_DOUBT = 1e-13, 1e-7
# A scaled curvature far below the shift counts as none. Each step removes the shift from the rest.
FLAT_SHIFT, PROXIMAL_STEPS, SETTLED = 1e-7, 12, 1e-6
MAX_DIFFERENCED = 1000  # variables, for a dense Hessian


class ActiveSystem:
    """Weakly active bounds and rows count as inactive, which is right for steps that keep them."""

    def __init__(self, point: SolutionPoint, stored: StoredSystem, scaling: Scaling) -> None:
        self.point, self._stored, self._scale = point, stored, scaling.saddle.copy()
        self._units = np.concatenate((scaling.variables, 1 / scaling.rows))
        self._classify(scaling.floor)
        n = point.n
        self._free = ~self.active[:n]
        self._mask = np.concatenate((self._free, self.active[n:]))
        has_choice = np.count_nonzero(self._free) > np.count_nonzero(self.active[n:])
        if self._free.any() and not point.oracle.has_exact_hessian:
            self._check_hessian()
        self._shift, self.undetermined = 0.0, np.zeros(n, dtype=bool)
        if not self._factor() or (has_choice and self._is_flat()):
            self._allow_flat_directions()
        if self.active[n:].any():
            self._check_rows()

    def require_determined(self, variables: Positions) -> None:
        if (loose := variables[self.undetermined[variables]]).size:
            raise ValueError(
                "the KKT matrix is singular: the objective does not rise along a move of "
                + listed(self.point.name, loose)
            )

    def solve(self, pull: Vector, moved: Vector, cause: str) -> tuple[Vector, Vector]:
        """dx and dy when the conditions change by `pull`, and the nearest bounds by `moved`."""
        point, n = self.point, self.point.n
        if self._system.scale is not self._scale:  # it has served another solution since
            self._factor()
        shift = np.where(self.active, moved, 0.0)
        rhs, step = pull[:-1].copy(), np.empty(shift.size)
        rhs[n:] -= shift[n:]
        if shift[:n].any():
            point.hessian.add_symmetric(shift[:n], rhs[:n])
            point.jacobian.add_product(shift[:n], rhs[n:])
        rhs[~self._mask] = 0.0
        if not (defined := np.isfinite(rhs)).all():
            name = point.name(int(np.argmin(defined)))
            raise ValueError(f"the model has no derivative by {cause}: look at the terms of {name}")
        self._system.solve(-rhs, step)
        if self._shift:
            self._remove_shift(-rhs, step, cause)
        dx, dy = step[:n] + shift[:n], step[n:]
        if self._weak.size:
            self._check_weak(dx, pull, moved, cause)
        return dx, dy

    def _doubt(self, least: float) -> float:
        """What is zero at the exact solution is off by about the KKT error here."""
        return min(max(100 * self.point.error, least), MOST_DOUBT)

    def _classify(self, objective: float) -> None:
        point, n = self.point, self.point.n
        below, above = point.values - point.lower, point.upper - point.values
        is_equation = point.lower == point.upper
        self.at_upper = np.where(is_equation, point.multipliers > 0, above < below)
        gap = np.maximum(np.minimum(below, above), 0.0) / self._units
        force = np.abs(point.multipliers) * self._units / objective
        larger, smaller = np.maximum(gap, force), np.minimum(gap, force)
        weak = (larger <= self._doubt(VANISHING)) | (
            (smaller > UNDECIDED * larger) & (larger < SMALL)
        )
        weak &= ~is_equation
        # An equation of fixed variables alone binds nothing, as long as it stays true.
        point.jacobian.row_terms((~is_equation[:n]).astype(float), reach := np.empty(gap.size - n))
        weak[n:] |= is_equation[n:] & (reach == 0) & (force[n:] <= MOST_DOUBT)
        self.active = (is_equation | (force > gap)) & ~weak
        self._weak = np.flatnonzero(weak)

    def _check_hessian(self) -> None:
        point = self.point
        if not (wrong := point.hessian_errors(self._free, generic(point.n))).any():
            return
        if point.n <= MAX_DIFFERENCED:
            point.difference_hessian(self._free)
        else:
            names = listed(point.name, np.flatnonzero(wrong))
            message = f"the sensitivities are inexact, as the second derivatives by {names} are"
            warnings.warn(message, stacklevel=5)

    def _factor(self) -> bool:
        self._system = system = self._stored.holding(self.point.hessian, self.point.jacobian)
        system.begin(self._scale)
        system.mask[:] = self._mask
        return system.factor(self._shift)

    def _check_rows(self) -> None:
        point, system, n = self.point, self._system, self.point.n
        rhs, step = np.zeros((2, self._mask.size))
        rhs[n:] = generic(rhs.size - n) * self._mask[n:] / self._scale[n:]
        system.solve(rhs, step)
        point.jacobian.add_product(-step[:n], rhs[n:])
        if not norm_inf(rhs[n:] * self._mask[n:] * self._scale[n:]) < SINGULAR:
            weights = dominant_direction(system, slice(n, None))[0]
            point.jacobian.add_transposed(weights * self._scale[n:], pull := np.zeros(n))
            pull *= self._scale[:n] * self.active[:n]
            names = listed(point.name, n + participants(weights))
            if (held := participants(pull)).size:
                names += f", and the bounds of {listed(point.name, held)},"
            raise ValueError(
                f"the KKT matrix is singular: the active rows {names} depend on each other"
            )

    def _is_flat(self) -> bool:
        n = self.point.n
        direction = dominant_direction(self._system, slice(n))[0]
        direction[np.abs(direction) < MOST_DOUBT] = 0.0
        share = curvature_share(self.point.hessian, direction * self._scale[:n])
        return not share > self._doubt(LEAST_CURVATURE)

    def _allow_flat_directions(self) -> None:
        """A model may leave variables open, such as the first input of a collocation."""
        self._shift, variables = FLAT_SHIFT, slice(self.point.n)
        if not self._factor():
            self._system.factor_convex(FLAT_SHIFT)
            names = participants(dominant_direction(self._system, variables, 20)[0])
            raise ValueError(
                "the KKT matrix is singular or the point is no minimum: the objective does not "
                f"rise along a move of {listed(self.point.name, names)}"
            )
        direction, growth = dominant_direction(self._system, variables, 4)
        if growth * FLAT_SHIFT > SINGULAR:
            self.undetermined = np.abs(direction) > MOST_DOUBT

    def _remove_shift(self, rhs: Vector, step: Vector, cause: str) -> None:
        """Proximal steps reach the least solution of a singular system, if it has one."""
        n, pulled = self.point.n, rhs.copy()
        sizes = self._scale[:n]
        for _ in range(PROXIMAL_STEPS):
            before = step[:n] / sizes
            pulled[:n] = rhs[:n] + self._shift * before / sizes
            self._system.solve(pulled, step)
            drift, whole = step[:n] / sizes - before, norm_inf(before)
            if norm_inf(drift) <= SETTLED * whole:
                return
        names = listed(self.point.name, participants(drift / norm_inf(drift)))
        raise ValueError(
            f"the solution has no derivative by {cause}. The KKT matrix is singular, and the "
            f"objective starts to fall along a move of {names}"
        )

    def _check_weak(self, dx: Vector, pull: Vector, moved: Vector, cause: str) -> None:
        point, n, weak = self.point, self.point.n, self._weak
        change = np.concatenate((dx, pull[n:-1]))
        point.jacobian.add_product(dx, change[n:])
        whole = norm_inf(dx / self._units[:n])
        leaving = ~(np.abs(change - moved)[weak] <= UNMOVED * whole * self._units[weak])
        if leaving.any():
            raise ValueError(
                f"the solution has no derivative by {cause}. Weakly active, on a bound without "
                f"a multiplier: {listed(point.name, weak[leaving])}"
            )
