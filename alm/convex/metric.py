"""The prox in a diagonal metric, which is what a scaling of the dual variables needs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from alm._typing import Vector
from alm.prox.base import Regularizer
from alm.prox.calculus import Blocks
from alm.prox.norms import L1, BoxDistance, ElasticNet, GroupLasso
from alm.prox.sets import Box

# (v, t) ↦ the minimiser z of g(z) + Σ dᵢ (zᵢ − vᵢ)² / 2t, and g(z).
MetricProx = Callable[[Vector, float], tuple[Vector, float]]

ENTRYWISE = (L1, ElasticNet, BoxDistance, Box)  # their prox takes a step for each entry


def fit_metric(term: Regularizer, curvatures: Vector) -> tuple[Vector, MetricProx]:
    """The metric d = 1 / curvature, and the prox in it.

    Entries that the term couples share their mean curvature, which keeps the prox exact.
    """
    metric = 1 / curvatures
    if type(term) is Blocks:
        parts = []
        for indices, part in term.blocks:
            metric[indices], prox = fit_metric(part, curvatures[indices])
            parts.append((indices, prox))

        def by_blocks(v: Vector, t: float) -> tuple[Vector, float]:
            z, total = v.copy(), 0.0
            for indices, prox in parts:
                z[indices], value = prox(v[indices], t)
                total += value
            return z, total

        return metric, by_blocks

    steps: Any = curvatures
    if type(term) is GroupLasso:
        steps = np.array([curvatures[group].mean() for group in term.groups])
        for group, step in zip(term.groups, steps, strict=True):
            metric[group] = 1 / step
    elif type(term) not in ENTRYWISE:
        steps = float(curvatures.mean())
        metric.fill(1 / steps)
    return metric, lambda v, t: term._evaluate(v, t * steps)
