"""What a problem keeps of a tape."""

from typing import Any

from alm._kernels.circuit import Circuit
from alm._typing import Box
from alm.modeling.tape.oracle import TapeOracle
from alm.modeling.tape.plans import Plans
from alm.oracle import Functions, Oracle


class TapeFunctions(Functions):
    def __init__(self, circuit: Circuit) -> None:
        self.n, self.m, self.plans = circuit.n, circuit.m, Plans(circuit)

    def oracle(self, problem_bounds: Box) -> Oracle:
        return TapeOracle(self.plans, {})

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy makes its own plans."""
        return TapeFunctions, (self.plans.circuit,)
