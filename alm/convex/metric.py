"""The prox in a diagonal metric, which is what a scaling of the dual variables needs."""

from typing import Any

import numpy as np

from alm._typing import Vector
from alm.prox.base import Prox, Regularizer
from alm.prox.calculus import Blocks, blockwise
from alm.prox.norms import L1, BoxDistance, ElasticNet, GroupLasso
from alm.prox.sets import Box
from alm.prox.term import unchecked_prox

ENTRYWISE = (L1, ElasticNet, BoxDistance, Box)  # their prox takes a step for each entry


def fit_metric(term: Regularizer, curvatures: Vector) -> tuple[Vector, Prox]:
    """The metric d = 1 / curvature, and the prox in it, which minimises g(z) + Σ dᵢ(zᵢ − vᵢ)² / 2t.

    Entries that the term couples share their mean curvature, which keeps the prox exact.
    """
    metric = 1 / curvatures
    if type(term) is Blocks:
        parts = []
        for indices, part in term.blocks:
            metric[indices], prox = fit_metric(part, curvatures[indices])
            parts.append((indices, prox))
        return metric, lambda v, t: blockwise(parts, v, t, v.copy())

    steps: Any = curvatures
    if type(term) is GroupLasso:
        steps = np.array([curvatures[group].mean() for group in term.groups])
        for group, step in zip(term.groups, steps, strict=True):
            metric[group] = 1 / step
    elif type(term) not in ENTRYWISE:
        steps = float(curvatures.mean())
        metric.fill(1 / steps)
    return metric, lambda v, t: unchecked_prox(term)(v, t * steps)
