"""The solver as a node of a CasADi graph: its lifetime and its derivatives."""

import gc
import weakref

import casadi as ca
import numpy as np
import pytest

from alm.interfaces import nlpsol

# The disc and the upper bound of x[2] are active, x[3] is fixed, and the last row is inactive.
INPUTS = {
    "p": [1.5, 0.8],
    "lbx": [-5, -5, -5, 0.3, -5],
    "ubx": [5, 5, 0.4, 0.3, 5],
    "lbg": [-np.inf, 0.5, -10],
    "ubg": [1, 0.5, 10],
}


def solver_of(kind=ca.SX, **options):
    x, p = kind.sym("x", 5), kind.sym("p", 2)
    f = (x[0] - p[0]) ** 2 + (x[1] - 2) ** 2 + (x[2] - 3 * p[1]) ** 2 + x[3] * x[0] + x[4] ** 2
    g = ca.vertcat(x[0] ** 2 + p[1] * x[1] ** 2, x[4] + x[2] * x[0] * p[0], x[0] * x[1])
    return nlpsol("s", "alm", {"x": x, "p": p, "f": f, "g": g}, {"alm.tol": 1e-12, **options})


def all_outputs(solver):
    """As a function of a step in the parameters and in all finite bounds."""
    t = ca.MX.sym("t", 10)
    box, rows = t[2:7], t[7:]
    moves = {"p": t[:2], "lbx": box, "ubx": box, "lbg": rows, "ubg": rows}
    found = solver(**{name: ca.DM(INPUTS[name]) + move for name, move in moves.items()})
    return t, ca.vertcat(*found.values())


def differences(function, size, step=1e-5):
    columns = [(function(step * e) - function(-step * e)).full() for e in np.eye(size)]
    return np.hstack(columns) / (2 * step)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("mode", ["allow_forward", "allow_reverse"])
def test_derivatives_of_every_output_agree_with_differences(kind, mode):
    t, outputs = all_outputs(solver_of(kind))
    jacobian = ca.Function("j", [t], [ca.jacobian(outputs, t, {mode: False})])
    expected = differences(ca.Function("f", [t], [outputs]), 10)
    assert np.abs(expected).max() > 1
    assert jacobian(0).full() == pytest.approx(expected, abs=1e-6)


def test_second_derivatives():
    t, outputs = all_outputs(solver_of())
    hessian, gradient = ca.hessian(ca.sumsqr(outputs), t)
    expected = differences(ca.Function("g", [t], [gradient]), 10)
    assert ca.Function("h", [t], [hessian])(0).full() == pytest.approx(expected, abs=1e-5)


def test_matrices_keep_their_shape_and_rows_may_be_absent():
    x, p = ca.SX.sym("x", 2, 3), ca.SX.sym("p", 2, 3)
    solver = nlpsol("s", "alm", {"x": x, "p": p, "f": ca.sumsqr(x - p**2)})
    q, at = ca.MX.sym("q", 2, 3), np.arange(6.0).reshape(2, 3)
    for mode in ("allow_forward", "allow_reverse"):
        jacobian = ca.Function("j", [q], [ca.jacobian(solver(p=q)["x"], q, {mode: False})])
        assert jacobian(at).full() == pytest.approx(np.diag(2 * at.ravel(order="F")))


def test_a_solve_inside_a_solve():
    """The inner solution is x = p / 2, so the outer one is p = 3."""
    x, p = ca.MX.sym("x"), ca.MX.sym("p")
    inner = nlpsol("inner", "alm", {"x": x, "p": p, "f": (x - p) ** 2 + x**2})
    outer = nlpsol("outer", "alm", {"x": p, "f": (inner(p=p)["x"] - 1.5) ** 2})
    assert float(outer(x0=0)["x"]) == pytest.approx(3)


def test_a_graph_keeps_its_solver_alive_and_no_longer():
    solver = solver_of()
    engine = weakref.ref(solver._engine)
    t, outputs = all_outputs(solver)
    function = ca.Function("j", [t], [ca.jacobian(outputs, t)])
    expected = function(0).full()
    del solver, outputs
    for _ in range(2):
        gc.collect()
        all_outputs(solver_of())
    assert function(0).full() == pytest.approx(expected)
    del function
    for _ in range(2):
        all_outputs(solver_of())
        gc.collect()
    assert engine() is None


def test_the_functions_that_casadi_builds_for_ipopt():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    nlp = {"x": x, "p": p, "f": p * x[0] ** 2 * x[1], "g": ca.sin(x[0] * x[1])}
    ours, theirs = nlpsol("s", "alm", nlp), ca.nlpsol("s", "ipopt", nlp)
    assert ours.get_function() == theirs.get_function()
    for name in ours.get_function():
        a, b = ours.get_function(name), theirs.get_function(name)
        assert (a.name_in(), a.name_out()) == (b.name_in(), b.name_out())
        inputs = [[1, 2], 3, 4, 5][: a.n_in()]
        for mine, other in zip(a.call(inputs), b.call(inputs), strict=True):
            assert mine.full() == pytest.approx(other.full())


def test_an_infinite_parameter():
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    solver = nlpsol("s", "alm", {"x": x, "p": p, "f": (x - ca.fmin(p, 2)) ** 2})
    assert float(solver(p=np.inf)["x"]) == pytest.approx(2)
    with pytest.raises(ValueError, match=r"p\[0\] is nan"):
        solver(p=np.nan)


@pytest.mark.parametrize("mode", ["allow_forward", "allow_reverse"])
@pytest.mark.parametrize(("weight", "unit"), [(1, 1), (1e-6, 1e4), (1e-3, 1e6), (1e6, 1e-3)])
def test_the_active_set_does_not_depend_on_the_units(weight, unit, mode):
    x, p, q = ca.SX.sym("x", 2), ca.SX.sym("p", 2), ca.MX.sym("q", 2)
    nlp = {"x": x, "p": p, "f": weight * ca.sumsqr(x - p), "g": unit * ca.sumsqr(x)}
    found = nlpsol("s", "alm", nlp)(p=q, ubg=unit)["x"]
    slopes = ca.Function("j", [q], [ca.jacobian(found, q, {mode: False})])
    tangent = np.array([0.8, -0.6])
    assert slopes([3, 4]).full() == pytest.approx(np.outer(tangent, tangent) / 5, abs=1e-4)
    assert slopes([0.3, 0.4]).full() == pytest.approx(np.eye(2), abs=1e-4)


def test_a_variable_that_nothing_determines_leaves_the_others_their_derivatives():
    x, p, q = ca.SX.sym("x", 3), ca.SX.sym("p"), ca.MX.sym("q")
    solver = nlpsol("s", "alm", {"x": x, "p": p, "f": (x[0] - p**2) ** 2, "g": x[0] + x[1]})
    slopes = ca.Function("j", [q], [ca.jacobian(solver(p=q, ubg=100)["x"], q)])
    assert slopes(3).full().ravel() == pytest.approx([6, 0, 0])
