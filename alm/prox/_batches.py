"""Equal sets on blocks of equal length, projected with one call."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from alm._typing import Vector
from alm.prox._arguments import Positions
from alm.prox.base import Set


class Batch(NamedTuple):
    indices: Positions  # a row for each block
    region: Set

    def project(self, v: Vector) -> Vector:
        """Project each row of v. Rows that are not finite never reach the set."""
        if not np.isfinite(v).all():
            return np.full(v.shape, np.nan)
        return self.region._nearest(v if len(v) > 1 else v[0]).reshape(v.shape)


def batches(blocks: Iterable[tuple[Positions, Set]]) -> list[Batch]:
    groups: dict[Hashable, tuple[list[Positions], Set]] = {}
    for position, (indices, region) in enumerate(blocks):
        key = region._key() if "_key" in vars(type(region)) else None  # a subclass may differ
        name = position if key is None else (type(region), indices.size, key)
        groups.setdefault(name, ([], region))[0].append(indices)
    return [Batch(np.array(indices), region) for indices, region in groups.values()]
