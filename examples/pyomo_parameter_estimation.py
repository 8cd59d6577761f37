"""Fit the rate constants of A → B → C to simulated measurements, and bootstrap their errors.

The measurements are mutable parameters, so the hundred refits reuse the first conversion.
"""

import numpy as np
import pyomo.environ as pyo

import alm.interfaces.pyomo  # noqa: F401 (registers the solver)

TRUE_RATES = {1: 1.2, 2: 0.4}
TIMES = np.linspace(0.25, 6, 24).tolist()


def concentrations(k, t):
    a = pyo.exp(-k[1] * t)
    return {"A": a, "B": k[1] / (k[2] - k[1]) * (a - pyo.exp(-k[2] * t))}


rng = np.random.default_rng(0)
samples = [(t, species) for t in TIMES for species in "AB"]
data = {(t, s): concentrations(TRUE_RATES, t)[s] + rng.normal(0, 0.02) for t, s in samples}

m = pyo.ConcreteModel("kinetics")
m.k = pyo.Var([1, 2], bounds=(0.01, 10), initialize={1: 2.0, 2: 0.1})
m.measured = pyo.Param(samples, initialize=data, mutable=True)
m.predicted = pyo.Expression(samples, rule=lambda m, t, s: concentrations(m.k, t)[s])
m.error = pyo.Objective(expr=sum((m.predicted[i] - m.measured[i]) ** 2 for i in samples))

solver = pyo.SolverFactory("alm")


def fit():
    pyo.assert_optimal_termination(solver.solve(m))
    return [m.k[j].value for j in m.k]


estimate = fit()
fitted = np.array([pyo.value(m.predicted[i]) for i in samples])
residuals = np.array(list(data.values())) - fitted
refits = []
for _ in range(100):
    resampled = fitted + rng.choice(residuals, residuals.size)
    m.measured.store_values(dict(zip(samples, resampled.tolist(), strict=True)))
    refits.append(fit())

for j, value, error in zip(m.k, estimate, np.std(refits, axis=0, ddof=1), strict=True):
    print(f"k{j} = {value:.3f} ± {error:.3f}   (simulated with {TRUE_RATES[j]})")
