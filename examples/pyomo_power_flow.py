"""AC optimal power flow on a made-up grid of five buses. The duals are the prices of power.

Everything is per unit, on a base of 100 MVA.
"""

import pyomo.environ as pyo

import alm.interfaces.pyomo  # noqa: F401 (registers the solver)

LOADS = {1: 0, 2: 0.9 + 0.3j, 3: 1.1 + 0.35j, 4: 0.4 + 0.1j, 5: 0.8 + 0.25j}
GENERATORS = {1: (3.0, 1500, 200), 3: (1.0, 4000, 800), 4: (1.5, 2500, 400)}  # capacity, costs
LINES = {  # impedance, rating
    (1, 2): (0.01 + 0.06j, 1.2),
    (1, 5): (0.02 + 0.10j, 1.2),
    (2, 3): (0.02 + 0.09j, 1.0),
    (2, 5): (0.03 + 0.15j, 0.6),
    (3, 4): (0.01 + 0.07j, 1.0),
    (4, 5): (0.02 + 0.12j, 1.0),
}
ENDS = LINES | {(j, i): line for (i, j), line in LINES.items()}

m = pyo.ConcreteModel("grid")
m.buses, m.ends = pyo.Set(initialize=list(LOADS)), pyo.Set(initialize=list(ENDS))
m.voltage = pyo.Var(m.buses, bounds=(0.95, 1.05), initialize=1)
m.angle = pyo.Var(m.buses, initialize=0)
m.p = pyo.Var(list(GENERATORS), bounds=lambda m, i: (0, GENERATORS[i][0]), initialize=0)
m.q = pyo.Var(list(GENERATORS), bounds=(-1, 1), initialize=0)
m.angle[1].fix(0)


def flow(m, i, j, admittance):
    """The real part of Vi conj(admittance (Vi − Vj))."""
    v, shift = m.voltage, m.angle[i] - m.angle[j]
    g, b = admittance.real, admittance.imag
    return g * v[i] ** 2 - v[i] * v[j] * (g * pyo.cos(shift) + b * pyo.sin(shift))


m.p_flow = pyo.Expression(m.ends, rule=lambda m, i, j: flow(m, i, j, 1 / ENDS[i, j][0]))
m.q_flow = pyo.Expression(m.ends, rule=lambda m, i, j: flow(m, i, j, 1j / ENDS[i, j][0]))


def surplus(bus, generation, flows):
    sent = sum(flows[i, j] for i, j in ENDS if i == bus)
    return (generation[bus] if bus in GENERATORS else 0) - sent


m.real = pyo.Constraint(m.buses, rule=lambda m, i: surplus(i, m.p, m.p_flow) == LOADS[i].real)
m.reactive = pyo.Constraint(m.buses, rule=lambda m, i: surplus(i, m.q, m.q_flow) == LOADS[i].imag)
m.rating = pyo.Constraint(
    m.ends, rule=lambda m, i, j: m.p_flow[i, j] ** 2 + m.q_flow[i, j] ** 2 <= ENDS[i, j][1] ** 2
)
m.cost = pyo.Objective(
    expr=sum(a * m.p[i] + b * m.p[i] ** 2 for i, (_, a, b) in GENERATORS.items())
)
m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

pyo.assert_optimal_termination(pyo.SolverFactory("alm").solve(m))

print(f"{'bus':>3} {'voltage':>8} {'MW made':>8} {'$/MWh':>7}")
for i in m.buses:
    made = 100 * m.p[i].value if i in GENERATORS else 0
    print(f"{i:3} {m.voltage[i].value:8.4f} {made:8.1f} {m.dual[m.real[i]] / 100:7.2f}")
print(f"cost: {pyo.value(m.cost):.2f} $/h")
print("lines at their rating:", [end for end in m.ends if m.dual[m.rating[end]] < -1e-6])
