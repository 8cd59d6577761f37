"""The inner solvers by name."""

from collections.abc import Callable

from alm.inner.base import InnerSolver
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

INNER_SOLVERS: dict[str, Callable[[], InnerSolver]] = {
    "panoc": PANOC,
    "structured_panoc": StructuredPANOC,
    "pantr": PANTR,
    "newton": Newton,
    "interior": Interior,
    "spg": SPG,
    "ipfb": IPFB,
    "fista": FISTA,
    "zerofpr": ZeroFPR,
    "minfbe": MinFBE,
}
