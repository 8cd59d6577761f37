"""Pyomo's own tests of solver interfaces, run from the installed Pyomo against the plugin."""

import inspect
import warnings

import pyomo.environ as pyo
import pytest

from alm.interfaces.pyomo import Alm

with warnings.catch_warnings(action="ignore", category=pytest.PytestUnknownMarkWarning):
    from pyomo.contrib.solver.tests.solvers import test_solvers as suite

CLASSES = (suite.TestDualSignConvention, suite.TestSolvers, suite.TestLegacySolverInterface)


def cases():
    """Every test that Pyomo runs for IPOPT, as it was before it got its list of solvers."""
    found = {}
    for owner in CLASSES:
        for name, method in vars(owner).items():
            if name.startswith("test_") and name.endswith("_ipopt"):
                test = inspect.getclosurevars(method).nonlocals["func"]
                found[owner, test.__name__] = test
    return [pytest.param(owner, test, id=name) for (owner, name), test in found.items()]


CASES = cases()


def test_the_whole_suite_was_found():
    assert len(CASES) >= 50


@pytest.mark.parametrize(("owner", "test"), CASES)
def test_pyomo(owner, test, monkeypatch):
    # The suite checks duals only for listed solvers, and lets only IPOPT be a local solver.
    monkeypatch.setattr(suite, "dual_solvers", [("alm", Alm)])
    monkeypatch.setattr(suite, "Ipopt", Alm)
    assert pyo.SolverFactory("alm_v2").available()
    arguments = ["alm", Alm, False][: test.__code__.co_argcount - 1]
    test(owner(), *arguments)
