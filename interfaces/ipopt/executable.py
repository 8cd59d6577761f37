"""A temporary `ipopt` executable that runs alm."""

import contextlib
import os
import shlex
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

_PROGRAM = "import sys; from alm.interfaces.cli.commands import as_ipopt; sys.exit(as_ipopt())"


@contextlib.contextmanager
def write_executable() -> Iterator[Path]:
    """A shell script, alone in its folder."""
    with tempfile.TemporaryDirectory(prefix="alm-") as folder:
        script = Path(folder, "ipopt")
        command = shlex.join([sys.executable, "-P", "-c", _PROGRAM])
        script.write_bytes(os.fsencode(f'#!/bin/sh\nexec {command} "$@"\n'))
        script.chmod(0o700)
        yield script
