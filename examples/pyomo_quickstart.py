"""Solve problem 71 of Hock and Schittkowski with Pyomo, and read its duals."""

import pyomo.environ as pyo

import alm.interfaces.pyomo  # noqa: F401 (registers the solver)

m = pyo.ConcreteModel("hs071")
m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize={0: 1, 1: 5, 2: 5, 3: 1})
m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

results = pyo.SolverFactory("alm").solve(m, tee=True)
pyo.assert_optimal_termination(results)

print(f"\ncost = {pyo.value(m.cost):.7f}")
for row in (m.product, m.sphere):
    print(f"dual of {row.name} = {m.dual[row]:.6f}")
