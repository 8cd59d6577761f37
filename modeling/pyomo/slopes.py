"""The first derivatives of Pyomo expressions. Pyomo's own lack `tanh`, `Expr_if` and others."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from alm._kernels.circuit import Circuit
from alm._kernels.trees import Kind
from alm.linalg.conversion import to_scipy
from alm.modeling.external.functions import functions_of
from alm.modeling.pyomo.rows import values_of
from alm.modeling.pyomo.walker import Walker


class _EveryLeaf(Walker):
    """Fixed variables and mutable parameters vary too."""

    def __init__(self) -> None:
        super().__init__(fold=False)

    def kind_of(self, item: Any) -> int:
        kind = super().kind_of(item)
        return Kind.LEAF if kind == Kind.UNKNOWN else kind

    def leaf(self, item: Any) -> int:
        if not (item.is_variable_type() or item.is_parameter_type()):
            return super().leaf(item)
        self.unknowns.append(item)
        return self.tape.variable(len(self.unknowns) - 1)


def slopes_of(
    expressions: Sequence[Any], values: Mapping[int, float] | None = None
) -> tuple[list[Any], csc_array]:
    """The variables and parameters that occur, and the Jacobian by them.

    `values` holds numbers by `id`, to be taken in place of those in the model.
    """
    walker, known = _EveryLeaf(), values or {}
    for row, expression in enumerate(expressions):
        walker.add(row, 1.0, expression)
    leaves, count = walker.unknowns, len(walker.unknowns)
    if not leaves:
        return [], csc_array((len(expressions), 0))
    circuit = Circuit(walker.tape, count, len(expressions), len(walker.parameters), False, None)
    free = np.full(count, np.inf)
    oracle = functions_of(walker.tape, circuit, compile=False).oracle((-free, free))
    oracle.begin(np.array(values_of(walker.parameters), dtype=float))
    oracle.move_to(np.array(values_of([known.get(id(v), v) for v in leaves]), dtype=float))
    with np.errstate(all="ignore"):
        oracle.values()
        oracle.derivatives()
    return leaves, to_scipy(oracle.jacobian).tocsc()
