"""Douglas-Rachford splitting on a box QP and a lasso, as in section 5.5 of Stella, "Proximal
envelopes" (2017): the bound of Theorem 5.4.1, and the effect of the step size.

    python benchmarks/douglas_rachford.py

Both problems are built around a known solution, so no other solver supplies the optimum.
"""

import math
from typing import Any

import numpy as np

import alm
from alm._typing import Vector
from alm.convex import Composite, DouglasRachford, Quadratic

OPTIMAL = math.sqrt(2) - 1  # γL, and also λ
GAP = 1e-4  # the target is φ − φ* ≤ GAP (1 + |φ*|)
MAX_ITER = 10_000


class Instance:
    """½ xᵀQx + qᵀx + g(x), with the q for which this subgradient of g proves x* optimal."""

    def __init__(self, hessian: Vector, g: Any, solution: Vector, subgradient: Vector) -> None:
        self.linear = -subgradient - hessian @ solution
        self.problem = Composite(Quadratic(hessian, self.linear), g)
        self.solution, self.subgradient = solution, subgradient
        self.lipschitz = float(np.linalg.eigvalsh(hessian)[-1])
        self.optimum = solution @ (hessian @ solution / 2 + self.linear) + g.value(solution)

    def gaps(self, method: DouglasRachford, iterations: int, target: float = -math.inf) -> Vector:
        """φ(zᵏ) − φ* from k = 0, until it falls to the target."""
        gaps = []

        def watch(row: alm.Iteration) -> bool:
            gaps.append(row.f - self.optimum)
            return bool(gaps[-1] <= target)

        alm.solve(self.problem, inner=method, tol=1e-14, max_iter=iterations, callback=watch)
        return np.array(gaps)

    def iterations(self, method: DouglasRachford) -> float:
        target = GAP * (1 + abs(self.optimum))
        gaps = self.gaps(method, MAX_ITER, target)
        return gaps.size - 1 if gaps[-1] <= target else math.inf

    def share_of_bound(self, method: DouglasRachford, iterations: int) -> Vector:
        """The gaps over 2‖x⁰ − x̃‖² / (γλ(k + 2)²), where prox_γf maps x⁰ to 0 and x̃ to x*."""
        gamma, gaps = OPTIMAL / self.lipschitz, self.gaps(method, iterations)
        distance = gamma * self.linear - (self.solution - gamma * self.subgradient)
        bound = 2 * (distance @ distance) / (gamma * OPTIMAL * (np.arange(gaps.size) + 2) ** 2)
        return np.asarray(gaps / bound)


def box_qp(n: int = 500, seed: int = 0) -> Instance:
    """A condition number of 10⁴, and a third of the variables on a bound of [−1, 1]."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    hessian = basis * np.logspace(-2, 2, n) @ basis.T
    solution = np.clip(rng.uniform(-1.5, 1.5, n), -1, 1)
    return Instance(hessian, alm.prox.Box(-1, 1), solution, np.trunc(solution) * rng.random(n))


def lasso(m: int = 100, n: int = 1000, nonzeros: int = 10, seed: int = 0) -> Instance:
    """½‖Ax − b‖² + 0.1‖x‖₁ up to a constant. Columns are scaled to fit the residual b − Ax*."""
    rng, weight = np.random.default_rng(seed), 0.1
    a, residual = rng.standard_normal((m, n)), rng.standard_normal(m)
    residual *= weight / np.sort(np.abs(a.T @ residual))[-nonzeros]
    a /= np.maximum(1.0, np.abs(a.T @ residual) / weight)
    subgradient = a.T @ residual
    solution = np.sign(subgradient) * (np.abs(subgradient) > (1 - 1e-12) * weight) * rng.random(n)
    return Instance(a.T @ a, alm.prox.L1(weight), solution, subgradient)


def main() -> None:
    fast, plain = DouglasRachford(fast=True, restart=False), DouglasRachford()
    for name, instance in {"Box QP": box_qp(), "Lasso": lasso()}.items():
        print(f"{name}: largest share of the bound of Theorem 5.4.1 in 3000 iterations")
        for label, method in {"fast": fast, "plain": plain}.items():
            print(f"  {label:<24}{instance.share_of_bound(method, 3000).max():>10.3f}")
        print(f"{name}: iterations to a gap of {GAP:g}, each with one solve and one product by Q")
        methods = {
            f"plain, γL = {share:.3f}": DouglasRachford(step_size=share / instance.lipschitz)
            for share in (0.1, 0.2, OPTIMAL, 0.6, 0.8)
        }
        methods |= {"fast": fast, "fast with restarts": DouglasRachford(fast=True)}
        for label, method in methods.items():
            print(f"  {label:<24}{instance.iterations(method):>10g}", flush=True)


if __name__ == "__main__":
    main()
