"""Turn a CasADi, Pyomo, .nl or optimal control model into an `alm.Problem`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from alm.modeling.casadi_model import from_casadi
    from alm.modeling.control.problem import OptimalControlProblem
    from alm.modeling.nl.reader import read_nl
    from alm.modeling.pyomo.convert import from_pyomo

__all__ = ["OptimalControlProblem", "from_casadi", "from_pyomo", "read_nl"]

# Imported on first use: Pyomo alone takes longer to load than most solves.
_HOMES = {
    "OptimalControlProblem": "control.problem",
    "from_casadi": "casadi_model",
    "from_pyomo": "pyomo.convert",
    "read_nl": "nl.reader",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
