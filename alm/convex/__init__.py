"""Convex problems of the form f(x) + g(Ax), and the splitting methods that exploit it."""

from alm.convex.ama import AMA, NAMA
from alm.convex.composite import Composite
from alm.convex.douglas_rachford import DouglasRachford
from alm.convex.smooth import Quadratic, StronglyConvex

__all__ = ["AMA", "NAMA", "Composite", "DouglasRachford", "Quadratic", "StronglyConvex"]
