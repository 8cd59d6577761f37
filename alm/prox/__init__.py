"""Nonsmooth terms with cheap proximal mappings."""

from alm.prox.base import Regularizer
from alm.prox.norms import L1

__all__ = ["L1", "Regularizer"]
