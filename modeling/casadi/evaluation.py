"""Bind a stage function to buffers that hold the arguments and results of many stages."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from alm._kernels.lanes import OPERATIONS, Program
from alm._typing import Indices, Vector
from alm.modeling.casadi.foreign_calls import bind

Call = Callable[[], None]

FEWEST_STAGES = 3  # below this most lanes idle, and CasADi's own evaluation is faster
_CODES = {getattr(ca, f"OP_{name}", None): code for code, name in enumerate(OPERATIONS)}


def over_stages(
    function: Any, stages: int, arguments: Sequence[Vector], results: Sequence[Vector]
) -> Call:
    """Evaluate the function on each stage's share of the buffers."""
    if (
        stages >= FEWEST_STAGES
        and function.is_a("SXFunction")
        and (parts := instructions(function))
    ):
        return Program(*parts, [*arguments, *results], stages)
    return bind(function.map(stages), arguments, results)


def instructions(function: Any) -> tuple[Indices, Vector] | None:
    """The code and constants of a `Program`, unless it lacks one of the operations."""
    code: list[int] = []
    constants: list[float] = []
    first_result = function.n_in()
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        if operation not in _CODES:
            return None
        source, target = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_CONST:
            code += (_CODES[operation], target[0], len(constants), 0)
            constants.append(function.instruction_constant(k))
        elif operation == ca.OP_OUTPUT:
            code += (_CODES[operation], source[0], first_result + target[0], target[1])
        else:
            code += (_CODES[operation], target[0], source[0], source[-1])
    return np.array(code, dtype=np.intc), np.array(constants)
