"""Ways to call the solver: from CasADi, SciPy, Pyomo, a control loop or the command line."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from alm.interfaces.casadi_nlpsol import nlpsol
    from alm.interfaces.casadi_opti import solve_opti
    from alm.interfaces.closed_loop import simulate
    from alm.interfaces.comparison import compare
    from alm.interfaces.mpc import MPC
    from alm.interfaces.plots import plot_convergence
    from alm.interfaces.scipy_minimize import minimize
    from alm.interfaces.sweeps import solve_many

__all__ = [
    "MPC",
    "compare",
    "minimize",
    "nlpsol",
    "plot_convergence",
    "simulate",
    "solve_many",
    "solve_opti",
]

# Imported on first use, so that one host does not pay for loading the others.
_HOMES = {
    "MPC": "mpc",
    "compare": "comparison",
    "minimize": "scipy_minimize",
    "nlpsol": "casadi_nlpsol",
    "plot_convergence": "plots",
    "simulate": "closed_loop",
    "solve_many": "sweeps",
    "solve_opti": "casadi_opti",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
