"""Recover 6 nonzero coefficients out of 100 from 50 noisy measurements, with four regularisers."""

import numpy as np

import alm

rng = np.random.default_rng(0)
matrix = rng.standard_normal((50, 100)) / np.sqrt(50)
truth = np.zeros(100)
truth[rng.choice(100, 6, replace=False)] = rng.choice([-1, 1], 6) * rng.uniform(1, 2, 6)
data = matrix @ truth + 0.03 * rng.standard_normal(50)


def fit(regularizer: alm.prox.Regularizer, start: np.ndarray) -> alm.Result:
    problem = alm.Problem(
        lambda x: 0.5 * np.sum((matrix @ x - data) ** 2),
        start,
        gradient=lambda x: matrix.T @ (matrix @ x - data),
        regularizer=regularizer,
    )
    return alm.solve(problem)


# A nonconvex term has many local minima, so the convex lasso supplies its start.
lasso = fit(alm.prox.L1(0.05), np.zeros(100))
results = {
    "L1": lasso,
    "LHalf": fit(alm.prox.LHalf(0.05), lasso.x),
    "L0": fit(alm.prox.L0(0.05), lasso.x),
    "Sparse(6)": fit(alm.prox.Sparse(6), lasso.x),
}
print("term       status   nonzeros  error")
for name, result in results.items():
    error = np.linalg.norm(result.x - truth)
    print(f"{name:10} {result.status.name:8} {np.count_nonzero(result.x):8}  {error:.3f}")
