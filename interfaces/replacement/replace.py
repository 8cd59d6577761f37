"""`replace_ipopt`."""

import contextlib
import threading

from alm.interfaces.ipopt.audience import sharing_warnings
from alm.interfaces.replacement import in_casadi, in_cyipopt, in_pyomo, on_path

_lock = threading.Lock()
_holders: list[object] = []  # one for each call that has not ended
_undo = contextlib.ExitStack()


def replace_ipopt() -> contextlib.ExitStack:
    """Have Pyomo, CasADi and cyipopt give alm when they are asked for IPOPT.

    It acts at once, and on all threads. As a ``with`` block, or on ``close()``, it puts everything
    back. Solvers that were made meanwhile stay alm. `compare` still runs the real IPOPT.
    """
    with _lock:
        if not _holders:
            with contextlib.ExitStack() as undo:
                undo.enter_context(sharing_warnings())
                for host in (on_path, in_cyipopt, in_pyomo, in_casadi):
                    host.replace(undo)
                _undo.push(undo.pop_all())
        _holders.append(object())
    ending = contextlib.ExitStack()
    ending.callback(_release)
    return ending


def _release() -> None:
    with _lock:
        _holders.pop()
        if not _holders:
            _undo.close()
