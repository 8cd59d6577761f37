"""A solver as a node of a CasADi graph."""

from collections.abc import Sequence
from typing import Any

import casadi as ca

from alm.interfaces.casadi.derivatives import SolutionDerivatives
from alm.interfaces.casadi.engine import Engine
from alm.interfaces.casadi.signature import INPUTS, OUTPUTS

# CasADi does not keep a Python callback alive. Each stays here while a graph uses its function.
_IN_USE: list[tuple[Any, "_Callback"]] = []


def as_function(engine: Engine) -> Any:
    """A `casadi.Function` with the inputs and outputs of `nlpsol`, and with derivatives."""
    callback = _Callback(engine)
    inputs = callback.mx_in()
    # A callback cannot declare defaults, so `map` would take zero for every bound left out.
    options = {"default_in": [default for _, default in INPUTS.values()], "never_inline": True}
    name = ca.Function.fix_name(engine.name)
    function = ca.Function(
        name, inputs, callback.call(inputs), list(INPUTS), list(OUTPUTS), options
    )
    _IN_USE[:] = [entry for entry in _IN_USE if entry[0].alive()]
    _IN_USE.append((ca.WeakRef(function), callback))
    return function


class _Callback(ca.Callback):  # type: ignore[misc]
    def __init__(self, engine: Engine) -> None:
        super().__init__()
        shapes = engine.signature.shapes
        self.shapes_in = [shapes[part] for part, _ in INPUTS.values()]
        self.shapes_out = [shapes[part] for part in OUTPUTS.values()]
        self.engine = engine
        self.derivatives = SolutionDerivatives(
            engine.graph, self.shapes_in, self.shapes_out, engine.sign
        )
        self.construct("alm", {})

    def get_n_in(self) -> int:
        return len(INPUTS)

    def get_n_out(self) -> int:
        return len(OUTPUTS)

    def get_sparsity_in(self, i: int) -> Any:
        return ca.Sparsity.dense(*self.shapes_in[i])

    def get_sparsity_out(self, i: int) -> Any:
        return ca.Sparsity.dense(*self.shapes_out[i])

    def eval(self, arguments: Sequence[Any]) -> Any:
        return list(self.engine.call(dict(zip(INPUTS, arguments, strict=True))).values())

    def has_forward(self, count: int) -> bool:
        return True

    def has_reverse(self, count: int) -> bool:
        return True

    def get_forward(self, count: int, name: str, *names_and_options: Any) -> Any:
        return ca.Function(name, *self.derivatives.forward(count), *names_and_options)

    def get_reverse(self, count: int, name: str, *names_and_options: Any) -> Any:
        return ca.Function(name, *self.derivatives.reverse(count), *names_and_options)
