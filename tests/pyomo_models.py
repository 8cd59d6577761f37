"""Small Pyomo models that several test files share."""

import pyomo.environ as pyo

from alm import adapter

HS071_F = 17.0140173
HS071_X = [1.0, 4.7429996, 3.8211500, 1.3794083]
HS071_DUALS = [0.5522937, -0.1614686]
HS071_LOWER_DUAL = 1.0878712


def hs071(sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.radius = pyo.Param(initialize=40, mutable=True)
    m.cost = pyo.Objective(
        expr=int(sense) * (x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]), sense=sense
    )
    m.product = pyo.Constraint(expr=x[3] * x[2] * x[1] * x[0] >= 25)
    m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == m.radius)
    return m


def scalar(objective, *rows, start=0.0, bounds=None, sense=pyo.minimize):
    """A model in one variable x, from functions of it."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=start, bounds=bounds)
    m.cost = pyo.Objective(expr=objective(m.x), sense=sense)
    m.row = pyo.Constraint(range(len(rows)), rule=lambda m, i: rows[i](m.x))
    return m


def write_nl(model, folder, name="model", **options):
    path = folder / f"{name}.nl"
    model.write(str(path), io_options=options)
    return path


def evaluate(problem, x):
    """f, g and the gradient of f."""
    oracle = adapter.functions(problem).oracle(problem.bounds)
    oracle.begin(problem.p)
    oracle.move_to(problem.x0 * 0 + x)
    f = oracle.values()
    oracle.derivatives()
    return f, oracle.g, oracle.gradient
