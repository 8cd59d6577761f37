"""QDLDL's C functions, where the Python module exports them.

The module's own way to the inertia copies the factor into a SciPy matrix, which costs more than
factoring a narrow matrix does.
"""

import ctypes
import functools
from typing import Any

import numpy as np
import qdldl
import scipy.sparse

from alm._kernels.vectors import norm_inf
from alm._typing import Indices, Vector

_INTEGER = ctypes.c_longlong
_SIGNATURES = {"QDLDL_etree": 5, "QDLDL_factor": 13, "QDLDL_solve": 5}  # pointers after the order


@functools.cache
def library() -> Any:
    """The module as a shared library, or None if it keeps its functions to itself."""
    try:
        found = ctypes.CDLL(qdldl.__file__)
        for name, pointers in _SIGNATURES.items():
            function = getattr(found, name)
            function.argtypes, function.restype = (
                [_INTEGER, *[ctypes.c_void_p] * pointers],
                _INTEGER,
            )
    except (AttributeError, OSError):
        return None
    # The wrapper hands out the C code's own integers, and so shows their size.
    order = qdldl.Solver(scipy.sparse.identity(1, format="csc")).factors()[2]
    return found if order.itemsize == ctypes.sizeof(_INTEGER) else None


class Factors:
    """LDLᵀ of an upper triangle by columns, in the given order."""

    def __init__(self, upper: Any, order: Indices) -> None:
        n, self.values, self.order = order.size, upper.data, order
        self.place = np.argsort(order)
        ends = self.place[upper.indices], np.repeat(self.place, np.diff(upper.indptr))
        rows, columns = np.minimum(*ends), np.maximum(*ends)
        self.source = np.argsort(columns, kind="stable")
        starts = columns[self.source].searchsorted(np.arange(n + 1))
        pattern = [starts.astype(np.int64), rows[self.source].astype(np.int64)]
        counts, tree, integers = (
            np.zeros(n, np.int64),
            np.zeros(n, np.int64),
            np.zeros(3 * n, np.int64),
        )
        entries = self._bound("QDLDL_etree", *pattern, integers, counts, tree)()

        self.permuted, self.vector, self.pivots = np.zeros(upper.nnz), np.zeros(n), np.zeros(n)
        factor = [np.zeros(n + 1, np.int64), np.zeros(entries, np.int64), np.zeros(entries)]
        inverses, work = np.zeros(n), [np.zeros(n, np.int64), integers, np.zeros(n)]
        self._factor = self._bound(
            "QDLDL_factor",
            *pattern,
            self.permuted,
            *factor,
            self.pivots,
            inverses,
            counts,
            tree,
            *work,
        )
        self._solve = self._bound("QDLDL_solve", *factor, inverses, self.vector)
        self.is_factored = False

    def _bound(self, name: str, *arrays: Any) -> Any:
        pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in arrays]  # these keep them
        return functools.partial(getattr(library(), name), self.order.size, *pointers)

    def factor(self) -> int:
        """Returns how many pivots are positive, or −1 on failure."""
        self.values.take(self.source, out=self.permuted, mode="clip")
        positive: int = self._factor()
        self.is_factored = positive >= 0 and norm_inf(self.pivots) < np.inf
        return positive if self.is_factored else -1

    def solve(self, rhs: Vector, out: Vector) -> None:
        if not self.is_factored:
            raise ValueError("there are no factors to solve with")
        rhs.take(self.order, out=self.vector, mode="clip")
        self._solve()
        self.vector.take(self.place, out=out, mode="clip")
