"""Terms that are built from other terms."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from alm._typing import Vector
from alm.prox import _arguments as arguments
from alm.prox._arguments import IndexLike, Positions
from alm.prox._batches import batches
from alm.prox.base import MEMBERSHIP, Prox, Regularizer, Set, is_unbounded
from alm.prox.custom import Inexact

Map = Callable[[Vector], Vector]

ROUND_OFF = 1e-14  # of a product with Q, relative to ‖x‖


class Blocks(Regularizer):
    """Σ term(x[indices]) over pairs (indices, term) that share no index. The rest is free."""

    def __init__(self, blocks: Iterable[tuple[IndexLike, Regularizer]]) -> None:
        self.blocks = [
            (indices, _exact("Blocks", term))
            for indices, term in arguments.indexed("Blocks", blocks)
        ]
        self.convex = all(term.convex for _, term in self.blocks)
        self.separable = all(term.separable for _, term in self.blocks)

    def value(self, x: Vector) -> float:
        return float(sum(term.value(np.take(x, indices)) for indices, term in self.blocks))

    def prox(self, v: Vector, gamma: float) -> Vector:
        return self._evaluate(np.asarray(v, dtype=np.float64), gamma)[0]

    def _evaluate(self, v: Vector, gamma: float) -> tuple[Vector, float]:
        return blockwise([(i, term._evaluate) for i, term in self.blocks], v, gamma, v.copy())

    def _check_size(self, n: int) -> None:
        for indices, term in self.blocks:
            arguments.require_below("a block of Blocks", indices, n)
            term._check_size(indices.size)

    def _within(self, lower: Vector, upper: Vector) -> Prox:
        self._check_size(lower.size)
        sets, parts = [], []
        for i, term in self.blocks:
            if isinstance(term, Set) and is_unbounded(lower[i], upper[i]):
                sets.append((i, term))
            else:
                parts.append((i, term._within(lower[i], upper[i])))
        batched = batches(sets)

        def prox(v: Vector, gamma: float) -> tuple[Vector, float]:
            x = np.minimum(np.maximum(v, lower), upper)
            for batch in batched:
                x[batch.indices] = batch.project(v[batch.indices])
            return blockwise(parts, v, gamma, x)

        return prox

    def _l1_weights(self, n: int) -> Vector | None:
        weights = np.zeros(n)
        for indices, term in self.blocks:
            if (part := term._l1_weights(indices.size)) is None:
                return None
            weights[indices] = part
        return weights


class Distance(Regularizer):
    """weight times the Euclidean distance to a set."""

    def __init__(self, to: Set, weight: float = 1.0) -> None:
        self.set, self.convex = require_set("Distance", to), to.convex
        self.weight = arguments.weight("the weight of Distance", weight)

    def value(self, x: Vector) -> float:
        return self.weight * float(np.linalg.norm(x - self.set._nearest(x)))

    def prox(self, v: Vector, gamma: float) -> Vector:
        """Move towards the projection, by γ weight at most."""
        nearest = self.set._nearest(v)
        distance = float(np.linalg.norm(nearest - v))
        if distance <= gamma * self.weight:
            return nearest
        return v + gamma * self.weight / distance * (nearest - v)

    def _check_size(self, n: int) -> None:
        self.set._check_size(n)


class Orthogonal(Regularizer):
    """term(Qx) for a Q with QQᵀ = I, such as a rotation or a wavelet transform.

    `q` is a matrix, or a pair of functions that multiply by Q and by Qᵀ.
    """

    def __init__(self, term: Regularizer, q: ArrayLike | tuple[Map, Map]) -> None:
        self.term, self.convex = _exact("Orthogonal", term), term.convex
        self._columns: int | None = None
        if isinstance(q, tuple | list) and len(q) == 2 and callable(q[0]) and callable(q[1]):
            self._forward, self._adjoint = q[0], q[1]
        else:
            matrix = arguments.matrix("q of Orthogonal", q)
            self._forward, self._adjoint, self._columns = matrix.dot, matrix.T.dot, matrix.shape[1]

    def value(self, x: Vector) -> float:
        """Entries of Qx that are mere round-off count as zero."""
        image = self._image(x)
        return self.term.value(np.where(np.abs(image) > ROUND_OFF * np.linalg.norm(x), image, 0.0))

    def prox(self, v: Vector, gamma: float) -> Vector:
        return self._evaluate(v, gamma)[0]

    def _evaluate(self, v: Vector, gamma: float) -> tuple[Vector, float]:
        image = self._image(v)
        moved, value = self.term._evaluate(image, gamma)
        return v + self._adjoint(moved - image), value

    def _image(self, x: Vector) -> Vector:
        """Qx. A fast transform may work in place, or in a buffer that it uses again."""
        return np.array(self._forward(np.array(x, dtype=np.float64)), dtype=np.float64)

    def _check_size(self, n: int) -> None:
        """Also try QQᵀ = I and the adjoint on random vectors."""
        self._require_length("row", self._columns or n, n, scalar=False)
        rng = np.random.default_rng(0)
        x = rng.standard_normal(n)
        image = self._image(x)
        if image.ndim != 1:
            raise ValueError(f"q of Orthogonal must return a vector, not shape {image.shape}")
        u = rng.standard_normal(image.size)
        back = self._adjoint(u.copy())
        if np.shape(back) != (n,) or not abs(u @ image - back @ x) <= MEMBERSHIP * n:
            raise ValueError("the second function of Orthogonal is not the adjoint of the first")
        if not np.abs(self._image(back) - u).max() <= MEMBERSHIP:
            raise ValueError("q of Orthogonal must have orthonormal rows: QQᵀ = I")
        self.term._check_size(image.size)


class Soft:
    """For `row_sets`: rows without a multiplier, which add ½ weight dist²(g, set) to the objective.

    A `Box` may have a weight for each row.
    """

    def __init__(self, to: Set, weight: ArrayLike = 1.0) -> None:
        self.set = require_set("Soft", to)
        self.weight = arguments.weights("the weight of Soft", weight)
        if self.weight.size != 1 and not to.separable:
            raise ValueError(f"Soft takes a single weight for {type(to).__name__}")


def blockwise(
    parts: Iterable[tuple[Positions, Prox]], v: Vector, gamma: float, x: Vector
) -> tuple[Vector, float]:
    """Write the prox of each block of v to x. Returns x and the sum of the values."""
    total = 0.0
    for indices, prox in parts:
        x[indices], value = prox(v[indices], gamma)
        total += value
    return x, total


def require_set(owner: str, value: object) -> Set:
    if not isinstance(value, Set):
        raise TypeError(f"{owner} needs a set from alm.prox, not {type(value).__name__}")
    return value


def _exact(owner: str, term: object) -> Regularizer:
    if not isinstance(term, Regularizer):
        raise TypeError(f"{owner} needs a term from alm.prox, not {type(term).__name__}")
    if isinstance(term, Inexact):
        raise ValueError(f"{owner} cannot hold an Inexact term: make the whole term Inexact")
    return term
