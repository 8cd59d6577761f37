"""What one solve must reach, and by when."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Limits:
    tol: float = 1e-8
    feasibility_tol: float = 1e-4
    deadline: float = math.inf  # on the clock of `time.perf_counter`

    @property
    def row_tolerance(self) -> float:
        """The violation that a row of size one may keep."""
        return min(self.tol, self.feasibility_tol)
