"""A saddle-point system on matrices that are given, and so untouched by later solves."""

from collections import Counter
from types import SimpleNamespace
from typing import cast

import numpy as np

from alm._kernels.sparse import Csr
from alm.linalg.saddle import SaddleSystem
from alm.oracle import Oracle


class StoredSystem:
    """The patterns are analysed again only when they change."""

    def __init__(self) -> None:
        self._system: SaddleSystem | None = None

    def holding(self, hessian: Csr, jacobian: Csr) -> SaddleSystem:
        if self._system is not None:
            held = self._system.oracle
            pairs = (held.hessian, hessian), (held.jacobian, jacobian)
            if all(_have_one_pattern(*pair) for pair in pairs):
                held.hessian.data[:], held.jacobian.data[:] = hessian.data, jacobian.data
                return self._system
        matrices = SimpleNamespace(
            n=hessian.rows,
            m=jacobian.rows,
            hessian=hessian.copy(),
            jacobian=jacobian.copy(),
            counts=Counter(),
            prepare=lambda *needs: None,
            factorization=lambda matrix: None,
        )
        self._system = SaddleSystem(cast(Oracle, matrices))
        return self._system


def _have_one_pattern(a: Csr, b: Csr) -> bool:
    return np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
