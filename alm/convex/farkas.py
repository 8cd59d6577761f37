"""Evidence that no x with Ex = e has Ax in the domain of g."""

import math

import numpy as np

from alm._kernels.vectors import norm_inf
from alm._typing import Vector
from alm.convex.dual import Dual
from alm.model import FARKAS_RADIUS
from alm.prox.term import NO_STEP

ACCURACY = 1e-6  # of each condition on the hyperplane
FAR = 1e8  # the projection of a point this far out has a normal and a place both good to 1e-8
ROUND_OFF = 1e-13  # of a projection, relative to the point
ROUNDS = 3


def separates(dual: Dual, d: Vector, x: Vector, effort: int) -> bool:
    """Seek a normal of g's domain near d, for which dᵀAx is constant and above every dᵀz.

    d is a multiplier, since those diverge along such a normal. x is any solution of Ex = e.
    `effort` limits the conjugate gradient steps of a round.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    image, reach = dual.a @ x, FARKAS_RADIUS * np.maximum(1.0, np.abs(x))
    hessian = LinearOperator(
        (dual.n, dual.n),
        lambda w: -dual.root * (dual.a @ dual.response(dual.transposed @ (dual.root * w))[0]),
        dtype=np.float64,
    )
    for _ in range(ROUNDS):
        if not 0 < (length := norm_inf(d / dual.metric)) < math.inf:
            break
        far = image + FAR * max(1.0, norm_inf(image)) / length * d / dual.metric
        z = dual.metric_prox(far, NO_STEP)[0]
        d = dual.metric * (far - z)
        margin = d @ (image - z) - ACCURACY * np.abs(d) @ np.maximum(1.0, np.abs(z))
        # Inside the domain, far − z can be round-off alone, which is no normal.
        margin -= ROUND_OFF * norm_inf(far) * (dual.metric * (d != 0)) @ np.abs(image - z)
        slope = dual.transposed @ d
        slope = np.abs(slope + dual.f._equalities.T @ dual.response(slope)[1])
        cancels = norm_inf(slope) <= ACCURACY * norm_inf(abs(dual.transposed) @ np.abs(d))
        if cancels and slope @ reach < margin:
            return True
        # dᵀAx is constant if d lies in the null space of the dual Hessian.
        w = d / dual.root / (norm_inf(d / dual.root) or 1.0)
        d = dual.root * (w - cg(hessian, hessian @ w, rtol=1e-10, maxiter=effort)[0])
    return False
