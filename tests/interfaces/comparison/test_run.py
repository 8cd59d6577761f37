"""How a comparison measures an answer that an interior method left short of its bound."""

import numpy as np
import pytest

import alm
from alm.interfaces.comparison.ipopt_reference import Answer
from alm.interfaces.comparison.run import _measured


@pytest.mark.parametrize("side", [-1.0, 1.0])
def test_the_gap_to_a_bound_counts_relative_to_the_variable(side):
    problem = alm.Problem(lambda x: -side * x[0], 0, gradient=lambda x: [-side], bounds=(-1e4, 1e4))
    x, z = np.array([side * (1e4 - 1e-3)]), np.array([side])
    _, kkt = _measured(problem, Answer(x, np.zeros(0), z, True, "", "", 1), 1e-8)
    assert (kkt.stationarity, kkt.feasibility) == (0, 0)
    assert kkt.complementarity == pytest.approx(1e-7, rel=1e-3)
