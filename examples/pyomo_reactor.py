"""The best temperature profile for a batch reactor, with pyomo.dae.

A turns into the product B, which decays into C. Heat speeds up both reactions, the second more.
"""

import pyomo.environ as pyo
from pyomo import dae

import alm.interfaces.pyomo  # noqa: F401 (registers the solver)

m = pyo.ConcreteModel("reactor")
m.t = dae.ContinuousSet(bounds=(0, 1))  # hours
m.a = pyo.Var(m.t, bounds=(0, 1), initialize=1)  # mol/l
m.b = pyo.Var(m.t, bounds=(0, 1), initialize=0)
m.temperature = pyo.Var(m.t, bounds=(298, 398), initialize=330)  # K
m.da, m.db = dae.DerivativeVar(m.a), dae.DerivativeVar(m.b)
m.a[0].fix(1)
m.b[0].fix(0)


@m.Expression(m.t)
def formation(m, t):
    return 4000 * pyo.exp(-2500 / m.temperature[t]) * m.a[t] ** 2


@m.Expression(m.t)
def decay(m, t):
    return 620_000 * pyo.exp(-5000 / m.temperature[t]) * m.b[t]


m.balance_a = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -m.formation[t])
m.balance_b = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == m.formation[t] - m.decay[t])
m.product = pyo.Objective(expr=m.b[1], sense=pyo.maximize)
pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=20, ncp=3)

results = pyo.SolverFactory("alm").solve(m)
pyo.assert_optimal_termination(results)

print(f"{'hours':>6} {'K':>6} {'A':>7} {'B':>7}")
for t in m.t.get_finite_elements()[2::2]:
    print(f"{t:6.2f} {m.temperature[t].value:6.1f} {m.a[t].value:7.4f} {m.b[t].value:7.4f}")
print(f"yield of B: {pyo.value(m.product):.5f} after {results.solver.iterations} iterations")
