"""MinFBE against FISTA on generated versions of the five problems in section 2.5 of Stella,
"Proximal envelopes" (2017).

    python benchmarks/minfbe.py

The cost is the number of products with A or Aᵀ from the call of `alm.solve` until the target is
met. They are counted inside the operator, so step size searches, Hessian products and the solver's
own checks are all included. Every method gets Ax for free when it asks twice at the same x.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.sparse
import scipy.special

import alm
from alm._typing import Vector

Map = Callable[[Vector], Vector]
Loss = tuple[Map, Map, Map]  # entry by entry: the value, the slope and the curvature

GAP = 1e-8  # the target is φ − φ* ≤ GAP (1 + |φ*|), as in the thesis's table 2
MAX_ITER = 20_000
METHODS = {
    "FISTA": alm.FISTA(restart=False, grow_step=False),
    "MinFBE": alm.MinFBE(alm.LBFGS(5), grow_step=False),
    "fista": alm.FISTA(),
    "minfbe": alm.MinFBE(),
    "zerofpr": alm.ZeroFPR(),
    "panoc": alm.PANOC(),
}


class Fit:
    """Σ loss(Ax) + h(x), with a count of the products."""

    def __init__(self, forward: Map, adjoint: Map, loss: Loss, term: Any, x0: Vector) -> None:
        self.forward, self.adjoint, self.loss, self.term = forward, adjoint, loss, term
        self.problem = alm.Problem(
            lambda x: loss[0](self.image(x)).sum(),
            x0,
            gradient=lambda x: self.count(adjoint, loss[1](self.image(x))),
            hessian_product=lambda x, y, v: self.count(
                adjoint, loss[2](self.image(x)) * self.count(forward, v)
            ),
            regularizer=term,
        )
        self.forget()

    def forget(self) -> None:
        self.products, self.x, self.ax = 0, np.zeros(0), np.zeros(0)

    def count(self, operator: Map, v: Vector) -> Vector:
        self.products += 1
        return operator(v)

    def image(self, x: Vector) -> Vector:
        if not np.array_equal(x, self.x):
            self.x, self.ax = x, self.count(self.forward, x)
        return self.ax

    def objective(self, x: Vector) -> float:
        """For the benchmark's own stopping test, and so not counted."""
        return float(self.loss[0](self.forward(x)).sum() + self.term.value(x))

    def gap_target(self) -> Callable[[Vector], bool]:
        best = alm.solve(self.problem, inner="zerofpr", tol=1e-8)
        if not best.success:
            raise RuntimeError(f"the reference solve failed: {best.message}")
        return lambda x: self.objective(x) - best.f <= GAP * (1 + abs(best.f))

    def residual_target(self, gamma: float, reduction: float) -> Callable[[Vector], bool]:
        """For a nonconvex problem, on which the methods may reach different minima."""

        def residual(x: Vector) -> float:
            gradient = self.adjoint(self.loss[1](self.forward(x)))
            return float(np.linalg.norm(x - self.term.prox(x - gamma * gradient, gamma)))

        first = residual(self.problem.x0)
        return lambda x: residual(x) <= reduction * first

    def cost(self, method: alm.InnerSolver, target: Callable[[Vector], bool]) -> tuple[float, int]:
        """The products and the prox evaluations. The products are infinite after a miss."""
        products = math.inf

        def watch(row: Any) -> bool:
            nonlocal products
            products = self.products if target(row.x) else math.inf
            return products < math.inf

        self.forget()
        result = alm.solve(
            self.problem, inner=method, tol=1e-13, scaling=False, max_iter=MAX_ITER, callback=watch
        )
        return products, result.stats.prox_evaluations


def squares(b: Vector) -> Loss:
    return lambda t: (t - b) ** 2 / 2, lambda t: t - b, np.ones_like


def matrix_fit(a: Any, loss: Loss, term: Any) -> Fit:
    transposed = a.T
    return Fit(lambda x: a @ x, lambda r: transposed @ r, loss, term, np.zeros(a.shape[1]))


def lasso(m: int = 512, n: int = 1024, share: float = 0.05, seed: int = 0) -> Fit:
    """Neighbouring columns have a correlation of 0.9. λ is `share` of the λ that gives x = 0."""
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((m, n))
    for j in range(1, n):
        a[:, j] = 0.9 * a[:, j - 1] + math.sqrt(1 - 0.9**2) * a[:, j]
    a /= math.sqrt(m)
    b = a @ (rng.standard_normal(n) * (rng.random(n) < 0.05)) + 0.01 * rng.standard_normal(m)
    return matrix_fit(a, squares(b), alm.prox.L1(share * np.abs(a.T @ b).max()))


def logistic(m: int = 2000, n: int = 4000, share: float = 0.05, seed: int = 0) -> Fit:
    """Like text: rows of unit length that count 50 words, whose frequencies follow Zipf's law."""
    rng, words = np.random.default_rng(seed), 50
    frequency = 1 / np.arange(1.0, n + 1)
    columns = rng.choice(n, m * words, p=frequency / frequency.sum())
    a = scipy.sparse.csr_array((np.ones(m * words), (np.arange(m).repeat(words), columns)), (m, n))
    a = scipy.sparse.diags_array((a * a).sum(axis=1) ** -0.5) @ a
    score = a @ (rng.standard_normal(n) * (rng.random(n) < 0.2))
    b = np.sign(score - np.median(score) + 0.1 * score.std() * rng.standard_normal(m))
    loss: Loss = (
        lambda t: np.logaddexp(0.0, -b * t),
        lambda t: -b * scipy.special.expit(-b * t),
        lambda t: scipy.special.expit(t) * scipy.special.expit(-t),
    )
    return matrix_fit(a, loss, alm.prox.L1(share * np.abs(a.T @ b).max() / 2))


def group_lasso(m: int = 200, groups: int = 200, size: int = 100, seed: int = 0) -> Fit:
    """A has a density of 1 % and rows whose sizes span a factor of 100. Ten groups are nonzero."""
    rng, n = np.random.default_rng(seed), groups * size
    a = scipy.sparse.csr_array(rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.01))
    a = scipy.sparse.diags_array(np.logspace(0, -2, m)) @ a
    x = rng.standard_normal(n) * (np.arange(n) < 10 * size)
    b = a @ x + 0.1 * rng.standard_normal(m)
    largest = np.linalg.norm((a.T @ b).reshape(groups, size), axis=1).max()
    term = alm.prox.GroupLasso(np.arange(n).reshape(groups, size).tolist(), 0.01 * largest)
    return matrix_fit(a, squares(b), term)


def matrix_completion(rows: int = 60, columns: int = 100, rank: int = 4, seed: int = 0) -> Fit:
    """A fifth of the entries are seen, with noise. The prox, an SVD, is what costs here."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, columns))
    a = scipy.sparse.eye_array(truth.size, format="csr")[rng.random(truth.size) < 0.2]
    b = a @ truth.ravel() + 0.1 * rng.standard_normal(a.shape[0])
    return matrix_fit(a, squares(b), alm.prox.NuclearNorm((rows, columns), 0.5))


def haar(x: Vector, side: int, inverse: bool = False, levels: int = 4) -> Vector:
    """The orthogonal Haar transform of a square image."""
    image, sizes = x.reshape(side, side).copy(), [side >> level for level in range(levels)]
    for size in reversed(sizes) if inverse else sizes:
        even, odd = np.eye(size)[0::2], np.eye(size)[1::2]
        w = np.vstack([even + odd, even - odd]) / math.sqrt(2)
        w = w.T if inverse else w
        image[:size, :size] = w @ image[:size, :size] @ w.T
    return image.ravel()


def image_restoration(side: int = 64, seed: int = 0) -> Fit:
    """Random discs under a 9 × 9 Gaussian blur, with the nonconvex loss log(1 + t²)."""
    rng, (u, v) = np.random.default_rng(seed), np.mgrid[:side, :side] / side
    image = np.zeros((side, side))
    for across, down, radius, grey in rng.random((12, 4)):
        image[np.hypot(u - across, v - down) < 0.3 * radius] = grey

    def blur(x: Vector) -> Vector:
        return np.ravel(scipy.ndimage.gaussian_filter(x.reshape(side, side), 4.0, radius=4))

    b = blur(image) + 1e-3 * rng.standard_normal(side * side)
    loss: Loss = (
        lambda t: np.log1p((t - b) ** 2),
        lambda t: 2 * (t - b) / (1 + (t - b) ** 2),
        lambda t: 2 * (1 - (t - b) ** 2) / (1 + (t - b) ** 2) ** 2,
    )
    wavelets = (lambda x: haar(x, side), lambda x: haar(x, side, inverse=True))
    return Fit(blur, blur, loss, alm.prox.Orthogonal(alm.prox.L1(1e-4), wavelets), b)


def show(name: str, fit: Fit, target: Callable[[Vector], bool] | None = None) -> None:
    target = target or fit.gap_target()
    costs = [fit.cost(method, target) for method in METHODS.values()]
    cells = "".join(f"{f'{products:g} ({proxes})':>15}" for products, proxes in costs)
    print(f"{name:<24}{cells}{costs[1][0] / costs[0][0]:>8.2f}", flush=True)


def main() -> None:
    print("Products (prox evaluations). FISTA and MinFBE are set as in the thesis, and the ratio")
    print("is theirs. The names in lower case have their default options.")
    print(f"{'':<24}{''.join(f'{name:>15}' for name in METHODS)}{'ratio':>8}")
    for share in (0.2, 0.1, 0.05, 0.02, 0.01):
        show(f"logistic, λ/λmax = {share}", logistic(share=share))
    show("lasso", lasso())
    show("group lasso", group_lasso())
    show("matrix completion", matrix_completion())
    fit = image_restoration()
    show("image restoration", fit, fit.residual_target(gamma=0.5, reduction=1e-5))


if __name__ == "__main__":
    main()
