"""One random model, written for every way in, gives one answer: IPOPT's."""

from dataclasses import dataclass
from pathlib import Path

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file

import alm
import alm.interfaces.pyomo
from alm.interfaces import minimize, nlpsol, solve_opti
from alm.interfaces.cli import main
from alm.modeling import from_casadi, from_pyomo, read_nl

N, M = 6, 4


@dataclass
class Case:
    """Strictly convex with a feasible origin, so that the solution is unique.

    The rows are an equation, a range, a convex row from above and a concave one from below.
    """

    seed: int

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.target, self.slope = rng.normal(0, 2, N).tolist(), rng.normal(0, 0.5, N).tolist()
        self.weights = rng.normal(size=(M, N)).tolist()
        self.lower = np.where(rng.random(N) < 0.7, -rng.uniform(0.2, 1, N), -np.inf)
        self.upper = np.where(rng.random(N) < 0.7, rng.uniform(0.2, 1, N), np.inf)
        self.row_lower, self.row_upper = [0, -0.3, -np.inf, -0.2], [0, 0.4, 2.5, np.inf]
        self.x0 = np.clip(rng.normal(size=N), self.lower, self.upper)
        self.sense = (-1) ** self.seed  # Pyomo maximises the negative in every second case

    def f(self, x, exp):
        return sum((x[i] - self.target[i]) ** 2 + exp(self.slope[i] * x[i]) for i in range(N))

    def g(self, x, exp):
        a, b, c, d = (sum(row[i] * x[i] for i in range(N)) for row in self.weights)
        return [a, b, c + sum(x[i] ** 2 for i in range(N)), 1 - exp(d / 2)]

    def nlp(self, kind):
        x = kind.sym("x", N)
        return {"x": x, "f": self.f(x, ca.exp), "g": ca.vcat(self.g(x, ca.exp))}

    def data(self):
        rows = (self.row_lower, self.row_upper)
        return {"x0": self.x0, "bounds": (self.lower, self.upper), "constraint_bounds": rows}

    def pyomo(self):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(
            range(N),
            bounds=lambda _, i: (self.lower[i], self.upper[i]),
            initialize=lambda _, i: self.x0[i],
        )
        model.f = pyo.Objective(expr=self.sense * self.f(model.x, pyo.exp), sense=self.sense)
        rows = self.g(model.x, pyo.exp)
        model.g = pyo.Constraint(
            range(M), rule=lambda _, i: (self.row_lower[i], rows[i], self.row_upper[i])
        )
        return model


def through_nlpsol(case, solver=None):
    solver = solver or nlpsol("s", "alm", case.nlp(ca.MX))
    out = solver(x0=case.x0, lbx=case.lower, ubx=case.upper, lbg=case.row_lower, ubg=case.row_upper)
    assert solver.stats()["success"]
    return [out[name].full().ravel() for name in ("x", "f", "lam_g", "lam_x")]


def through_ipopt(case):
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
    solver = ca.nlpsol("s", "ipopt", case.nlp(ca.SX), {"print_time": False, "ipopt": options})
    return through_nlpsol(case, solver)


def solved(problem, columns=slice(None), rows=slice(None), sense=1):
    result = alm.solve(problem)
    assert result.success
    return result.x[columns], sense * result.f, result.y[rows], result.z[columns]


def by_name(problem, sense):
    columns, rows = np.argsort(problem.variable_names), np.argsort(problem.constraint_names)
    return solved(problem, columns, rows, sense)


def through_callables(case):
    f, g = (lambda x: case.f(x, np.exp)), (lambda x: case.g(x, np.exp))
    return solved(alm.Problem(f, constraints=g, **case.data()))


def through_casadi(case):
    return solved(from_casadi(**case.nlp(ca.SX), **case.data()))


def through_opti(case):
    opti = ca.Opti()
    x = opti.variable(N)
    opti.minimize(case.f(x, ca.exp))
    opti.subject_to(opti.bounded(case.row_lower, ca.vcat(case.g(x, ca.exp)), case.row_upper))
    opti.subject_to(opti.bounded(case.lower, x, case.upper))
    opti.set_initial(x, case.x0)
    value = solve_opti(opti).value
    return value(x), value(opti.f), *np.split(value(opti.lam_g), [M])


def through_scipy(case):
    found = scipy.optimize.minimize(
        case.f,
        case.x0,
        args=(np.exp,),
        method=minimize,
        bounds=scipy.optimize.Bounds(case.lower, case.upper),
        constraints=scipy.optimize.NonlinearConstraint(
            lambda x: case.g(x, np.exp), case.row_lower, case.row_upper
        ),
    )
    assert found.success
    return found.x, found.fun, *found.v


def through_from_pyomo(case):
    return by_name(from_pyomo(case.pyomo()), case.sense)


def through_nl_file(case):
    case.pyomo().write("model.nl", io_options={"symbolic_solver_labels": True})
    return by_name(read_nl("model.nl"), case.sense)


def from_host(case, model, duals, reduced_costs):
    """Pyomo's multipliers are the objective's sensitivities, and ours are their negatives."""
    x, rows = list(model.x.values()), model.g.values()
    y = [-case.sense * duals[row] for row in rows]
    z = [-case.sense * sum(part.get(v, 0) for part in reduced_costs) for v in x]
    return [v.value for v in x], case.sense * pyo.value(model.f), y, z


def through_new_plugin(case):
    loader = SolverFactory("alm").solve(model := case.pyomo()).solution_loader
    return from_host(case, model, loader.get_duals(), [loader.get_reduced_costs()])


def through_legacy_plugin(case):
    model = case.pyomo()
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    pyo.assert_optimal_termination(pyo.SolverFactory("alm").solve(model))
    return from_host(case, model, model.dual, [model.ipopt_zL_out, model.ipopt_zU_out])


def through_ampl_protocol(case):
    case.pyomo().write("stub.nl", io_options={"symbolic_solver_labels": True})
    assert main(["stub", "-AMPL", "print_level=0"]) == 0
    with open("stub.sol") as file:
        sol = parse_asl_sol_file(file)
    assert sol.solve_code == 0
    columns = np.argsort(Path("stub.col").read_text().split())
    rows = np.argsort(Path("stub.row").read_text().split()[:M])
    x, y = np.array(sol.primals)[columns], np.array(sol.duals)[rows]
    sides = sol.var_suffixes["ipopt_zL_out"], sol.var_suffixes["ipopt_zU_out"]
    z = np.array([sum(side[j] for side in sides) for j in columns])
    return x, case.f(x, np.exp), -case.sense * y, -case.sense * z


WAYS = [
    through_callables,
    through_casadi,
    through_nlpsol,
    through_opti,
    through_scipy,
    through_from_pyomo,
    through_nl_file,
    through_new_plugin,
    through_legacy_plugin,
    through_ampl_protocol,
]


@pytest.mark.parametrize("seed", range(10))
def test_every_way_in_agrees_with_ipopt(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = through_ipopt(Case(seed))
    for way in WAYS:
        for name, found, wanted in zip("xfyz", way(Case(seed)), expected, strict=True):
            assert_allclose(found, wanted, rtol=0, atol=1e-6, err_msg=f"{name} {way.__name__}")


def test_the_cases_make_every_kind_of_bound_active():
    _, _, y, z = map(np.array, zip(*(through_ipopt(Case(s)) for s in range(10)), strict=True))
    assert min(y[:, 1].max(), -y[:, 1].min(), y[:, 2].max(), -y[:, 3].min()) > 0.01
    assert min(z.max(), -z.min()) > 0.01
