import enum
from typing import Any

from alm._kernels.tape import Tape

class Move(enum.IntEnum):
    """The instructions that compute nothing."""

    CONSTANT = ...
    INPUT = ...
    OUTPUT = ...

def transcribe(
    tape: Tape, program: Any, meanings: list[tuple[int, float | None]], registers: int
) -> None:
    """Add the terms of a program (x, p) → (f, g) that has the methods of a CasADi function.

    The meaning of each instruction is an `Op` or a `Move`, with a number that comes before its
    own operands, or None.
    """
