"""Importing this registers the solver "alm" with both of Pyomo's solver factories."""

from pyomo.contrib.solver.common.factory import SolverFactory as _Factory

from alm.interfaces.pyomo.legacy import LegacyAlm as _LegacyAlm
from alm.interfaces.pyomo.solver import Alm

__all__ = ["Alm"]

# By Pyomo's custom, the legacy factory also knows a solver of the new kind with _v2 appended.
for _name, _legacy_name in (("alm_persistent",) * 2, ("alm", "alm_v2"), ("alm", "alm")):
    _Factory.register(_name, _legacy_name, "The alm solver for nonlinear programs")(Alm, _LegacyAlm)
