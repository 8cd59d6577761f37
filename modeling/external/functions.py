"""The functions of a circuit, with or without external parts."""

import warnings
from collections.abc import Sequence
from typing import Any

from alm._kernels.circuit import Circuit
from alm._kernels.tape import Tape
from alm._typing import Box
from alm.modeling.external.calls import Use
from alm.modeling.external.grey_box import GreyBox
from alm.modeling.external.oracles import CallingOracle, GreyBoxOracle
from alm.modeling.tape.functions import TapeFunctions
from alm.modeling.tape.plans import Plans
from alm.oracle import Functions, Oracle


def functions_of(
    tape: Tape, circuit: Circuit, compile: bool, boxes: Sequence[GreyBox] = ()
) -> Functions:
    if not tape.functions and not boxes:
        if not compile:
            return TapeFunctions(circuit)
        from alm.modeling.casadi.from_circuit import graph_of  # CasADi is slow to load

        return graph_of(circuit, compile=True)
    if compile:
        message = "compile=True has no effect: the model has external functions or grey boxes"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return ExternalFunctions(circuit, [use for _, use in tape.functions.values()], list(boxes))


class ExternalFunctions(Functions):
    def __init__(self, circuit: Circuit, uses: list[Use], boxes: list[GreyBox]) -> None:
        self.n, self.m, self.plans = circuit.n, circuit.m, Plans(circuit)
        self.uses, self.boxes = uses, boxes

    def oracle(self, problem_bounds: Box) -> Oracle:
        oracle = CallingOracle(self.plans, self.uses)
        return GreyBoxOracle(oracle, self.boxes) if self.boxes else oracle

    def __reduce__(self) -> tuple[Any, ...]:
        return ExternalFunctions, (self.plans.circuit, self.uses, self.boxes)
