"""An augmented Lagrangian solver for nonlinear programs."""

from alm import convex, prox
from alm._version import __version__
from alm.derivative_check import check_derivatives
from alm.directions.anderson import Anderson
from alm.directions.base import Direction
from alm.directions.dense import BFGS, Broyden
from alm.directions.lbfgs import LBFGS
from alm.inner.base import InnerSolver, Step
from alm.inner.fista import FISTA
from alm.inner.interior.method import Interior
from alm.inner.ipfb import IPFB
from alm.inner.minfbe import MinFBE
from alm.inner.newton.method import Newton
from alm.inner.panoc import PANOC
from alm.inner.pantr import PANTR
from alm.inner.spg import SPG
from alm.inner.structured_panoc import StructuredPANOC
from alm.inner.zerofpr import ZeroFPR
from alm.iterate import Iterate
from alm.problem import Problem
from alm.result import KKT, Iteration, Result, Stats, Status
from alm.solver import Solver, solve
from alm.subproblem import Subproblem

__all__ = [
    "BFGS",
    "FISTA",
    "IPFB",
    "KKT",
    "LBFGS",
    "PANOC",
    "PANTR",
    "SPG",
    "Anderson",
    "Broyden",
    "Direction",
    "InnerSolver",
    "Interior",
    "Iterate",
    "Iteration",
    "MinFBE",
    "Newton",
    "Problem",
    "Result",
    "Solver",
    "Stats",
    "Status",
    "Step",
    "StructuredPANOC",
    "Subproblem",
    "ZeroFPR",
    "__version__",
    "check_derivatives",
    "convex",
    "prox",
    "solve",
]
