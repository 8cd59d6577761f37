"""SciPy's bounds and constraints, stacked into the rows of one problem."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg

from alm._typing import Box, Vector
from alm._validation import as_box, unknown_name
from alm.callables import as_dense, as_matrix
from alm.differences import difference_quotients
from alm.interfaces.scipy.functions import Pair, probe, with_arguments

_KEYS = ("type", "fun", "jac", "args", "hess", "kwargs")  # the last two are cyipopt's


def read_bounds(bounds: Any, n: int) -> Box:
    """From `scipy.optimize.Bounds` or from a (min, max) pair for each variable."""
    if bounds is None:
        return as_box("bounds", None, n)
    if isinstance(bounds, scipy.optimize.Bounds):
        return as_box("bounds", (np.squeeze(bounds.lb), np.squeeze(bounds.ub)), n)
    try:
        lower, upper = zip(*bounds, strict=True)
    except (TypeError, ValueError):
        raise ValueError("bounds must be a scipy.optimize.Bounds or (min, max) pairs") from None
    return as_box("bounds", [side * n if len(side) == 1 else side for side in (lower, upper)], n)


@dataclass(frozen=True)
class Block:
    """One of the user's constraints, which may have several rows."""

    name: str
    function: Callable[[Vector], Any]
    jacobian: Callable[[Vector], Any] | None
    hessian: Callable[[Vector, Vector], Any] | None
    rows: slice
    bounds: Box
    is_linear: bool

    def values(self, x: Vector) -> Vector:
        return as_dense(self.name, np.ravel(self.function(x.copy())), self.bounds[0].shape)

    def jacobian_at(self, x: Vector, box: Box) -> Any:
        if self.jacobian is None:
            return difference_quotients(self.values, x, box)
        shape = (self.bounds[0].size, x.size)
        return as_matrix(f"jac of {self.name}", self.jacobian(x.copy()), shape)

    def hessian_at(self, x: Vector, y: Vector, box: Box) -> Any:
        if self.hessian is not None:
            return square(f"hess of {self.name}", self.hessian(x.copy(), y.copy()), x.size)
        matrix = difference_quotients(lambda u: self.jacobian_at(u, box).T @ y, x, box)
        return (matrix + matrix.T) / 2


class Constraints:
    def __init__(self, constraints: Any, start: Vector, box: Box) -> None:
        kinds = Mapping | scipy.optimize.LinearConstraint | scipy.optimize.NonlinearConstraint
        self.box, self.m = box, 0
        self.blocks: list[Block] = []
        for i, given in enumerate(
            [constraints] if isinstance(constraints, kinds) else constraints or ()
        ):
            self._add(f"constraints[{i}]", given, start)
        self.curved = [block for block in self.blocks if not block.is_linear]

    def _add(self, name: str, given: Any, start: Vector) -> None:
        function, jacobian, hessian, sides = _parts(name, given, start.size)
        if np.any(getattr(given, "keep_feasible", False)):
            warnings.warn(f"keep_feasible of {name} is ignored: only bounds are kept", stacklevel=5)
        with np.errstate(all="ignore"):
            if (first := probe(function, start, self.box)) is None:
                raise ValueError(f"{name} must return numbers, but returned None")
        size = np.size(first)
        bounds = as_box(name, [np.squeeze(side) for side in sides], size)
        is_linear = isinstance(given, scipy.optimize.LinearConstraint)
        rows, self.m = slice(self.m, self.m + size), self.m + size
        self.blocks.append(Block(name, function, jacobian, hessian, rows, bounds, is_linear))

    def keywords(self) -> dict[str, Any]:
        """The arguments of `alm.Problem` that describe the rows."""
        if not self.m:
            return {}
        differenced = all(block.jacobian is None for block in self.blocks)
        sides = zip(*(block.bounds for block in self.blocks), strict=True)
        return {
            "constraints": self.values,
            "jacobian": None if differenced else self.jacobian,
            "constraint_bounds": tuple(np.concatenate(side) for side in sides),
            "constraint_names": [
                f"{block.name}[{i}]" for block in self.blocks for i in range(block.bounds[0].size)
            ],
        }

    def values(self, x: Vector) -> Vector:
        return np.concatenate([block.values(x) for block in self.blocks])

    def jacobian(self, x: Vector) -> Any:
        parts = [block.jacobian_at(x, self.box) for block in self.blocks]
        if any(map(scipy.sparse.issparse, parts)):
            return scipy.sparse.vstack([scipy.sparse.csr_array(part) for part in parts])
        return np.vstack(parts)

    def hessians(self, x: Vector, y: Vector) -> list[Any]:
        """The terms of the Hessian of yᵀg."""
        used = (block for block in self.curved if y[block.rows].any())
        return [block.hessian_at(x, y[block.rows], self.box) for block in used]


def square(name: str, hessian: Any, n: int) -> Any:
    """A dense or sparse matrix from any of SciPy's forms of a Hessian."""
    if isinstance(hessian, scipy.sparse.linalg.LinearOperator):
        hessian = hessian @ np.eye(n)
    return as_matrix(name, hessian, (n, n))


def if_callable(derivative: Any) -> Any:
    """None for "2-point", `BFGS()` and SciPy's other ways to ask for an approximation."""
    return derivative if callable(derivative) else None


def _parts(name: str, given: Any, n: int) -> tuple[Any, Any, Any, tuple[Any, Any]]:
    """The function, the Jacobian, the Hessian and the two sides."""
    if isinstance(given, scipy.optimize.NonlinearConstraint):
        return given.fun, if_callable(given.jac), if_callable(given.hess), (given.lb, given.ub)
    if isinstance(given, scipy.optimize.LinearConstraint):
        matrix = given.A if scipy.sparse.issparse(given.A) else np.asarray(given.A)
        if matrix.shape[1] != n:
            raise ValueError(f"{name} has {matrix.shape[1]} columns, expected {n}")
        return (lambda x: matrix @ x), (lambda x: matrix), None, (given.lb, given.ub)
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be a dictionary or a SciPy constraint, not {given!r:.60}")
    for key in given.keys() - set(_KEYS):
        raise unknown_name(f"key of {name}", key, _KEYS)
    if (kind := str(given.get("type")).lower()) not in ("eq", "ineq"):
        raise unknown_name(f"type of {name}", given.get("type"), ("eq", "ineq"))
    if not callable(given.get("fun")):
        raise ValueError(f"{name} needs a function under the key 'fun'")
    function, jacobian, hessian = (
        with_arguments(given.get(key), tuple(given.get("args", ())), given.get("kwargs"))
        for key in ("fun", "jac", "hess")
    )
    if given.get("jac") is True:
        pair = Pair(f"with 'jac': True, fun of {name} must return the value and its jac", function)
        function, jacobian = pair.value, pair.derivative
    return function, jacobian, hessian, (0, 0 if kind == "eq" else np.inf)
