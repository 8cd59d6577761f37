"""Nonsmooth terms with cheap proximal mappings, and sets with cheap projections."""

from alm.prox.base import Regularizer, Set
from alm.prox.calculus import Blocks, Distance, Orthogonal, Soft
from alm.prox.custom import Custom, Inexact
from alm.prox.norms import L1, BoxDistance, ElasticNet, GroupLasso, L2Norm, NuclearNorm
from alm.prox.sets import Affine, Ball, Box, HalfSpace, SecondOrderCone, Simplex, Sphere
from alm.prox.sparsity import L0, LHalf, Sparse
from alm.prox.unions import Complementarity, FiniteSet

__all__ = [
    "L0",
    "L1",
    "Affine",
    "Ball",
    "Blocks",
    "Box",
    "BoxDistance",
    "Complementarity",
    "Custom",
    "Distance",
    "ElasticNet",
    "FiniteSet",
    "GroupLasso",
    "HalfSpace",
    "Inexact",
    "L2Norm",
    "LHalf",
    "NuclearNorm",
    "Orthogonal",
    "Regularizer",
    "SecondOrderCone",
    "Set",
    "Simplex",
    "Soft",
    "Sparse",
    "Sphere",
]
