"""The message of a failed solve names the rows and the variables behind the failure."""

import casadi as ca
import numpy as np
import pytest

import alm
from alm.modeling import from_casadi


def failure(rows, sides, bounds=None, **options):
    x = ca.SX.sym("x", 4)
    named = rows(*ca.vertsplit(x))
    problem = from_casadi(
        x,
        ca.sumsqr(x),
        list(named.values()),
        x0=0.5,
        bounds=bounds,
        constraint_bounds=sides,
        variable_names=["coal", "gas", "wind", "idle"],
        constraint_names=list(named),
    )
    result = alm.solve(problem, **options)
    assert not result.success
    return dict(clause.split(": ", 1) for clause in result.message.split("; ")[1:])


@pytest.mark.parametrize("inner", ["auto", "interior", "newton", "panoc"])
def test_bounds_that_block_a_row(inner):
    """`idle` is on a bound too, but has no part in it."""
    found = failure(
        lambda coal, gas, wind, idle: {"demand": 3 * coal + gas - wind, "spare": idle * coal},
        ([10, -1], [10, 1]),
        (0, [1, 2, 5, 5]),
        inner=inner,
    )
    assert found.pop("most violated") == "demand (by 5)"
    assert set(found.pop("held back by").split(", ")) == {
        "coal at its upper bound 1",
        "gas at its upper bound 2",
        "wind at its lower bound 0",
    }
    assert not found


def test_a_bound_that_was_written_as_a_row():
    found = failure(
        lambda coal, gas, *_: {"demand": coal + gas**3, "permit": 2 * coal, "contract": gas},
        ([10, None, 1], [None, 4, 1]),
    )
    assert set(found["held back by"].split(", ")) == {
        "coal at its upper bound 2 (set by permit)",
        "gas fixed at 1 (set by contract)",
    }


def test_affine_rows_that_the_presolve_finds_in_conflict():
    found = failure(
        lambda coal, gas, *_: {"demand": coal + gas, "permit": 2 * coal, "contract": gas},
        ([10, None, 1], [None, 4, 1]),
    )
    named = found["rows that depend on each other"].split(", ")
    assert set(named) == {"demand", "permit", "contract"}


@pytest.mark.parametrize("unit", [1, 1e6])
def test_rows_that_contradict_each_other(unit):
    def rows(coal, gas, wind, idle):
        return {"a": coal + gas, "other": idle + coal, "b": unit * (gas - wind), "sum": coal + wind}

    sides = [1, 1, 0, 2]
    found = failure(rows, (sides, sides))
    assert set(found["rows that depend on each other"].split(", ")) == {"a", "b", "sum"}
    assert "held back by" not in found


def test_a_row_that_nothing_moves():
    found = failure(lambda coal, gas, *_: {"stuck": coal * gas}, (2, 2), ([1, 1, 0, 0], 1))
    assert found["no free variable moves"] == "stuck"


def test_a_long_list_is_cut_short():
    x = ca.SX.sym("x", 50)
    problem = from_casadi(x, 0, ca.sum1(x), bounds=(0, 1), constraint_bounds=(60, np.inf))
    assert alm.solve(problem).message.endswith("x[4] at its upper bound 1 and 45 more")
