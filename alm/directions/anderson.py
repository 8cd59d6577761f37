"""Anderson acceleration (type II) of the forward-backward map."""

from dataclasses import dataclass

import numpy as np

from alm._typing import Vector
from alm._validation import require_count
from alm.directions.base import Direction
from alm.iterate import Iterate
from alm.subproblem import Subproblem

# Steps become nearly parallel as the iteration converges. Weaker combinations are dropped.
LEAST_SINGULAR_VALUE = 1e-10


@dataclass(frozen=True)
class Anderson(Direction):
    """Extrapolate to the combination of the last `memory` steps with the least residual."""

    memory: int = 10

    def __post_init__(self) -> None:
        require_count("memory", self.memory, least=1)

    def start(self, subproblem: Subproblem) -> Direction:
        return _Anderson(subproblem.n, min(self.memory, subproblem.n))


class _Anderson(Direction):
    def __init__(self, n: int, memory: int) -> None:
        self.moves, self.residual_changes = np.zeros((2, memory, n))
        self.count = 0

    def apply(self, point: Iterate, out: Vector) -> bool:
        if self.count == 0:
            return False
        moves, changes = self.moves[: self.count], self.residual_changes[: self.count]
        weights = np.linalg.lstsq(changes.T, point.step / point.gamma, LEAST_SINGULAR_VALUE)[0]
        out[:] = point.step - weights @ (moves + point.gamma * changes)
        return True

    def update(self, old: Iterate, new: Iterate) -> None:
        change = new.step / new.gamma - old.step / old.gamma
        size = float(np.linalg.norm(change))
        if 0 < size < np.inf:
            slot = self.count % len(self.moves)
            self.moves[slot], self.residual_changes[slot] = (new.x - old.x) / size, change / size
            self.count += 1

    def reset(self) -> None:
        self.count = 0
