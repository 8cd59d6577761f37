"""Both experiments in section 5 of De Marchi and Themelis, "An interior proximal gradient method
for nonconvex optimization" (2024)."""

import argparse
import itertools
from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

import alm

MINIMISERS = np.array([[-0.12, -0.23], [0.21, 0.45], [-2.0, 0.0]])  # as the paper rounds them
CENTER, RADIUS = np.array([-0.25, 0.25]), 0.5
REGRETS = (1.0, 1.1, 1.25, 1.5, "adaptive")


def rosenbrock(angle: float) -> alm.Problem:
    """Problem (17), from a point of the paper's circle of starts."""

    def valley(x: np.ndarray) -> float:
        return x[1] + 1 - (x[0] + 1) ** 2

    return alm.Problem(
        lambda x: 100 * valley(x) ** 2,
        [0.8 * np.cos(angle), 0.25 + 0.8 * np.sin(angle)],
        gradient=lambda x: 200 * valley(x) * np.array([-2 * (x[0] + 1), 1.0]),
        constraints=lambda x: (x - CENTER) @ (x - CENTER),
        jacobian=lambda x: 2 * (x - CENTER),
        constraint_bounds=(RADIUS**2, None),
        regularizer=alm.prox.LHalf(),
    )


def run_rosenbrock(angle: float, tol: float = 1e-5) -> tuple[alm.Result, float]:
    """The result, and the least −c(x) over all iterates."""
    points = []
    result = alm.solve(
        rosenbrock(angle), outer="barrier", tol=tol, scaling=False,
        callback=lambda iteration: points.append(iteration.x),
    )  # fmt: skip
    return result, float((((np.array([*points, result.x]) - CENTER) ** 2).sum(1) - RADIUS**2).min())


def nonnegative_pca(
    n: int, signal: float, sparsity: float, rng: np.random.Generator
) -> alm.Problem:
    """Problem (18)."""
    support = rng.permutation(n) < max(1, int(sparsity * n))
    noise = rng.standard_normal((n, n))
    matrix = np.sqrt(signal) * np.outer(support, support) / support.sum()
    matrix += (noise + noise.T) / np.sqrt(2 * n)
    x0, identity = rng.uniform(0, 3, n), np.eye(n)
    return alm.Problem(
        lambda x: -x @ matrix @ x,
        x0 / np.linalg.norm(x0),
        gradient=lambda x: -2 * matrix @ x,
        constraints=lambda x: x,
        jacobian=lambda x: identity,
        constraint_bounds=(0, None),
        regularizer=alm.prox.Sphere(),
    )


def pca_instances(sizes: list[int], repeats: int) -> Iterator[alm.Problem]:
    rng = np.random.default_rng(0)
    grid = sizes, (0.05, 0.1, 0.25, 0.5, 1.0), (0.1, 0.3, 0.7, 0.9), range(repeats)
    for n, signal, sparsity, _ in itertools.product(*grid):
        yield nonnegative_pca(n, signal, sparsity, rng)


def run_pca(
    problem: alm.Problem, regret: float | str, tol: float, budget: int = 2000
) -> alm.Result:
    """With regret 1, γ never recovers from a start near the boundary, so a budget is needed."""
    inner = alm.IPFB(regret=regret)
    return alm.solve(problem, outer="barrier", inner=inner, tol=tol, scaling=False, max_iter=budget)


def report_rosenbrock(starts: int) -> None:
    print("angle  status       x                     minimiser  least -c(x)  gradients")
    for angle in np.linspace(0, 2 * np.pi, starts, endpoint=False):
        result, margin = run_rosenbrock(angle)
        near = np.flatnonzero(np.abs(result.x - MINIMISERS).max(axis=1) <= 0.01)
        print(
            f"{angle:5.2f}  {result.status.name:10} {result.x[0]:8.4f} {result.x[1]:8.4f} "
            f"{near[0] + 1 if near.size else 'none':>14} {margin:12.1e} "
            f"{result.stats.gradient_evaluations:10}",
            flush=True,
        )


def report_pca(arguments: argparse.Namespace) -> None:
    regrets = REGRETS[:2] if arguments.brief else REGRETS
    solved, gradients = [], []
    for problem in tqdm(list(pca_instances(arguments.sizes, arguments.repeats)), disable=None):
        results = [run_pca(problem, regret, arguments.tol, arguments.budget) for regret in regrets]
        solved.append([result.status is alm.Status.SOLVED for result in results])
        gradients.append([result.stats.gradient_evaluations for result in results])
    counts = np.array(gradients)
    print(f"\n{len(counts)} instances of nonnegative PCA")
    print("regret    solved  median gradients  fewer than with regret 1")
    for regret, wins, column in zip(regrets, np.sum(solved, axis=0), counts.T, strict=True):
        fewer = np.sum(column < counts[:, 0])
        print(f"{regret:<9} {wins:6} {np.median(column):17.0f} {fewer:25}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=20, help="of the Rosenbrock problem")
    parser.add_argument("--sizes", type=int, nargs="*", default=[10], help="of PCA")
    parser.add_argument("--repeats", type=int, default=1, help="for each setting of PCA")
    parser.add_argument("--tol", type=float, default=1e-3, help="of PCA")
    parser.add_argument("--brief", action="store_true", help="only the regrets 1 and 1.1")
    parser.add_argument("--budget", type=int, default=20_000, help="iterations of each PCA run")
    arguments = parser.parse_args()
    if arguments.starts:
        report_rosenbrock(arguments.starts)
    if arguments.sizes:
        report_pca(arguments)


if __name__ == "__main__":
    main()
