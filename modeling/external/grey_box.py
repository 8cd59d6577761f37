"""A model with the methods of Pyomo's `ExternalGreyBoxModel`, as one function of its inputs."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from alm._typing import Vector

MAX_DENSE = 30  # inputs; the patterns of a larger box are read from its matrices
_LOCK = threading.RLock()  # a model holds its inputs, and solvers may share it

Triplets = tuple[Any, Any, Vector]


class PatternError(ValueError):
    """A matrix has an entry that it did not have at first."""


class GreyBox:
    """Its results are the equations, the outputs and the objective, as far as it has them.

    Attributes
    ----------
    inputs
        The place of each in x followed by p.
    rows
        The row of g that each result is added to, or −1 for f.
    """

    def __init__(self, name: str, model: Any, inputs: Any, first_row: int, start: Vector) -> None:
        self.name, self.model, self.inputs = f"the grey box {name}", model, inputs
        counts = model.n_equality_constraints(), model.n_outputs(), int(model.has_objective())
        self.parts = {
            part: slice(sum(counts[:k]), sum(counts[: k + 1]))
            for k, part in enumerate(("equality_constraints", "outputs", "objective"))
            if counts[k]
        }
        self.rows = np.r_[first_row + np.arange(counts[0] + counts[1]), [-1] * counts[2]].astype(
            int
        )
        self.has_hessian = all(hasattr(model, f"evaluate_hessian_{part}") for part in self.parts)
        self._holds: Vector | None = None
        self._find_patterns(start)

    def forget(self) -> None:
        """Others may have used the model since."""
        self._holds = None

    def values(self, u: Vector) -> Vector:
        results = np.zeros(self.rows.size)
        with self._at(u):
            for part, share in self.parts.items():
                found = np.ravel(getattr(self.model, f"evaluate_{part}")())
                _check_shape(f"evaluate_{part}", found.shape, results[share].shape)
                results[share] = found
        return results

    def slopes(self, u: Vector) -> Vector:
        """The values for `slope_keys`."""
        return self._placed("Jacobian", self._jacobian(u), self.slope_keys)

    def curvatures(self, u: Vector, weights: Vector) -> Vector:
        """The values for `curvature_keys`, of the results' weighted sum."""
        return self._placed("Hessian", self._hessian(u, weights), self.curvature_keys)

    def _find_patterns(self, start: Vector) -> None:
        """Entry (i, j) of a matrix has the key i · inputs + j."""
        size = start.size
        if size > MAX_DENSE:
            with contextlib.suppress(Exception):  # the solve reports it, and dense patterns serve
                return self._read_patterns(start)
        self.slope_keys = np.arange(self.rows.size * size)
        self.curvature_keys = np.flatnonzero(np.tri(size, dtype=bool))

    def _read_patterns(self, start: Vector) -> None:
        """Also at a point nearby, since a matrix that is made from a dense one drops its zeros."""
        rng, size = np.random.default_rng(0), start.size
        near = start + rng.uniform(0.5e-3, 1e-3, size) * np.maximum(np.abs(start), 1e-2)
        slopes, curvatures = [], [np.zeros(0, dtype=np.int64)]
        for point in (start, near):
            with contextlib.suppress(*[Exception] * (point is near)):
                slopes.append(self._keys(self._jacobian(point)))
                if self.has_hessian:
                    weights = rng.uniform(1, 2, self.rows.size)
                    curvatures.append(self._keys(self._hessian(point, weights)))
        self.slope_keys = np.unique(np.concatenate(slopes))
        self.curvature_keys = np.unique(np.concatenate(curvatures))

    @contextlib.contextmanager
    def _at(self, u: Vector) -> Iterator[None]:
        with _LOCK:
            if self._holds is None or not np.array_equal(u, self._holds):
                self._holds = None
                self.model.set_input_values(u.copy())
                self._holds = u.copy()
            yield

    def _jacobian(self, u: Vector) -> list[Triplets]:
        found = []
        with self._at(u):
            for part, share in self.parts.items():
                if part == "objective":
                    gradient = np.ravel(self.model.evaluate_grad_objective())
                    name, matrix = "evaluate_grad_objective", gradient[None]
                else:
                    name = f"evaluate_jacobian_{part}"
                    matrix = getattr(self.model, name)()
                row, column, values = _triplets(name, matrix, (share.stop - share.start, u.size))
                found.append((row + share.start, column, values))
        return found

    def _hessian(self, u: Vector, weights: Vector) -> list[Triplets]:
        found = []
        with self._at(u):
            for part, share in self.parts.items():
                if part != "objective":
                    kind = "output" if part == "outputs" else "equality"
                    getattr(self.model, f"set_{kind}_constraint_multipliers")(weights[share].copy())
            for part in self.parts:
                name = f"evaluate_hessian_{part}"
                row, column, values = _triplets(name, getattr(self.model, name)(), (u.size,) * 2)
                lower = row >= column
                if values[~lower].any() and not values[row > column].any():
                    raise ValueError(f"{name} must return the lower triangle, not the upper one")
                found.append((row[lower], column[lower], values[lower]))
        return found

    def _keys(self, parts: list[Triplets]) -> Any:
        keys = [row.astype(np.int64) * self.inputs.size + column for row, column, _ in parts]
        return np.concatenate(keys)

    def _placed(self, matrix: str, parts: list[Triplets], pattern: Any) -> Vector:
        keys, values = self._keys(parts), np.concatenate([part[2] for part in parts])
        keys, values = keys[values != 0], values[values != 0]
        places = pattern.searchsorted(keys)
        if (new := keys[np.append(pattern, -1)[places] != keys]).size:
            entry = divmod(int(new[0]), self.inputs.size)
            raise PatternError(
                f"the {matrix} of {self.name} has the new entry {entry}: "
                "return the same entries at every point, zeros included"
            )
        return np.bincount(places, values, pattern.size).astype(np.float64)


def _triplets(name: str, matrix: Any, shape: tuple[int, ...]) -> Triplets:
    _check_shape(name, np.shape(matrix), shape)
    if scipy.sparse.issparse(matrix):
        matrix = matrix.tocoo()
        return matrix.row, matrix.col, matrix.data
    row, column = np.indices(shape).reshape(2, -1)
    return row, column, np.asarray(matrix, dtype=np.float64).ravel()


def _check_shape(name: str, found: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if found != expected:
        raise ValueError(f"{name} returned shape {found}, expected {expected}")
