"""A diagonal scaling of the variables for first-order methods, from Hessian products alone."""

import numpy as np

from alm._kernels.vectors import norm_inf
from alm._typing import Vector
from alm.subproblem import Subproblem

ROUNDS, PROBES = 3, 6
WORTHWHILE = 8.0  # a smaller spread of the factors is not worth the loss of a method's memory


def equilibrate(subproblem: Subproblem, x: Vector) -> Vector:
    """Rescale so that the rows of ∇²ψ have like norms, and return x in the new variables.

    For random signs v, the mean of (Hv)ᵢ² is the squared norm of row i.
    """
    n = subproblem.n
    gradient, product = np.zeros((2, n))
    subproblem.value_and_gradient(x, gradient)
    rng = np.random.default_rng(0)
    factors, shifted = np.ones(n), np.zeros(n)
    reach = np.maximum(np.abs(x), 1.0 if subproblem.scale is None else 1e-3 / subproblem.scale)
    for _ in range(ROUNDS):
        squares = np.zeros(n)
        length = 1e-6 / norm_inf(factors / reach)
        for _ in range(PROBES):
            step = length * factors * rng.choice((-1.0, 1.0), n)
            outside = (x + step < subproblem.lower) | (x + step > subproblem.upper)
            np.clip(x + np.where(outside, -step, step), subproblem.lower, subproblem.upper, shifted)
            subproblem.value_and_gradient(shifted, product)
            squares += ((product - gradient) / length) ** 2
        norms = factors * np.sqrt(squares / PROBES)
        if not 0 < norm_inf(norms) < np.inf:
            return x
        typical = np.median(norms[norms > 0])
        factors /= np.sqrt(np.where(norms > 0, np.maximum(norms / typical, 1e-6), 1.0))
    if factors.max() < WORTHWHILE * factors.min():
        return x
    x = subproblem.to_user(x)
    sizes = subproblem.scaling.variables  # their level sets the units of the tolerance
    powers = np.log2(subproblem.to_user(factors) / sizes)
    subproblem.rescale(
        np.exp2(np.round(np.log2(sizes) + np.clip(powers - np.median(powers), -40, 40)))
    )
    subproblem.step_size = 0.0
    return subproblem.from_user(x)
