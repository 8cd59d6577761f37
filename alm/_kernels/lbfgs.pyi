from alm._typing import Vector

class Pairs:
    """A ring of the latest (s, y) pairs."""

    count: int
    def __init__(self, n: int, memory: int) -> None: ...
    def clear(self) -> None: ...
    def push(
        self, x_old: Vector, x_new: Vector, a: float, r_old: Vector, b: float, r_new: Vector
    ) -> None:
        """Store s = x_new − x_old and y = b r_new − a r_old."""

    def restrict(self, free: Vector) -> None:
        """From now on use only the components where free is 1."""

    def apply(self, vector: Vector) -> bool:
        """Multiply in place by the inverse Hessian estimate. False if no pair has curvature."""
