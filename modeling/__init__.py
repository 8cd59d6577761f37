"""Turn a CasADi, Pyomo, .nl or optimal control model into an `alm.Problem`."""

from typing import TYPE_CHECKING

from alm.modeling.lazy import lazy_exports

if TYPE_CHECKING:
    from alm.modeling.casadi.convert import from_casadi
    from alm.modeling.control.estimation import EstimationProblem
    from alm.modeling.control.problem import OptimalControlProblem
    from alm.modeling.nl.reader import read_nl
    from alm.modeling.pyomo.convert import from_pyomo

__all__ = ["EstimationProblem", "OptimalControlProblem", "from_casadi", "from_pyomo", "read_nl"]

_HOMES = {
    "EstimationProblem": "control.estimation",
    "OptimalControlProblem": "control.problem",
    "from_casadi": "casadi.convert",
    "from_pyomo": "pyomo.convert",
    "read_nl": "nl.reader",
}
__getattr__ = lazy_exports(__name__, _HOMES)
