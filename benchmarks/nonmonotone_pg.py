"""Dictionary learning with six variants of SPG, as in section 5 of De Marchi, "Proximal gradient
methods beyond monotony" (2023)."""

import argparse

import numpy as np
from tqdm import tqdm

import alm

VARIANTS = [
    (step, rule) for step in ("plain", "spectral") for rule in ("monotone", "average", "max")
]


def dictionary_learning(seed: int, n: int = 10, atoms: int = 20, signals: int = 30) -> alm.Problem:
    """Problem (5.2). x holds the atoms, one after the other, and then their coefficients."""
    rng, split = np.random.default_rng(seed), atoms * n
    truth = rng.standard_normal((atoms, n))
    truth /= np.linalg.norm(truth, axis=1, keepdims=True)
    used = rng.random((signals, atoms)).argsort(axis=1) < 3
    data = (used * rng.standard_normal((signals, atoms))) @ truth

    def factors(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x[:split].reshape(atoms, n), x[split:].reshape(signals, atoms)

    def objective(x: np.ndarray) -> float:
        dictionary, codes = factors(x)
        error = codes @ dictionary - data
        return 0.5 * float(np.vdot(error, error))

    def gradient(x: np.ndarray) -> np.ndarray:
        dictionary, codes = factors(x)
        error = codes @ dictionary - data
        return np.concatenate(((codes.T @ error).ravel(), (error @ dictionary.T).ravel()))

    x0 = rng.standard_normal(split + signals * atoms)
    unit_atoms = [(range(i, i + n), alm.prox.Sphere()) for i in range(0, split, n)]
    regularizer = alm.prox.Blocks([*unit_atoms, (range(split, x0.size), alm.prox.L0(1e-2))])
    return alm.Problem(objective, x0, gradient=gradient, regularizer=regularizer)


def run(problem: alm.Problem) -> dict[tuple[str, str], alm.Result]:
    return {
        (step, rule): alm.solve(
            problem, inner=alm.SPG(spectral=step == "spectral", rule=rule), tol=1e-6, scaling=False
        )
        for step, rule in VARIANTS
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=100)
    figures: dict[tuple[str, str], list[tuple[bool, int, float]]] = {v: [] for v in VARIANTS}
    for seed in tqdm(range(parser.parse_args().instances), disable=None):
        for variant, result in run(dictionary_learning(seed)).items():
            solved = result.status is alm.Status.SOLVED
            figures[variant].append((solved, result.stats.prox_evaluations, result.f))
    print("step      rule      solved   prox evaluations (quartiles)   median objective")
    for (step, rule), rows in figures.items():
        solved, evaluations, objectives = np.transpose(rows)
        low, median, high = np.percentile(evaluations, [25, 50, 75])
        print(
            f"{step:9} {rule:9} {solved.sum():3.0f}/{len(rows):<4} "
            f"{low:8.0f} {median:8.0f} {high:8.0f} {np.median(objectives):16.3f}"
        )


if __name__ == "__main__":
    main()
