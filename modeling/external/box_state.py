"""A grey box as one solver sees it: NaN where it raises, and an estimate of a missing Hessian."""

from collections.abc import Callable

import numpy as np

from alm._typing import Vector
from alm.modeling.external.calls import warn_of_hessian
from alm.modeling.external.grey_box import GreyBox, PatternError
from alm.modeling.external.secant import MAX_DIFFERENCED, Secant, slope_changes


class BoxState:
    """Without a Hessian, each result has a quasi-Newton one in the inputs that it depends on.

    Attributes
    ----------
    slope_entries
        The result and the input of each value of `slopes`.
    curvature_entries
        The two inputs of each value of `curvatures`. Entries that recur add up.
    """

    def __init__(self, box: GreyBox) -> None:
        self.box, self.name, size = box, box.name, box.inputs.size
        self.slope_entries = results, inputs = np.divmod(box.slope_keys, size)
        starts = results.searchsorted(np.arange(box.rows.size + 1))
        self._shares = list(map(slice, starts, starts[1:]))
        self._keys = box.curvature_keys
        if not box.has_hessian:
            self._keys = np.unique(np.concatenate(list(map(self._pair_keys, self._shares))))
        self.curvature_entries = np.divmod(self._keys, size)
        self._inputs = inputs
        self.begin()

    def begin(self) -> None:
        self.box.forget()
        self.error: Exception | None = None  # at the current point
        self._secants: list[Secant] = []
        self._has_warned = False

    def values(self, u: Vector) -> Vector:
        values, self.error = _tried(self.box.values, u, self.box.rows.size)
        return values

    def slopes(self, u: Vector) -> Vector:
        slopes, error = _tried(self.box.slopes, u, self._inputs.size)
        self.error = self.error or error
        return slopes

    def curvatures(self, u: Vector, slopes: Vector, weights: Vector) -> Vector:
        if self.box.has_hessian:
            values, error = _tried(lambda u: self.box.curvatures(u, weights), u, 0)
            if error is None:
                return values
            if not self._has_warned and self.error is None:
                self._has_warned = True
                warn_of_hessian(self.name, error)
        total = np.zeros(self._keys.size + 1)  # the last is for entries that are known to be zero
        if np.isfinite(slopes).all() and self._needs_estimates(u, slopes):
            self._secants = self._first_estimates(u, slopes)
        if self._secants:
            padded = np.append(self._keys, -1)
            for share, secant, weight in zip(self._shares, self._secants, weights, strict=True):
                hessian = secant.update(u[self._inputs[share]], slopes[share])
                places = self._keys.searchsorted(keys := self._pair_keys(share))
                places[padded[places] != keys] = -1
                total[places] += weight * hessian[np.tri(len(hessian), dtype=bool)]
        return total[:-1]

    def _pair_keys(self, share: slice) -> Vector:
        inputs = self.slope_entries[1][share]
        keys = np.add.outer(inputs * self.box.inputs.size, inputs)
        return keys[np.tri(inputs.size, dtype=bool)]  # type: ignore[no-any-return]

    def _needs_estimates(self, u: Vector, slopes: Vector) -> bool:
        pairs = zip(self._shares, self._secants, strict=False)
        stale = (secant.is_stale(u[self._inputs[share]], slopes[share]) for share, secant in pairs)
        return not self._secants or (u.size <= MAX_DIFFERENCED and any(stale))

    def _first_estimates(self, u: Vector, slopes: Vector) -> list[Secant]:
        changes, secants = None, []
        if u.size <= MAX_DIFFERENCED:
            changes = slope_changes(lambda v: _tried(self.box.slopes, v, slopes.size)[0], u, slopes)
        for share in self._shares:
            inputs = self._inputs[share]
            first = np.zeros((inputs.size,) * 2) if changes is None else changes[inputs, share]
            secants.append(Secant(u[inputs], slopes[share], (first + first.T) / 2))
        return secants


def _tried(
    function: Callable[[Vector], Vector], u: Vector, size: int
) -> tuple[Vector, Exception | None]:
    try:
        return function(u), None
    except PatternError:  # no shorter step cures it
        raise
    except Exception as error:
        return np.full(size, np.nan), error
