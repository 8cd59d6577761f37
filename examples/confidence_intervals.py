"""Fit an enzyme's rate law, with confidence intervals from the curvature at the solution.

The rate is v = fastest · s / (half + s) at the concentration s. The data are simulated.
"""

import numpy as np
import pyomo.environ as pyo
from scipy.stats import t as student

import alm.interfaces.pyomo  # noqa: F401

TRUTH = {"fastest": 2.0, "half": 0.5}
concentrations = np.geomspace(0.05, 5, 15)
rates = TRUTH["fastest"] * concentrations / (TRUTH["half"] + concentrations)
rates += np.random.default_rng(1).normal(0, 0.05, rates.size)

m = pyo.ConcreteModel()
m.samples = pyo.RangeSet(0, rates.size - 1)
m.measured = pyo.Param(m.samples, initialize=dict(enumerate(rates)), mutable=True)
m.fastest = pyo.Var(bounds=(0, None), initialize=1)
m.half = pyo.Var(bounds=(0, None), initialize=1)
m.rate = pyo.Var(m.samples, initialize=1)
m.law = pyo.Constraint(
    m.samples,
    rule=lambda m, i: m.rate[i] * (m.half + concentrations[i]) == m.fastest * concentrations[i],
)
m.squares = pyo.Objective(expr=sum((m.rate[i] - m.measured[i]) ** 2 for i in m.samples))

solver = pyo.SolverFactory("alm")
pyo.assert_optimal_termination(solver.solve(m))
sensitivity = solver.sensitivity()

fitted = [m.fastest, m.half]
freedom = rates.size - len(fitted)
variance = pyo.value(m.squares) / freedom
covariance = 2 * variance * sensitivity.inverse_reduced_hessian(fitted)
widths = student.ppf(0.975, freedom) * np.sqrt(np.diag(covariance))
for variable, width in zip(fitted, widths, strict=True):
    name = variable.name
    print(f"{name:8} = {variable.value:.3f} ± {width:.3f} (95 %); the truth is {TRUTH[name]}")

influence = sensitivity.derivative(m.half, m.measured)
print(f"half depends most on the sample at s = {concentrations[np.abs(influence).argmax()]:.2f}")
