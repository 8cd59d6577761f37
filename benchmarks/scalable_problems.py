"""Problems of any size. Each takes the number of variables, which it meets approximately."""

import math

import numpy as np
import pyomo.environ as pyo

import alm


def control(variables: int) -> pyo.ConcreteModel:
    """Bring a Van der Pol oscillator to rest, with limits on force and speed. Trapezoidal rule."""
    steps = variables // 3
    h = 10 / steps
    m = pyo.ConcreteModel("control")
    m.nodes, m.steps = pyo.RangeSet(0, steps), pyo.RangeSet(steps)
    m.position = pyo.Var(m.nodes, initialize=0)
    m.speed = pyo.Var(m.nodes, bounds=(-0.25, None), initialize=0)
    m.force = pyo.Var(m.steps, bounds=(-1, 1), initialize=0)
    q, v, u = m.position, m.speed, m.force
    q[0].fix(1)
    v[0].fix(0)

    def drift(k):
        return (1 - q[k] ** 2) * v[k] - q[k]

    m.motion = pyo.Constraint(
        m.steps, rule=lambda m, k: q[k] == q[k - 1] + h / 2 * (v[k - 1] + v[k])
    )
    m.dynamics = pyo.Constraint(
        m.steps, rule=lambda m, k: v[k] == v[k - 1] + h / 2 * (drift(k - 1) + drift(k)) + h * u[k]
    )
    m.cost = pyo.Objective(expr=h * sum(q[k] ** 2 + v[k] ** 2 + u[k] ** 2 for k in m.steps))
    return m


def rocket(variables: int) -> pyo.ConcreteModel:
    """Goddard's rocket: climb as high as the fuel allows, with a free final time.

    This and `chain` are problems of Dolan, Moré and Munson's COPS 3.0, by the trapezoidal rule.
    """
    steps = variables // 4
    m = pyo.ConcreteModel("rocket")
    m.nodes, m.steps = pyo.RangeSet(0, steps), pyo.RangeSet(steps)
    m.height = pyo.Var(m.nodes, bounds=(1, None), initialize=1)
    m.speed = pyo.Var(m.nodes, bounds=(0, None))
    m.mass = pyo.Var(m.nodes, bounds=(0.6, 1))
    m.thrust = pyo.Var(m.nodes, bounds=(0, 3.5), initialize=1.75)
    m.step = pyo.Var(bounds=(0, None), initialize=1 / steps)
    for k, share in enumerate(np.linspace(0, 1, steps + 1).tolist()):
        m.speed[k], m.mass[k] = share * (1 - share), 1 - 0.4 * share
    for end in (m.height[0], m.speed[0], m.mass[0], m.mass[steps]):
        end.fix()

    def acceleration(h, v, mass, thrust):
        return (thrust - 310 * v**2 * pyo.exp(500 * (1 - h))) / mass - 1 / h**2

    def follows(state, rates):
        return pyo.Constraint(
            m.steps,
            rule=lambda m, k: state[k] - state[k - 1] == 0.5 * m.step * (rates[k - 1] + rates[k]),
        )

    columns = (part.values() for part in (m.height, m.speed, m.mass, m.thrust))
    m.climb = follows(m.height, m.speed)
    m.forces = follows(m.speed, list(map(acceleration, *columns)))
    m.burn = follows(m.mass, [-2 * thrust for thrust in m.thrust.values()])
    m.cost = pyo.Objective(expr=m.height[steps], sense=pyo.maximize)
    return m


def chain(variables: int) -> pyo.ConcreteModel:
    """A chain of length 4 hangs between the heights 1 and 3, with the least potential energy."""
    steps = variables // 2
    h = 1 / steps
    m = pyo.ConcreteModel("chain")
    m.nodes, m.steps = pyo.RangeSet(0, steps), pyo.RangeSet(steps)
    m.height = pyo.Var(m.nodes, initialize=lambda m, k: 1 + 2 * k * h * (2 * k * h - 1))
    m.slope = pyo.Var(m.nodes, initialize=lambda m, k: 8 * k * h - 2)
    y, u = m.height, m.slope
    y[0].fix()
    y[steps].fix()

    def integral(density):
        ends = (density(0) + density(steps)) / 2
        return h * (ends + sum(density(k) for k in range(1, steps)))

    m.rise = pyo.Constraint(m.steps, rule=lambda m, k: y[k] - y[k - 1] == h / 2 * (u[k - 1] + u[k]))
    m.length = pyo.Constraint(expr=integral(lambda k: pyo.sqrt(1 + u[k] ** 2)) == 4)
    m.cost = pyo.Objective(expr=integral(lambda k: y[k] * pyo.sqrt(1 + u[k] ** 2)))
    return m


def pde(variables: int) -> pyo.ConcreteModel:
    """Heat a square plate towards a profile: −Δy + y³ = u, with limits on y and u."""
    side = round(math.sqrt(variables / 2))
    h = 1 / (side + 1)
    m = pyo.ConcreteModel("pde")
    m.grid = pyo.RangeSet(side) * pyo.RangeSet(side)
    m.y = pyo.Var(m.grid, bounds=(None, 0.8), initialize=0)
    m.u = pyo.Var(m.grid, bounds=(-10, 30), initialize=0)

    def balance(m, i, j):
        around = [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]
        laplacian = sum(m.y[k] for k in around if k in m.grid) - 4 * m.y[i, j]
        return h**2 * (m.y[i, j] ** 3 - m.u[i, j]) == laplacian

    def misfit(i, j):
        target = 2 * math.sin(math.pi * i * h) * math.sin(1.5 * math.pi * j * h)
        return (m.y[i, j] - target) ** 2 + 1e-4 * m.u[i, j] ** 2

    m.balance = pyo.Constraint(m.grid, rule=balance)
    m.cost = pyo.Objective(expr=h**2 * sum(misfit(i, j) for i, j in m.grid))
    return m


def power_flow(variables: int) -> pyo.ConcreteModel:
    """AC optimal power flow in polar form on a random meshed grid, with limits on the lines."""
    rng = np.random.default_rng(0)
    side = round(math.sqrt(variables / 2.5))
    buses = range(side * side)
    lines = [(i, i + 1) for i in buses if (i + 1) % side]
    lines += [(i, i + side) for i in buses[:-side] if i % side == 0 or rng.random() < 0.4]
    plants = buses[::4]
    demand = rng.uniform(0.1, 0.5, len(buses)).tolist()
    price = dict(zip(plants, rng.uniform(10, 40, len(plants)).tolist(), strict=True))

    m = pyo.ConcreteModel("power_flow")
    m.voltage = pyo.Var(buses, bounds=(0.94, 1.06), initialize=1)
    m.angle = pyo.Var(buses, initialize=0)
    m.real = pyo.Var(plants, bounds=(0, 3), initialize=1)
    m.reactive = pyo.Var(plants, bounds=(-1.5, 1.5), initialize=0)
    m.angle[0].fix(0)
    m.limits, m.balances = pyo.ConstraintList(), pyo.ConstraintList()
    leaving = {i: [] for i in buses}
    for line in lines:
        admittance = 1 / complex(rng.uniform(0.005, 0.02), rng.uniform(0.03, 0.08))
        g, b = admittance.real, admittance.imag
        for i, j in (line, line[::-1]):
            own, shared = m.voltage[i] ** 2, m.voltage[i] * m.voltage[j]
            cos, sin = pyo.cos(m.angle[i] - m.angle[j]), pyo.sin(m.angle[i] - m.angle[j])
            p, q = g * own - shared * (g * cos + b * sin), shared * (b * cos - g * sin) - b * own
            leaving[i].append((p, q))
            m.limits.add(p**2 + q**2 <= 1.2**2)
    for i in buses:
        p, q = (m.real[i], m.reactive[i]) if i in price else (0, 0)
        m.balances.add(p - demand[i] == sum(flow[0] for flow in leaving[i]))
        m.balances.add(q - 0.3 * demand[i] == sum(flow[1] for flow in leaving[i]))
    m.cost = pyo.Objective(expr=sum(price[i] * m.real[i] + 2 * m.real[i] ** 2 for i in plants))
    return m


def denoising(variables: int) -> alm.Problem:
    """Smooth a noisy signal within [0, 1] at a given mean. NumPy callables, and no Hessian."""
    rng = np.random.default_rng(0)
    signal = 0.5 + 0.6 * np.sin(np.linspace(0, 40, variables)) + rng.normal(0, 0.2, variables)

    def objective(x):
        return (x - signal) @ (x - signal) / 2 + np.sqrt(np.diff(x) ** 2 + 1).sum()

    def gradient(x):
        jumps = np.diff(x)
        return x - signal - np.diff(jumps / np.sqrt(jumps**2 + 1), prepend=0, append=0)

    return alm.Problem(
        objective,
        np.full(variables, 0.5),
        gradient=gradient,
        bounds=(0, 1),
        constraints=np.mean,
        jacobian=lambda x: np.full((1, variables), 1 / variables),
        constraint_bounds=(0.45, 0.45),
    )
