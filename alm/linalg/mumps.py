"""The MUMPS library in CasADi's wheel, through its C interface.

CasADi's own wrapper repeats the analysis and the factorisation for every solve, and hides the
inertia. The layout of MUMPS's control structure changes between versions, so it is read from the
header that comes with the library.
"""

import ctypes
import functools
import importlib.util
import re
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from alm._kernels.sparse import Csr
from alm._typing import Vector

START, FINISH, ANALYSE, FACTOR, SOLVE = -1, -2, 1, 2, 3
SEQUENTIAL = -987654  # stands for the communicator where there is no MPI
WORKSPACE_TOO_SMALL = (-8, -9, -17, -20)
MAX_EXTRA_WORKSPACE = 5000  # per cent

_TYPES: dict[str, Any] = {
    "MUMPS_INT": ctypes.c_int32,
    "MUMPS_INT8": ctypes.c_int64,
    "DMUMPS_REAL": ctypes.c_double,
    "char": ctypes.c_char,
}


class Mumps:
    """A symmetric indefinite factorisation of a matrix whose values change in place."""

    def __init__(self, lower: Csr, pivot_threshold: float) -> None:
        library = _library()
        assert library is not None
        self.call, self.control = library[0], _started(*library)
        weakref.finalize(self, _run, self.call, self.control, FINISH)
        control, self.values, self.rhs = self.control, lower.data, np.zeros(lower.rows)
        self.rows = np.repeat(np.arange(1, lower.rows + 1, dtype=np.int32), np.diff(lower.indptr))
        self.columns = (lower.indices + 1).astype(np.int32)
        control.n, control.nnz = lower.rows, lower.nnz
        control.irn, control.jcn = self.rows.ctypes.data, self.columns.ctypes.data
        control.a, control.rhs = self.values.ctypes.data, self.rhs.ctypes.data
        control.icntl[5], control.icntl[11] = 0, 1  # order by the pattern alone: values change
        control.icntl[7] = 7  # scale at each factorisation
        control.cntl[0] = pivot_threshold
        self.analysed = _run(self.call, control, ANALYSE) >= 0

    def factor(self) -> int:
        """Returns how many eigenvalues are positive, or −1 on failure."""
        control = self.control
        if not (self.analysed and np.isfinite(self.values).all()):
            return -1
        while (code := _run(self.call, control, FACTOR)) in WORKSPACE_TOO_SMALL:
            if control.icntl[13] > MAX_EXTRA_WORKSPACE:
                break
            control.icntl[13] = 2 * control.icntl[13] + 20
        return int(control.n - control.infog[11]) if code >= 0 else -1

    def solve(self, vector: Vector) -> None:
        self.rhs[:] = vector
        vector[:] = self.rhs if _run(self.call, self.control, SOLVE) >= 0 else np.nan


def is_available() -> bool:
    return _library() is not None


def _run(call: Callable[[Any], None], control: Any, job: int) -> int:
    control.job = job
    call(ctypes.byref(control))
    return int(control.info[0])


def _started(call: Callable[[Any], None], layout: type) -> Any:
    control = layout()
    control.sym, control.par, control.comm_fortran = 2, 1, SEQUENTIAL
    _run(call, control, START)
    control.icntl[:4] = [0, 0, 0, 0]  # print nothing
    return control


@functools.cache
def _library() -> tuple[Callable[[Any], None], type] | None:
    """The entry point and the type of its argument, or None if this build of CasADi has none."""
    try:
        folder = Path(importlib.util.find_spec("casadi").origin).parent  # type: ignore[union-attr, arg-type]
        header = next(folder.glob("include/**/dmumps_c.h")).read_text(encoding="latin-1")
        layout = _layout(header)
        # PyDLL keeps the interpreter lock, since MUMPS has global state.
        call = ctypes.PyDLL(str(min(folder.glob("libcoinmumps*.[sd][oyl]*")))).dmumps_c
    except (AttributeError, KeyError, OSError, StopIteration, ValueError):
        return None
    control = _started(call, layout)
    version = control.version_number.decode("latin-1").strip()  # proves the layout right
    _run(call, control, FINISH)
    return (call, layout) if version and f'MUMPS_VERSION "{version}"' in header else None


def _layout(header: str) -> type:
    """The fields up to the version number, and ample room for the rest."""
    text = re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL)
    body = text[text.index("typedef struct {") + 16 : text.index("char version_number")]
    fields: list[tuple[str, Any]] = []
    for declaration in body.split(";")[:-1]:
        kind, names = declaration.split(maxsplit=1)
        for pointer, name, count in re.findall(r"(\*?)\s*(\w+)(?:\[(\d+)\])?", names):
            item = ctypes.c_void_p if pointer else _TYPES[kind]
            fields.append((name, item * int(count) if count else item))
    fields += [("version_number", ctypes.c_char * 32), ("rest", ctypes.c_char * 65536)]
    return type("Control", (ctypes.Structure,), {"_fields_": fields})
