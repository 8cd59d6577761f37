"""IPOPT's option file and output file, in every host."""

import re
import shutil
import warnings
from pathlib import Path

import casadi as ca
import pyomo.environ as pyo
import pytest
import scipy.optimize as so

import alm.interfaces.pyomo  # noqa: F401
from alm.interfaces import minimize, nlpsol
from alm.interfaces.cli import main
from alm.interfaces.ipopt.options import translate_options

HS071 = Path(__file__).parents[3] / "examples/hs071.nl"
TEXT = '# für Tests\nmax_iter 7  # a comment\n\n\ttol\n 1d-5\noutput_file "a #1.txt"\nmax_iter 9\n'


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_the_file_as_users_save_it(encoding, ending):
    Path("ipopt.opt").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    translation = translate_options({})
    assert translation.options == {"max_iter": 7, "tol": 1e-5}
    assert translation.output_file.path.name == "a #1.txt"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tol 1e-5\nmax_iter\n", "line 2: max_iter has no value"),
        ("max_iter\ntol 1e-5\n", "line 2: expected the name of an option, found '1e-5'"),
        ("tol=1e-5\n", "line 1: .* Write each option as NAME VALUE"),
        ('output_file "log\n', "line 1: a quotation mark is not closed"),
        ("max_itr 3", "did you mean 'max_iter'"),
        ("tol 0,1", "tol must be a number"),
    ],
)
def test_a_mistake_names_the_file(text, message):
    Path("my.opt").write_text(text)
    with pytest.raises(ValueError, match=rf"my\.opt.*{message}"):
        translate_options({"option_file_name": "my.opt"})


def test_which_file_is_read():
    Path("ipopt.opt").write_text("max_iter 1")
    Path("my.opt").write_text("max_iter 2")
    assert translate_options({"max_iter": 3}).options == {"max_iter": 1}
    assert translate_options({"max_iter": 3}, file="yields").options == {"max_iter": 3}
    assert translate_options({"option_file_name": Path("my.opt")}).options == {"max_iter": 2}
    assert translate_options({"option_file_name": ""}).options == {}
    assert translate_options({}, file="if named").options == {}
    with pytest.warns(UserWarning, match=r"no such option file: lost\.opt"):
        assert translate_options({"option_file_name": "lost.opt"}).options == {}


def test_an_output_file_that_cannot_be_written_is_refused_before_the_solve():
    with pytest.raises(ValueError, match="cannot write no/log"):
        translate_options({"output_file": "no/log"})


def with_casadi():
    x = ca.SX.sym("x", 2)
    nlpsol("s", "alm", {"x": x, "f": (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2})(x0=-1)


def with_pyomo(solver=None):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-1), pyo.Var(initialize=-1)
    m.f = pyo.Objective(expr=(1 - m.x) ** 2 + 100 * (m.y - m.x**2) ** 2)
    (solver or pyo.SolverFactory("alm")).solve(m)


def with_scipy():
    minimize(so.rosen, [-1, -1])


def with_ampl():
    main([shutil.copy(HS071, "stub.nl"), "-AMPL"])


def with_the_command():
    main(["solve", str(HS071), "--option", "option_file_name=ipopt.opt"])


@pytest.mark.parametrize("host", [with_casadi, with_pyomo, with_scipy, with_ampl, with_the_command])
def test_every_host_reads_the_one_and_writes_the_other(host):
    Path("ipopt.opt").write_text("max_iter 2\noutput_file log\nfile_append Yes\n")
    host()
    host()
    text = Path("log").read_text()
    assert text.count("Number of Iterations....: 2\n") == 2
    assert re.findall(r"^ +(\d) ", text, re.MULTILINE) == [*"012012"]
    assert text.endswith("EXIT: Maximum Number of Iterations Exceeded.\n")


def test_a_solver_warns_once_of_each_option():
    solver = pyo.SolverFactory("alm", options={"OF_mu_init": 1})
    with warnings.catch_warnings(record=True, action="always") as caught:
        with_pyomo(solver)
        solver.options.update(bound_push=1e-3)
        with_pyomo(solver)
        with_pyomo(solver)
    assert [str(item.message).split(": ")[1] for item in caught] == ["mu_init", "bound_push"]


def test_print_user_options():
    with pytest.warns(UserWarning):
        listing = translate_options({"print_user_options": "yes", "tol": 1, "mu_init": 2}).listing
    assert re.search(r"mu_init = 2 +no\n.*\n +tol = 1 +yes", listing)
