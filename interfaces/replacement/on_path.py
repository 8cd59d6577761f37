"""An `ipopt` executable, for child processes and for whatever looks on the PATH."""

import os
from contextlib import ExitStack

from pyomo.common import Executable

from alm.interfaces.ipopt.executable import write_executable


def replace(undo: ExitStack) -> None:
    if os.name != "posix":  # elsewhere Pyomo starts only an .exe
        return
    undo.callback(Executable("ipopt").rehash)  # Pyomo remembers where it has looked
    folder = str(undo.enter_context(write_executable()).parent)
    os.environ["PATH"] = os.pathsep.join([folder, *os.get_exec_path()])
    undo.callback(_remove_from_path, folder)
    Executable("ipopt").rehash()


def _remove_from_path(folder: str) -> None:
    """What the script itself has added stays."""
    os.environ["PATH"] = os.pathsep.join(item for item in os.get_exec_path() if item != folder)
