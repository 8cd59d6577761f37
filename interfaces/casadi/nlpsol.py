"""`nlpsol`: a solver that is called and read as CasADi's is."""

import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca

from alm._validation import unknown_name
from alm.interfaces.casadi.dependencies import read_library, write_source
from alm.interfaces.casadi.embedding import as_function
from alm.interfaces.casadi.engine import Engine
from alm.interfaces.casadi.options import read_options
from alm.interfaces.casadi.signature import INPUTS, OUTPUTS
from alm.modeling.casadi.convert import nlp_parts
from alm.result import Result

# The functions that CasADi builds for IPOPT, as recipes for `Function.factory`.
_WITH_MULTIPLIERS = ["x", "p", "lam:f", "lam:g"]
_PARTS = {
    "nlp_f": (["x", "p"], ["f"]),
    "nlp_g": (["x", "p"], ["g"]),
    "nlp_grad": (_WITH_MULTIPLIERS, ["f", "g", "grad:gamma:x", "grad:gamma:p"]),
    "nlp_grad_f": (["x", "p"], ["f", "grad:f:x"]),
    "nlp_hess_l": (_WITH_MULTIPLIERS, ["triu:hess:gamma:x:x"]),
    "nlp_jac_g": (["x", "p"], ["g", "jac:g:x"]),
}


def nlpsol(name: str, solver: str, nlp: Any, opts: Mapping[str, Any] | None = None) -> "NlpSolver":
    """Set up a solver, as `casadi.nlpsol` does.

    Parameters
    ----------
    solver
        Always "alm".
    nlp
        A dictionary with "x" and any of "f", "g" and "p", a Function (x, p) → (f, g), or a
        `casadi.NlpBuilder`.
    opts
        CasADi's options, with those of `alm.solve` and of IPOPT under "alm" or "ipopt".
    """
    if solver != "alm":
        raise ValueError(f"solver must be 'alm', not {solver!r}; casadi.nlpsol has the others")
    return NlpSolver(name, nlp, opts)


class NlpSolver:
    """What `nlpsol` returns. No call depends on an earlier one."""

    def __init__(
        self,
        name: str,
        nlp: Any,
        opts: Mapping[str, Any] | None,
        row_names: Sequence[str] | None = None,
    ) -> None:
        if isinstance(nlp, str | os.PathLike):
            nlp, opts = read_library(nlp), {**(opts or {}), "jit": True}
        self._opts, options = opts, read_options(opts)
        self._engine = Engine(name, nlp_parts(nlp), options, row_names)

    @property
    def last_result(self) -> Result | None:
        """The `alm.Result` of the latest call, or its best point after a KeyboardInterrupt."""
        return self._engine.last_result

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        """Named inputs give a dictionary of DM, and the eight inputs in order give a tuple."""
        if arguments and named:
            raise TypeError("give the inputs either all by name or all in order")
        return tuple(self.call(arguments)) if arguments else self.call(named)

    def call(self, inputs: Mapping[str, Any] | Sequence[Any], *inlining: bool) -> Any:
        """CasADi's two switches for inlining have no effect on a solver."""
        if not isinstance(inputs, Mapping):
            if len(inputs) != len(INPUTS):
                raise TypeError(f"expected the inputs {', '.join(INPUTS)}, but got {len(inputs)}")
            return list(self.call(dict(zip(INPUTS, inputs, strict=True))).values())
        for name in inputs.keys() - INPUTS.keys():
            raise unknown_name("input", name, INPUTS)
        if any(isinstance(value, ca.MX | ca.SX) for value in inputs.values()):
            given = {name: value for name, value in inputs.items() if value is not None}
            outputs = self._function.call(given)
            return {name: outputs[name] for name in OUTPUTS}
        return self._engine.call(inputs)

    def stats(self) -> dict[str, Any]:
        """The latest call, under the names that CasADi's interface to IPOPT uses."""
        return self._engine.stats()

    def oracle(self) -> Any:
        """The problem as a function (x, p) → (f, g)."""
        graph, shapes = self._engine.graph, self._engine.signature.shapes
        x, p = (type(graph.x).sym(part, *shapes[part]) for part in "xp")
        outputs = graph.function("values")(ca.vec(x), ca.vec(p))
        return ca.Function("nlp", [x, p], outputs, ["x", "p"], ["f", "g"])

    def get_function(self, name: str | None = None) -> Any:
        """A derivative of the problem, such as "nlp_jac_g", or else the list of their names."""
        if name is None:
            return list(_PARTS)
        if name not in _PARTS:
            raise unknown_name("function", name, _PARTS)
        return self.oracle().factory(name, *_PARTS[name], {"gamma": ["f", "g"]})

    def has_function(self, name: str) -> bool:
        return name in _PARTS

    def generate_dependencies(self, path: str, opts: Any = None) -> str:
        """Write a C file whose library `nlpsol` takes in place of the problem."""
        return write_source(path, self.oracle())

    @functools.cached_property
    def _function(self) -> Any:
        return as_function(self._engine)

    def __getattr__(self, name: str) -> Any:
        """The rest of `casadi.Function`: `name_in`, `size_out`, `map` and so on."""
        if name.startswith("_") or not hasattr(ca.Function, name):
            raise AttributeError(f"the solver has no attribute {name!r}")
        return getattr(self._function, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return NlpSolver, (self._engine.name, self.oracle(), self._opts)

    def __repr__(self) -> str:
        return f"<alm nlpsol {self._engine.name!r}: {self._engine.problem!r}>"
