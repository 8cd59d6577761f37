"""Solve a Pyomo model with our solvers and with IPOPT, and save the table and a convergence plot.

IPOPT comes with CasADi, so there is nothing to install. The plot needs matplotlib.
"""

import pyomo.environ as pyo

import alm
from alm.interfaces import compare, plot_convergence
from alm.modeling import from_pyomo

# The equilibrium of A + B ⇌ C and 2A ⇌ D in an ideal gas, by least Gibbs energy.
POTENTIAL = {"A": 0.0, "B": -0.5, "C": -3.0, "D": -1.5}  # in units of RT

model = pyo.ConcreteModel("equilibrium")
model.moles = n = pyo.Var(list(POTENTIAL), bounds=(1e-9, None), initialize=0.5)
total = sum(n.values())
model.gibbs = pyo.Objective(expr=sum(n[s] * (POTENTIAL[s] + pyo.log(n[s] / total)) for s in n))
model.atoms_a = pyo.Constraint(expr=n["A"] + n["C"] + 2 * n["D"] == 2)
model.atoms_b = pyo.Constraint(expr=n["B"] + n["C"] == 1)

table = compare(model)
print(table)
table.save("comparison.csv")

problem = from_pyomo(model)
results = {inner: alm.solve(problem, inner=inner) for inner in ("auto", "pantr", "panoc")}
plot_convergence(results, "convergence.png")
print("\nsaved comparison.csv and convergence.png")
