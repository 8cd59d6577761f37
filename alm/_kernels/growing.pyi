from alm._typing import Indices, Vector

class Ints:
    size: int
    def array(self) -> Indices:
        """A copy."""

class Reals:
    size: int
    def array(self) -> Vector:
        """A copy."""
