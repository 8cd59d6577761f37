"""The oracle for NumPy callables."""

import numpy as np
import pytest

import alm
from alm import adapter

GRADIENT, JACOBIAN = {"gradient": np.ones_like}, {"jacobian": np.ones_like}
ROW = {"constraints": np.sum, "constraint_bounds": (0, 1)}


@pytest.mark.parametrize(
    ("given", "is_cheap"),
    [
        ({}, False),
        (GRADIENT, True),
        (GRADIENT | ROW, False),
        (JACOBIAN | ROW, False),
        (GRADIENT | JACOBIAN | ROW, True),
    ],
)
def test_a_hessian_by_differences_is_cheap_only_from_given_first_derivatives(given, is_cheap):
    problem = alm.Problem(np.sum, np.zeros(100), **given)
    assert (adapter.functions(problem).oracle(problem.bounds).hessian_cost() <= 1) == is_cheap
