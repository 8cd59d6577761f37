"""Compare a problem's derivatives with finite differences."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from alm._typing import Vector
from alm._validation import finite_vector, require_number
from alm.differences import difference_quotients
from alm.linalg.conversion import to_scipy
from alm.problem import Problem


@dataclass(frozen=True)
class Mismatch:
    """One entry of a derivative that differs from its finite difference."""

    derivative: str
    index: tuple[int, ...]
    given: float
    expected: float

    def __str__(self) -> str:
        entry = f"{self.derivative}[{', '.join(map(str, self.index))}]"
        return f"{entry} is {self.given:.8g}, but differences give {self.expected:.8g}"


def check_derivatives(
    problem: Problem, x: ArrayLike | None = None, *, tol: float = 1e-4
) -> list[Mismatch]:
    """List the entries of the gradient, Jacobian and Hessian that are off by more than `tol`.

    The check is dense, and runs at `x` or else at the problem's start. An empty list means that
    all agree. Second derivatives are checked once the first ones are right.
    """
    require_number("tol", tol)
    x = np.clip(problem.x0 if x is None else finite_vector("x", x, problem.n), *problem.bounds)
    y = np.random.default_rng(0).uniform(0.5, 1.5, problem.m)
    oracle = problem._functions.oracle(problem.bounds)
    oracle.begin(problem.p)

    def values(point: Vector) -> Vector:
        oracle.move_to(point)
        return np.concatenate(([oracle.values()], oracle.g))

    def lagrangian_gradient(point: Vector) -> Vector:
        oracle.move_to(point)
        oracle.lagrangian_gradient(y, out := np.zeros(problem.n))
        return out

    def compare(name: str, given: Vector, expected: Vector) -> list[Mismatch]:
        wrong = ~(np.abs(given - expected) <= tol * np.maximum(1.0, np.abs(expected)))
        indices = [tuple(index) for index in np.argwhere(wrong).tolist()]
        return [Mismatch(name, i, float(given[i]), float(expected[i])) for i in indices]

    first = difference_quotients(values, x, problem.bounds)
    oracle.move_to(x)
    oracle.derivatives()
    found = compare("gradient", oracle.gradient, first[0])
    found += compare("jacobian", to_scipy(oracle.jacobian).toarray(), first[1:])
    if found:
        return found
    second = difference_quotients(lagrangian_gradient, x, problem.bounds)
    oracle.move_to(x)
    if oracle.has_hessian_product:
        products = np.zeros((problem.n, problem.n))
        for unit, product in zip(np.eye(problem.n), products, strict=True):
            oracle.hessian_product(y, np.zeros(problem.m), unit, product)
        found += compare("hessian_product", products.T, second)
    hessian = to_scipy(oracle.lagrangian_hessian(y)).toarray()
    return found + compare("hessian", hessian, np.tril(second))
