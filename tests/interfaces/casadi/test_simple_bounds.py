"""Rows of one variable, solved as bounds."""

import casadi as ca
import pytest

from alm.interfaces import nlpsol


@pytest.mark.parametrize("offset", [0.0, 1e3])
def test_an_affine_row_with_a_large_offset_is_met_exactly(offset):
    """As a row it would be met only to the tolerance."""
    x = ca.SX.sym("x")
    options = {"detect_simple_bounds": True, "alm": {"inner": "panoc", "tol": 1e-4}}
    solver = nlpsol("s", "alm", {"x": x, "f": (x - 5) ** 2, "g": 2 * x + offset}, options)
    out = solver(ubg=offset + 3)
    assert float(out["x"]) == 1.5
    assert float(out["lam_g"]) == pytest.approx(3.5)
