"""Functions from a compiled AMPL library, in a Pyomo model and in an .nl file."""

import os
import pickle
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pytest import approx

import alm
import alm.interfaces.pyomo
from alm.modeling import from_pyomo, read_nl
from tests.derivatives import assert_same_problem
from tests.nl_files import saved
from tests.pyomo_models import scalar, write_nl


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if not (compiler := shutil.which("cc") or shutil.which("gcc")):
        pytest.skip("needs a C compiler")
    path = tmp_path_factory.mktemp("my functions") / "library.so"
    source = Path(__file__).with_name("library.c")
    subprocess.run([compiler, "-shared", "-fPIC", source, "-o", path, "-lm"], check=True)
    return str(path)


@pytest.fixture(params=["Pyomo", ".nl"])
def convert(request, library, tmp_path, monkeypatch):
    if request.param == "Pyomo":
        return from_pyomo
    monkeypatch.setenv("AMPLFUNC", f"{tmp_path / 'missing.so'}\n{library}")
    return lambda model: read_nl(write_nl(model, tmp_path))


def design(library=None):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var([0, 1], bounds=(0.1, 9), initialize={0: 1.5, 1: 0.7})
    m.monomial = (
        pyo.ExternalFunction(library=library, function="monomial")
        if library
        else lambda a, kind, b: a ** (2 if kind == "square" else 3) * b
    )
    m.cost = pyo.Objective(expr=m.monomial(x[0], "a: cube", x[1]) + 1 / x[0] + x[1] ** 2)
    m.row = pyo.Constraint(expr=pyo.log(m.monomial(x[0] + x[1], "square", x[0] * x[1])) >= 1)
    return m


def well(library, name, start):
    m = scalar(lambda x: x, start=start)
    m.well = pyo.ExternalFunction(library=library, function=name)
    m.cost.expr = m.well(m.x)
    return m


def test_the_library_keeps_the_conventions_that_pyomo_knows(library):
    model, plain = design(library), design()
    assert pyo.value(model.cost) == approx(pyo.value(plain.cost))


def test_a_library_function_equals_its_formula(library, convert):
    problem, plain = pickle.loads(pickle.dumps(convert(design(library)))), convert(design())
    assert_same_problem(problem, plain)
    result = alm.solve(problem)
    assert result.success and result.x == approx(alm.solve(plain).x)


def test_the_plugin_and_the_executable(library):
    models = [design(), design(library), design(library)]
    executable = shutil.which("alm", path=sysconfig.get_path("scripts"))
    solvers = [pyo.SolverFactory("alm")] * 2 + [pyo.SolverFactory("asl:alm", executable=executable)]
    for solver, model in zip(solvers, models, strict=True):
        pyo.assert_optimal_termination(solver.solve(model))
        assert model.x.get_values() == approx(models[0].x.get_values())


@pytest.mark.parametrize("name", ["well_0", "well_1", "well_2"])
def test_an_error_message_shortens_the_step(name, library, convert):
    """Newton's first step from 9 ends at −63."""
    result = alm.solve(convert(well(library, name, 9.0)))
    assert result.success and result.x == approx([1])


def test_an_error_message_at_the_start_is_reported(library, convert):
    result = alm.solve(convert(well(library, "well_2", -1e6)))
    assert result.status is alm.Status.EVALUATION_ERROR
    assert "well_2 failed" in result.message and "-1e+06 is not positive" in result.message


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("monomail", (), "monomail.*; did you mean monomial"),
        ("well_2", (1,), "well_2 takes 1 arguments, not 2"),
        ("monomial", ("square", 1, 1), "takes 3 arguments, not 4"),
    ],
)
def test_a_wrong_call_is_refused(name, arguments, message, library, convert):
    m = well(library, name, 1.0)
    m.cost.expr = m.well(m.x, *arguments)
    with pytest.raises(ValueError, match=message):
        convert(m)


def test_a_file_names_the_library_that_it_lacks(library, tmp_path, monkeypatch):
    path = write_nl(design(library), tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("AMPLFUNC", raising=False)
    with pytest.raises(ValueError, match=r"line .*monomial needs a library: set AMPLFUNC"):
        read_nl(path)
    monkeypatch.setenv("AMPLFUNC", os.fspath(path))
    with pytest.raises(ValueError, match=r"model\.nl cannot be loaded"):
        read_nl(path)


def test_line_ends_do_not_change_a_string(library, tmp_path, monkeypatch):
    monkeypatch.setenv("AMPLFUNC", library)
    path = write_nl(design(library), tmp_path)
    other = saved(tmp_path, path.read_text().replace("\n", "\r\n"), "other.nl")
    assert_same_problem(read_nl(other), read_nl(path))
