"""How the solver evaluates f, g and their derivatives."""

from abc import ABC, abstractmethod
from collections import Counter
from typing import Any

import numpy as np

from alm._kernels.sparse import Csr
from alm._kernels.vectors import assign, multiply
from alm._typing import Mask, Vector


class Factorization(ABC):
    """Factors of a matrix whose values change in place. Its lower triangle is stored."""

    cost = 0.0  # multiplications of a factorisation, at the speed of a scalar code
    accuracy = 1e-10  # the backward error at which refinement stops

    @abstractmethod
    def factor(self, positive: int) -> bool:
        """Factor the matrix. False unless it has so many positive eigenvalues."""

    @abstractmethod
    def solve(self, rhs: Vector, out: Vector) -> None: ...

    def stabilise(self) -> bool:
        """Let later factorisations be slower and more accurate. False if they cannot be."""
        return False

    def reset(self) -> None:  # noqa: B027
        """Undo `stabilise`."""


class Oracle(ABC):
    """The functions of a problem, with the buffers of one solver.

    `move_to` sets the point. The results stay in `f`, `g`, `gradient`, `jacobian` and `hessian`
    until the method that fills them runs at another point. L is f + yᵀg, and f is minimised.
    """

    has_hessian_product = False
    has_exact_hessian = False  # True only if that is certain
    curved = True  # False if g is known to be linear

    def __init__(self, n: int, m: int, parameters: int) -> None:
        self.n, self.m = n, m
        self.x, self.p = np.zeros(n), np.zeros(parameters)
        self.f, self.g, self.gradient = 0.0, np.zeros(m), np.zeros(n)
        self.jacobian = Csr(n, np.zeros(m + 1), [])
        self.hessian = Csr(n, np.zeros(n + 1), [])
        self._row_product = np.zeros(m)
        self._fixed: Any = None
        self.counts: Counter[str] = Counter()
        self._has_values = self._has_derivatives = False

    def begin(self, p: Vector) -> None:
        """Start a solve with these parameters."""
        assign(self.p, p)
        self.counts.clear()
        self._fixed = None
        self._has_values = self._has_derivatives = False

    def ignore_undefined_slopes(self, fixed: Any) -> None:
        """For this solve, count a derivative by one of these variables as zero if not finite."""
        self._fixed, self._has_derivatives = fixed, False

    def move_to(self, x: Vector) -> None:
        if assign(self.x, x):
            self._has_values = self._has_derivatives = False

    def values(self) -> float:
        """Fill `g` and return f."""
        if not self._has_values:
            self.counts["function"] += 1
            self.f = self._values()
            self._has_values = True
        return self.f

    def derivatives(self) -> None:
        """Fill `gradient` and `jacobian`."""
        if not self._has_derivatives:
            self.counts["jacobian"] += 1
            self._derivatives()
            if self._fixed is not None:
                self.gradient[self._fixed & ~np.isfinite(self.gradient)] = 0.0
                values = self.jacobian.data
                values[self._fixed[self.jacobian.indices] & ~np.isfinite(values)] = 0.0
            self._has_derivatives = True

    def lagrangian_gradient(self, y: Vector, out: Vector) -> None:
        """out = ∇L."""
        if self._fixed is not None:
            self.derivatives()
        if self._has_derivatives:
            assign(out, self.gradient)
            self.jacobian.add_transposed(y, out)
        else:
            self.counts["gradient"] += 1
            self._lagrangian_gradient(y, out)

    def lagrangian_hessian(self, y: Vector) -> Csr:
        """Fill `hessian` with the lower triangle of ∇²L."""
        self.counts["hessian"] += 1
        self._hessian(y)
        return self.hessian

    def hessian_product(self, y: Vector, weights: Vector, v: Vector, out: Vector) -> None:
        """out = (∇²L + Jᵀ diag(weights) J) v, if `has_hessian_product`."""
        self.counts["hessian_product"] += 1
        self._hessian_product(y, weights, v, out)

    def stored_product(self, weights: Vector, v: Vector, out: Vector) -> None:
        """The same product, from `hessian` and `jacobian` as they stand."""
        out.fill(0.0)
        self.hessian.add_symmetric(v, out)
        self.add_penalty_product(weights, v, out)

    def add_penalty_product(self, weights: Vector, v: Vector, out: Vector) -> None:
        """out += Jᵀ diag(weights) J v."""
        if self.m:
            (rows := self._row_product).fill(0.0)
            self.jacobian.add_product(v, rows)
            multiply(rows, rows, weights)
            self.jacobian.add_transposed(rows, out)

    def affine_rows(self) -> Mask:
        """Rows that are known to be affine in x. They may depend on p in any way."""
        return np.zeros(self.m, dtype=bool)

    def jacobian_is_cheap(self) -> bool:
        """Whether the Jacobian is worth forming for a solver that could do without."""
        return True

    @abstractmethod
    def hessian_cost(self) -> float:
        """Estimate, without building it, the work for the Hessian: 1 is the most that is cheap."""

    def prepare(self, *needs: str) -> None:  # noqa: B027
        """Build the named functions now, and the patterns of their matrices.

        The names are "derivatives", "gradient", "hessian" and "hessian_product".
        """

    def failure(self) -> str | None:
        """The traceback of a user's function that raised at this point, and so gave NaN."""
        return None

    def factorization(self, matrix: Csr) -> Factorization | None:
        """A solver for the saddle-point matrix that exploits this problem's structure."""
        return None

    @abstractmethod
    def _values(self) -> float: ...

    @abstractmethod
    def _derivatives(self) -> None: ...

    @abstractmethod
    def _lagrangian_gradient(self, y: Vector, out: Vector) -> None: ...

    @abstractmethod
    def _hessian(self, y: Vector) -> None: ...

    def _hessian_product(self, y: Vector, weights: Vector, v: Vector, out: Vector) -> None:
        raise NotImplementedError


class Functions(ABC):
    """What a problem keeps of its model. It is shared between solvers, and can be pickled."""

    n: int
    m: int

    @abstractmethod
    def oracle(self, problem_bounds: tuple[Vector, Vector]) -> Oracle:
        """New buffers for one solver. The bounds are live: they change with each solve."""
