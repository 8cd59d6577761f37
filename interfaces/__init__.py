"""Ways to call the solver: from CasADi, SciPy, Pyomo, a control loop or the command line."""

from typing import TYPE_CHECKING

from alm.modeling.lazy import lazy_exports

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
__getattr__ = lazy_exports(__name__, _HOMES)
