"""Douglas-Rachford splitting and its fast form, from chapter 5 of Stella, "Proximal envelopes"
(2017)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from alm._kernels.vectors import dot, norm_inf
from alm._typing import Vector
from alm._validation import require_flag, require_number
from alm.convex.composite import require_composite
from alm.convex.matrices import inverse, largest_eigenvalue
from alm.convex.smooth import Quadratic
from alm.inner.base import InnerSolver, Schedule, Step, require_exact_prox
from alm.subproblem import Subproblem

OPTIMAL_STEP = math.sqrt(2) - 1  # γL, by (5.32)
SCHEDULE = Schedule(patience=2000, rescale=False)


@dataclass(frozen=True, kw_only=True)
class DouglasRachford(InnerSolver):
    """Douglas-Rachford splitting (5.2), for a `Composite` f(x) + g(x) with a `Quadratic` f.

    Parameters
    ----------
    fast
        Add Nesterov's momentum (5.33).
    restart
        Drop the momentum when it leads uphill. Theorem 5.4.1 is about `restart=False`.
    step_size
        γ. The default is (√2 − 1) / L, where L is the largest eigenvalue of f's Hessian. That is
        optimal for the worst case. The fast form needs γ < 1 / L.
    relaxation
        λ. The default is (1 − γL) / (1 + γL), which the fast form must not exceed, or 1 if γL ≥ 1.
    """

    fast: bool = False
    restart: bool = True
    step_size: float | None = None
    relaxation: float | None = None

    def __post_init__(self) -> None:
        require_flag("fast", self.fast)
        require_flag("restart", self.restart)
        if self.step_size is not None:
            require_number("step_size", self.step_size)
        if self.relaxation is not None:
            require_number("relaxation", self.relaxation, 0.0, 2.0)

    @property
    def name(self) -> str:
        return "fast_drs" if self.fast else "drs"

    def prepare(self, subproblem: Subproblem) -> None:
        self._splitting(subproblem)

    def iterate(self, subproblem: Subproblem, x: Vector) -> Iterator[Step]:
        return self._splitting(subproblem).iterate(x)

    def _splitting(self, subproblem: Subproblem) -> "_Splitting":
        return subproblem.workspace(id(self), lambda: _Splitting(self, subproblem))

    def _schedule(self, subproblem: Subproblem) -> Schedule:
        return SCHEDULE


class _Splitting:
    def __init__(self, options: DouglasRachford, subproblem: Subproblem) -> None:
        f = require_composite("Douglas-Rachford", subproblem)._f
        require_exact_prox("Douglas-Rachford", subproblem)
        if not isinstance(f, Quadratic) or subproblem.m:
            raise ValueError(
                "the step size of Douglas-Rachford is derived for f(x) + g(x) with a Quadratic f, "
                "with no matrix A and no equalities: use NAMA"
            )
        self.options, self.subproblem, self.f = options, subproblem, f
        lipschitz = largest_eigenvalue(f._hessian)
        self.gamma = gamma = options.step_size or OPTIMAL_STEP / (lipschitz or 1.0)
        limit = (1 - gamma * lipschitz) / (1 + gamma * lipschitz)  # (5.30)
        self.relaxation = options.relaxation or (limit if limit > 0 else 1.0)
        if options.fast and limit <= 0:
            raise ValueError(f"the fast form needs a step_size below 1 / L = {1 / lipschitz:.6g}")
        if options.fast and self.relaxation > limit:
            raise ValueError(f"the fast form needs a relaxation of at most {limit:.6g}")
        try:
            self.solve = inverse(gamma * f._hessian + scipy.sparse.eye_array(f.n))
        except np.linalg.LinAlgError:
            raise ValueError(f"step_size {gamma:g} makes I + γQ singular to round-off") from None

    def iterate(self, start: Vector) -> Iterator[Step]:
        options, subproblem, gamma = self.options, self.subproblem, self.gamma
        q, z, k = subproblem.oracle.p, np.zeros(start.size), 0
        x = u = start + gamma * self.f._gradient(start, q)  # whose prox is the start
        while True:
            y = self.solve(u - gamma * q)  # (5.22)
            g = subproblem.prox(2 * y - u, gamma, z)
            move = z - y
            yield Step(z, subproblem.value(z) + g, norm_inf(move) / gamma)
            x, last = u + self.relaxation * move, x
            if options.restart and dot(move, x - last) < 0:
                k = 0
            beta = max(k - 1, 0) / (k + 2) if options.fast else 0.0
            u, k = x + beta * (x - last), k + 1
