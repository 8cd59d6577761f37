"""Limited-memory BFGS on the fixed-point residual R(x) = (x − x̄) / γ."""

from dataclasses import dataclass

from alm._kernels.lbfgs import Pairs
from alm._kernels.vectors import combine
from alm._typing import Vector
from alm._validation import require_count
from alm.directions.base import Direction
from alm.iterate import Iterate
from alm.subproblem import Subproblem


def default_memory(n: int) -> int:
    """A long memory helps most on small problems, where it also costs least."""
    return max(5, min(50, 100_000 // max(n, 1)))


@dataclass(frozen=True)
class LBFGS(Direction):
    """L-BFGS directions from the last `memory` steps: by default 50, and fewer for large n."""

    memory: int | None = None

    def __post_init__(self) -> None:
        if self.memory is not None:
            require_count("memory", self.memory, least=1)

    def start(self, subproblem: Subproblem) -> Direction:
        return _LBFGS(Pairs(subproblem.n, self.memory or default_memory(subproblem.n)))


class _LBFGS(Direction):
    def __init__(self, pairs: Pairs) -> None:
        self.pairs = pairs

    def apply(self, point: Iterate, out: Vector) -> bool:
        combine(out, 1 / point.gamma, point.step, 0.0, point.step)
        return self.pairs.apply(out)

    def update(self, old: Iterate, new: Iterate) -> None:
        # On free variables R does not depend on γ, so the memory survives a change of it.
        self.pairs.push(old.x, new.x, -1 / old.gamma, old.step, -1 / new.gamma, new.step)

    def reset(self) -> None:
        self.pairs.clear()
