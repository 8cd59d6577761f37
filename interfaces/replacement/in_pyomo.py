"""The names of IPOPT in Pyomo's two factories."""

from contextlib import ExitStack

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

from alm.interfaces.pyomo.as_ipopt import AsCyipopt, AsIpopt, AsLegacyIpopt
from alm.interfaces.replacement.patches import set_item


def replace(undo: ExitStack) -> None:
    for factory, name, solver in (
        (pyo.SolverFactory, "ipopt", AsLegacyIpopt),
        (pyo.SolverFactory, "ipopt_v2", AsLegacyIpopt),
        (pyo.SolverFactory, "cyipopt", AsCyipopt),
        (NewFactory, "ipopt", AsIpopt),
    ):
        classes = factory._cls  # `register` of the new factory would also write to the old one
        set_item(undo, classes, name, solver)
