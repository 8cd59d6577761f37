"""A saddle-point system on matrices that are given, and so untouched by later solves."""

from collections import Counter
from types import SimpleNamespace
from typing import cast

from alm._kernels.sparse import Csr
from alm.linalg.factorizations import Multifrontal
from alm.linalg.saddle import SaddleSystem
from alm.oracle import Oracle


class StoredSystem:
    """The patterns are analysed only if they differ from those of the solver's own system."""

    def __init__(self, solvers: SaddleSystem) -> None:
        self._solvers = solvers
        self._system: SaddleSystem | None = None

    def holding(self, hessian: Csr, jacobian: Csr) -> SaddleSystem:
        if self._system is not None:
            held = self._system.oracle
            if hessian.has_pattern_of(held.hessian) and jacobian.has_pattern_of(held.jacobian):
                held.hessian.data[:], held.jacobian.data[:] = hessian.data, jacobian.data
                return self._system
        matrices = SimpleNamespace(
            n=hessian.rows,
            m=jacobian.rows,
            hessian=hessian.copy(),
            jacobian=jacobian.copy(),
            counts=Counter(),
            prepare=lambda *needs: None,
            factorization=lambda matrix: Multifrontal(matrix, self._solvers.factors),
        )
        self._system = SaddleSystem(cast(Oracle, matrices))
        return self._system
