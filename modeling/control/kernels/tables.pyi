from typing import TypeGuard

from alm._typing import Box, Vector

def plain_table(value: object, rows: int, size: int) -> Vector | None:
    """A new table from a finite number, one row or all rows."""

def plain_box(pair: object, rows: int, size: int, largest: float) -> Box | None:
    """Two new tables from bounds that admit a value, and are infinite or below `largest`."""

def packed_box(pair: object, rows: int, size: int, largest: float) -> bytes | None:
    """The same as the bytes of both, which take a fraction of the time to make."""

def is_finite_vector(value: object, size: int) -> TypeGuard[Vector]:
    """Whether it is one already, and needs no conversion."""
