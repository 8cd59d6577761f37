"""The dual (4.D) of f(x) + g(Ax), in Stella, "Proximal envelopes" (2017): f*(−Aᵀy) + g*(y).

A forward-backward step on it is a step of alternating minimisation (4.5). So the envelope, the
step size search and the directions of the primal methods all apply as they are.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse

from alm._kernels.vectors import assign, dot, norm_inf
from alm._typing import Vector
from alm.convex.composite import Composite
from alm.convex.matrices import Matrix
from alm.convex.metric import fit_metric
from alm.convex.smooth import Quadratic
from alm.inner.base import Step, Stop
from alm.iterate import Iterate
from alm.model import Model
from alm.problem import Problem
from alm.prox.base import is_unbounded
from alm.result import Status
from alm.subproblem import Subproblem

FLAT = 1e-13  # a row with less than this share of the largest curvature has none
FIRST_TEST = 16  # iterations before the first test for infeasibility; the wait then doubles


def has_added_bounds(model: Model) -> bool:
    """Whether this solve replaces the bounds of a `Composite`, which the dual cannot express."""
    return not is_unbounded(model.lower, model.upper) or bool(
        model.row_lower.any() or model.row_upper.any()
    )


class Dual(Subproblem):
    """The dual in the variables w = y / `root`."""

    def __init__(self, problem: Composite, primal: Subproblem, jacobi: bool) -> None:
        self.primal, self.f, self.minimizer = primal, problem._f, problem._f._minimizer()
        self.is_split = problem._matrix is not None
        identity = scipy.sparse.eye_array(self.f.n, format="csr")
        self.a: Matrix = problem._matrix if self.is_split else identity
        self.transposed = self.a.T
        # Only the size counts here, since the methods below replace the oracle.
        super().__init__(Model(Problem(np.sum, np.zeros(self.a.shape[0]))))
        self.centre = self.minimizer(np.zeros(self.f.n), np.zeros(self.f._p.size))[0]
        curvatures = self.curvatures() if jacobi else np.ones(self.n)
        self.metric, self.metric_prox = fit_metric(problem._g, curvatures)
        self.root, self.w = np.sqrt(self.metric), np.zeros(self.n)

    def response(self, c: Vector) -> tuple[Vector, Vector]:
        """How x moves if cᵀx is added to f, and the multipliers of Ex = 0 that it meets."""
        self.primal.oracle.counts["gradient"] += 1
        x, nu = self.minimizer(c, np.zeros(self.f._p.size))
        return x - self.centre, nu

    def curvatures(self) -> Vector:
        """The diagonal of the dual Hessian, by secants that are exact for a quadratic f."""
        rows = scipy.sparse.csr_array(self.a)
        lengths = np.sqrt((rows * rows).sum(axis=1))
        slopes = np.zeros(self.n)
        for i in np.flatnonzero(lengths):
            unit, entries = np.zeros(self.f.n), slice(*rows.indptr[i : i + 2])
            unit[rows.indices[entries]] = rows.data[entries] / lengths[i]
            slopes[i] = -unit @ self.response(unit)[0]
        slopes[~np.isfinite(slopes)] = 0.0
        curved = slopes > FLAT * slopes.max()
        slopes[~curved] = slopes[curved].min() if curved.any() else 1.0
        return np.asarray(slopes * np.where(lengths > 0, lengths, 1.0) ** 2)

    def first_point(self, x: Vector) -> Vector:
        """The first w: from the multipliers, or without A the one whose primal point is x."""
        primal, model = self.primal, self.primal.model
        if has_added_bounds(model):
            raise ValueError(
                "alternating minimisation takes bounds as part of g, and e as part of p"
            )
        self.scaling, self.step_size = primal.scaling, primal.step_size
        self.forget()
        self.w.fill(math.nan)
        if self.is_split:
            return primal.y[: self.n] / self.root
        slope = self.f._gradient(x, primal.oracle.p) + self.f._equalities.T @ primal.y
        return np.asarray(-slope / self.root)

    def value(self, x: Vector) -> float:
        """Step (4.5a), which gives f*(−Aᵀy) = −f(x) − yᵀAx."""
        if assign(self.w, x):
            oracle, y = self.primal.oracle, self.root * x
            oracle.counts["gradient"] += 1
            self.x, self.nu = self.minimizer(self.transposed @ y, oracle.p)
            self.image = self.a @ self.x
            self.psi = -self.f._value(self.x, oracle.p) - float(y @ self.image)
        return self.psi if math.isfinite(self.psi) else math.nan

    def value_and_gradient(self, x: Vector, out: Vector) -> float:
        value = self.value(x)
        np.multiply(self.image, -self.root, out=out)
        return value

    def noise(self, value: float) -> float:
        """For a quadratic, gradients give differences of values exactly, so they always decide.

        The values themselves carry the error of the linear solve, which can be of any size.
        """
        return math.inf if isinstance(self.f, Quadratic) else super().noise(value)

    def forward_backward(
        self, x: Vector, gradient: Vector, gamma: float, x_bar: Vector, step: Vector, free: Vector
    ) -> tuple[float, float, float, float]:
        """Steps (4.5b) and (4.5c). As y⁺ is a subgradient at z, g*(y⁺) = zᵀy⁺ − g(z)."""
        self.primal.oracle.counts["prox"] += 1
        v = (x / gamma - gradient) / self.root
        self.z, g = self.metric_prox(v, 1 / gamma) if norm_inf(v) < math.inf else (v, math.nan)
        self.stepped = step
        np.multiply(v - self.z, gamma * self.root, out=x_bar)
        np.multiply(gradient + self.root * self.z, -gamma, out=step)
        conjugate = dot(x_bar, self.root * self.z) - g
        return conjugate, dot(gradient, step), dot(step, step), norm_inf(step)

    def primal_steps(
        self, iterates: Iterator[Iterate], separates: Callable[..., bool]
    ) -> Iterator[Step]:
        """Report x(y⁺), z and y⁺, which meet every KKT condition but Ax = z."""
        next_test = FIRST_TEST
        for count, point in enumerate(iterates):
            if self.stepped is not point.step:
                self.forward_backward(
                    point.x, point.gradient, point.gamma, point.x_bar, point.step, point.free
                )
            self.value(point.x_bar)
            y, residual = self.root * point.x_bar, norm_inf(self.image - self.z)
            if count == 0:
                origin, before = self.x, residual
            x, multipliers = self.z.copy(), self.nu
            if self.is_split:
                x, multipliers = np.append(self.x, x), np.append(y, self.nu)
            self.primal.step_size = point.gamma
            self.primal.value(x)
            yield Step(x, point.envelope, residual, multipliers)
            if count == next_test:
                if residual > before / 2 and separates(self, y, origin, 2 * math.isqrt(count)):
                    raise Stop(Status.INFEASIBLE, "a hyperplane separates Ax from the domain of g")
                next_test, before = 2 * count, min(before, residual)
