"""Small problems and an independent KKT check, shared by the solver's tests."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

import alm
from alm.modeling import from_casadi

INF = np.inf
NEWTON_TYPE = ["auto", "interior", "newton", "pantr"]
GENERAL = [*NEWTON_TYPE, "panoc", "structured_panoc", "spg", "fista", "zerofpr", "minfbe"]
HS071_X = [1.0, 4.74299964, 3.82114998, 1.37940829]
HS071_F = 17.0140173


def symbolic(model, x0, **keywords):
    """A problem from a function of the symbols that returns f, or f and the rows."""
    x = ca.SX.sym("x", np.size(x0))
    parts = model(x)
    f, *g = parts if isinstance(parts, tuple) else (parts,)
    return from_casadi(x=x, f=f, g=ca.vertcat(*g) if g else None, x0=x0, **keywords)


def hs071_parts(x):
    """Problem 71 of Hock and Schittkowski."""
    return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2], x[0] * x[1] * x[2] * x[3], ca.sumsqr(x)


def hs071(**keywords):
    rows = ([25, 40], [INF, 40])
    return symbolic(hs071_parts, [1, 5, 5, 1], bounds=(1, 5), constraint_bounds=rows, **keywords)


def rosenbrock(n=2, **keywords):
    def model(x):
        return 100 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(1 - x[:-1])

    return symbolic(model, np.resize([-1.2, 1.0], n), **keywords)


def shifted_square(x, p):
    return float((x - p) @ (x - p))


def parametric():
    """min ‖x − p‖², from functions that can be pickled."""
    return alm.Problem(objective=shifted_square, x0=[0.0], p=[1.0])


@dataclass
class Planted:
    """A random problem that is built round a known KKT point. If convex, that is the solution."""

    x: np.ndarray
    y: np.ndarray
    x0: np.ndarray
    bounds: tuple
    rows: tuple
    function: ca.Function  # x -> f, g

    def problem(self, objective=1.0, rows=1.0, variables=1.0, order=None, row_order=None):
        """The same problem in u[k] = (variables x)[order[k]], with f and the rows multiplied."""
        n, m = self.x.size, self.y.size
        order = np.arange(n) if order is None else order
        row_order = np.arange(m) if row_order is None else row_order
        variables, rows = np.broadcast_to(variables, n), np.broadcast_to(rows, m)
        u = ca.SX.sym("u", n)
        f, g = self.function(u[np.argsort(order).tolist()] / variables)
        return from_casadi(
            x=u,
            f=objective * f,
            g=(rows * g)[row_order.tolist()],
            x0=(variables * self.x0)[order],
            bounds=tuple((variables * side)[order] for side in self.bounds),
            constraint_bounds=tuple((rows * side)[row_order] for side in self.rows),
        )

    def kkt_error(self, result):
        """Measured without any of the solver's code."""
        x = ca.SX.sym("x", self.x.size)
        f, g = self.function(x)
        slope = ca.gradient(f + ca.dot(result.y, g), x)
        g, slope = (v.full().ravel() for v in ca.Function("check", [x], [g, slope])(result.x))
        return max(
            np.abs(slope + result.z).max(),
            np.abs(result.x - np.clip(result.x + result.z, *self.bounds)).max(),
            np.abs(g - np.clip(g + result.y, *self.rows)).max(),
        )


def planted(seed, n=6, m=4, convex=True):
    rng = np.random.default_rng(seed)
    solution, x = rng.normal(size=n), ca.SX.sym("x", n)
    d = x - solution
    kinds = rng.permutation(np.resize(["equal", "upper", "slack", "slack"], m))
    rows = [
        ca.dot(rng.normal(size=n), d)
        + (kind != "equal" or not convex) * 0.3 * ca.sumsqr(rng.normal(size=n) * d)
        + rng.normal()
        for kind in kinds
    ]
    root = rng.normal(size=(n, n)) / np.sqrt(n)
    f = ca.sumsqr(root @ d) + 0.5 * ca.sumsqr(d) + ca.log(ca.cosh(d[0] - d[1]))
    f += 0 if convex else 3 * ca.sum1(ca.cos(2 * d))
    g = ca.vertcat(*rows)
    y = np.select([kinds == "equal", kinds == "upper"], [rng.normal(size=m), 0.5 + rng.random(m)])
    sides = rng.permutation(np.resize([-1, 0, 0, 0, 0, 1], n))
    z = sides * (0.5 + rng.random(n))
    at = ca.Function("at", [x], [g, ca.gradient(f + ca.dot(y, g), x)])
    values, slope = (v.full().ravel() for v in at(solution))
    f -= ca.dot(slope + z, d)
    return Planted(
        x=solution,
        y=y,
        x0=solution + rng.normal(size=n),
        bounds=(
            np.where(sides < 0, solution, rng.choice([-INF, -6.0], n)),
            np.where(sides > 0, solution, rng.choice([INF, 6.0], n)),
        ),
        rows=(np.where(kinds == "equal", values, -INF), values + (kinds == "slack")),
        function=ca.Function("planted", [x], [f, g]),
    )
