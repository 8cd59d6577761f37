"""Everything that an oracle computes at one point, to compare two ways to the same problem."""

import numpy as np
from numpy.testing import assert_allclose

from alm import adapter
from alm.linalg.conversion import to_scipy


def everything(functions, p, x, y, v):
    oracle = functions.oracle(None)
    oracle.begin(p)
    oracle.move_to(x)
    gradient, product = np.zeros((2, x.size))
    oracle.lagrangian_gradient(y, gradient)
    oracle.hessian_product(y, y**2, v, product)
    oracle.derivatives()
    return {
        **{"f": oracle.values(), "g": oracle.g, "∇f": oracle.gradient, "∇L": gradient},
        "Hessian product": product,
        "Jacobian": to_scipy(oracle.jacobian).toarray(),
        "Hessian": to_scipy(oracle.lagrangian_hessian(y)).toarray(),
    }


def assert_same_functions(found, expected, p, x, tolerance=1e-11):
    rng = np.random.default_rng(0)
    point = p, x, rng.normal(size=found.m), rng.normal(size=x.size)
    found, expected = everything(found, *point), everything(expected, *point)
    for name, value in expected.items():
        assert np.isfinite(value).all(), name
        assert_allclose(found[name], value, rtol=tolerance, atol=tolerance, err_msg=name)


def assert_same_problem(found, expected, tolerance=1e-11):
    functions = adapter.functions(found), adapter.functions(expected)
    assert_same_functions(*functions, found.p, found.x0, tolerance)
