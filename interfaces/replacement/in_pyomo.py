"""The names of IPOPT in Pyomo's two factories, and the function behind parmest's covariance."""

from contextlib import ExitStack

import pyomo.environ as pyo
from pyomo.contrib.interior_point import inverse_reduced_hessian
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

from alm.interfaces.pyomo.as_ipopt import AsCyipopt, AsIpopt, AsLegacyIpopt
from alm.interfaces.pyomo.as_k_aug import AsDotSens, AsKaug
from alm.interfaces.pyomo.as_sipopt import AsSipopt, inv_reduced_hessian_barrier
from alm.interfaces.replacement.patches import set_attribute, set_item


def replace(undo: ExitStack) -> None:
    for factory, name, solver in (
        (pyo.SolverFactory, "ipopt", AsLegacyIpopt),
        (pyo.SolverFactory, "ipopt_v2", AsLegacyIpopt),
        (pyo.SolverFactory, "cyipopt", AsCyipopt),
        (pyo.SolverFactory, "ipopt_sens", AsSipopt),
        (pyo.SolverFactory, "k_aug", AsKaug),
        (pyo.SolverFactory, "dot_sens", AsDotSens),
        (NewFactory, "ipopt", AsIpopt),
    ):
        # `register` of the new factory would also write to the old one.
        set_item(undo, factory._cls, name, solver)
        set_item(undo, factory._doc, name, "alm in the place of IPOPT")
    name = "inv_reduced_hessian_barrier"
    set_attribute(undo, inverse_reduced_hessian, name, inv_reduced_hessian_barrier)
