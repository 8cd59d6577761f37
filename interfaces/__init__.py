"""Ways to call the solver: from CasADi, SciPy, Pyomo, a control loop or the command line."""

from typing import TYPE_CHECKING

from alm.modeling.lazy import lazy_exports

if TYPE_CHECKING:
    from alm.interfaces.casadi.nlpsol import nlpsol
    from alm.interfaces.casadi.opti import solve_opti
    from alm.interfaces.comparison.compare import compare
    from alm.interfaces.control.closed_loop import simulate
    from alm.interfaces.control.mhe import MHE
    from alm.interfaces.control.mpc import MPC
    from alm.interfaces.output.plots import plot_convergence
    from alm.interfaces.replacement.replace import replace_ipopt
    from alm.interfaces.scipy.minimize import minimize
    from alm.interfaces.sweeps.solve_many import solve_many

__all__ = [
    "MHE",
    "MPC",
    "compare",
    "minimize",
    "nlpsol",
    "plot_convergence",
    "replace_ipopt",
    "simulate",
    "solve_many",
    "solve_opti",
]

_HOMES = {
    "MHE": "control.mhe",
    "MPC": "control.mpc",
    "compare": "comparison.compare",
    "minimize": "scipy.minimize",
    "nlpsol": "casadi.nlpsol",
    "plot_convergence": "output.plots",
    "replace_ipopt": "replacement.replace",
    "simulate": "control.closed_loop",
    "solve_many": "sweeps.solve_many",
    "solve_opti": "casadi.opti",
}
__getattr__ = lazy_exports(__name__, _HOMES)
