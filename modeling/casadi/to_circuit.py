"""Translate a CasADi function into a circuit, which is far quicker to differentiate."""

from typing import Any

import casadi as ca

from alm._kernels.circuit import Circuit
from alm._kernels.registers import Move, transcribe
from alm._kernels.tape import Op, Tape

# Conditionals stay with CasADi, which has its own rules for a skipped branch that is undefined.
_ALIKE = [op for op in Op if op >= Op.MUL and op != Op.IF_ELSE_ZERO]
_MEANINGS: dict[int, tuple[int, float | None]] = {
    **{getattr(ca, f"OP_{op.name}"): (op.value, None) for op in _ALIKE},
    ca.OP_ADD: (Op.SUM.value, None),
    ca.OP_CONSTPOW: (Op.POW.value, None),
    ca.OP_TWICE: (Op.MUL.value, 2.0),
    ca.OP_INV: (Op.DIV.value, 1.0),
    ca.OP_CONST: (Move.CONSTANT.value, None),
    ca.OP_INPUT: (Move.INPUT.value, None),
    ca.OP_OUTPUT: (Move.OUTPUT.value, None),
}


def circuit_of(values: Any) -> Circuit | None:
    """Of a dense function (x, p) → (f, g), unless a tape lacks one of its operations."""
    if not values.is_a("SXFunction"):
        return None
    try:
        codes = map(values.instruction_id, range(values.n_instructions()))
        meanings = list(map(_MEANINGS.__getitem__, codes))
    except KeyError:
        return None
    transcribe(tape := Tape(), values, meanings, values.sz_w())
    return Circuit(tape, values.nnz_in(0), values.nnz_out(1), values.nnz_in(1), False, None)
