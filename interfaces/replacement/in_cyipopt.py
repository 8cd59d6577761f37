"""The module `cyipopt`, whether it is installed or not."""

import importlib.machinery
import sys
import types
from contextlib import ExitStack

from alm.interfaces.cyipopt.minimize import minimize_ipopt
from alm.interfaces.cyipopt.problem import CyIpoptEvaluationError, Problem
from alm.interfaces.ipopt.endings import ENDINGS
from alm.interfaces.ipopt.names import IPOPT_VERSION
from alm.interfaces.replacement.patches import set_attribute, set_item

_INTERFACE_VERSION = "1.7.0"  # of the cyipopt whose interface is followed


def replace(undo: ExitStack) -> None:
    try:
        import cyipopt
    except ImportError:
        set_item(undo, sys.modules, "cyipopt", package := _module("cyipopt"))
        for name in ("scipy_interface", "exceptions"):
            vars(package)[name] = _module(f"cyipopt.{name}")
            set_item(undo, sys.modules, f"cyipopt.{name}", vars(package)[name])
    else:  # its own `minimize_ipopt`, if imported earlier, looks up `Problem` at every call
        set_attribute(undo, cyipopt, "Problem", Problem)
        set_attribute(undo, cyipopt, "minimize_ipopt", minimize_ipopt)


def _module(name: str) -> types.ModuleType:
    module = types.ModuleType(name, "alm in the place of cyipopt")
    vars(module).update(
        __spec__=importlib.machinery.ModuleSpec(name, None),
        __version__=_INTERFACE_VERSION,
        IPOPT_VERSION=IPOPT_VERSION,
        STATUS_MESSAGES={ending.code: ending.exit_line.encode() for ending in ENDINGS.values()},
        CyIpoptEvaluationError=CyIpoptEvaluationError,
        INF=1e19,
        Problem=Problem,
        problem=Problem,  # as before cyipopt 1.0
        minimize_ipopt=minimize_ipopt,
        set_logging_level=lambda level=None: None,  # nothing is logged
    )
    return module
