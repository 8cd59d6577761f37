import io
import os
import subprocess
import sys
import sysconfig

import nlwpy
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pytest import approx

import alm
from alm.interfaces.cli import main
from alm.interfaces.ipopt.option_text import parse_options
from alm.modeling import read_nl
from tests.nl_files import objective_only, saved
from tests.pyomo_models import HS071_DUALS, HS071_LOWER_DUAL, HS071_X, hs071, scalar, write_nl


@pytest.fixture
def executable_on_path(monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)


def solved(path, *options):
    assert main([str(path), "-AMPL", *options]) == 0
    with path.with_suffix(".sol").open() as file:
        return parse_asl_sol_file(file)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_values_duals_and_suffixes(sense, tmp_path):
    sol, sign = solved(write_nl(hs071(sense), tmp_path)), int(sense)
    assert (sol.objno, sol.solve_code, sol.ampl_options) == (0, 0, [1, 1, 0])
    assert sol.primals == approx(HS071_X)
    assert [sign * dual for dual in sol.duals] == approx(HS071_DUALS)
    assert sol.var_suffixes["ipopt_zL_out"] == approx(
        {0: sign * HS071_LOWER_DUAL, 1: 0, 2: 0, 3: 0}
    )
    assert sol.var_suffixes["ipopt_zU_out"] == dict.fromkeys(range(4), 0)


@pytest.mark.parametrize(
    ("model", "options", "code"),
    [
        (lambda: scalar(lambda x: x**2, lambda x: x >= 1, lambda x: x <= 0), [], 200),
        (lambda: scalar(lambda x: -x, bounds=(0, None)), [], 300),
        (hs071, ["max_iter=1"], 400),
        (hs071, ["max_cpu_time", "0"], 401),
        (lambda: scalar(pyo.log, start=-5), [], 501),
    ],
)
def test_codes(model, options, code, tmp_path):
    assert solved(write_nl(model(), tmp_path), *options).solve_code == code


def test_the_command_line_overrides_the_environment(tmp_path, monkeypatch, capsys):
    path = write_nl(hs071(), tmp_path, "my.model")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("alm_options", 'max_iter=1 print_level 0 hsllib="a b"')
    assert solved(path).solve_code == 400
    assert capsys.readouterr() == (
        "",
        "alm: warning: alm ignores these options of IPOPT: hsllib\n",
    )
    assert solved(path, "max_iter=99", "output_file=c d", "wantsol=1").solve_code == 0
    assert (tmp_path / "c d").is_file()
    assert main([str(path).removesuffix(".nl"), "-AMPL"]) == 0
    assert "MAX_ITER" in path.with_suffix(".sol").read_text()


def test_a_bad_option_writes_no_solution(tmp_path, capsys):
    path = write_nl(hs071(), tmp_path)
    assert main([str(path), "-AMPL", "max_itr=3"]) == 2
    assert "did you mean 'max_iter'" in capsys.readouterr().err
    assert not path.with_suffix(".sol").exists()


def test_a_name_that_the_terminal_cannot_show_stays_text(tmp_path, monkeypatch):
    path = write_nl(scalar(lambda x: x**2, lambda x: x**2 <= -1), tmp_path, "a b")
    saved(tmp_path, "Δ\bp\n", "a b.row")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert main([str(path), "-AMPL"]) == 0
    assert rb"\u0394\x08p" in sys.stdout.buffer.getvalue()
    assert "Δ\\x08p" in path.with_suffix(".sol").read_text(encoding="utf-8")


def test_option_syntax():
    assert parse_options(" a=1 b 2\tc = 3 d='x y' e=\"\" ") == dict(
        a="1", b="2", c="3", d="x y", e=""
    )
    for text in ("tol", "tol= max_iter=3", "tol max_iter=3", "=3"):
        with pytest.raises(ValueError, match="KEY=VALUE"):
            parse_options(text)


def test_the_basis_tolerance_is_repeated(tmp_path):
    text = objective_only("o77 v0", n=1).replace("g3 1 1 0", "g3 0 3 0 1e-07")
    assert solved(saved(tmp_path, text)).ampl_options == [0, 3, 0, 1e-7]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_warm_start_from_duals(sense, tmp_path):
    m = hs071(sense)
    sol = solved(write_nl(m, tmp_path), "tol=1e-11")
    m.x.set_values(dict(enumerate(sol.primals)))
    m.dual = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.dual[m.product], m.dual[m.sphere] = sol.duals
    path = write_nl(m, tmp_path)
    assert solved(path, "max_iter=0", "warm_start_init_point=yes").solve_code == 0
    assert solved(path, "max_iter=0").solve_code == 400


SCRIPT = """
import sys
import pyomo.environ as pyo

m = pyo.ConcreteModel()
m.x, m.y = pyo.Var(), pyo.Var(bounds=(None, -3))
m.cost = pyo.Objective(expr=m.x**2 + m.y**2)
m.row = pyo.Constraint(expr=m.x >= 1)
m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
m.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
pyo.assert_optimal_termination(pyo.SolverFactory("alm").solve(m, options={"tol": 1e-9}))
assert "alm" not in sys.modules
print(m.x.value, m.dual[m.row], m.ipopt_zU_out[m.y])
"""


def test_pyomo_finds_the_executable_without_an_import(executable_on_path, tmp_path):
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, timeout=120)
    assert list(map(float, output.split())) == approx([1, 2, -6])


def test_ampls_own_writer_in_both_forms(executable_on_path, tmp_path):
    """min x0² + x1² + x2² − 4 x0 + 1 with x0 ≤ 1, x1 + x2 = 2 and 1 ≤ x1 − x2 ≤ 5."""
    model, inf = nlwpy.NLModel("qp"), float("inf")
    model.SetCols([-inf, 0, -inf], [1, inf, inf], [0, 0, 0])
    model.SetRows([2, 1], [2, 5], nlwpy.MatrixFormat.Rowwise, [0, 2], [1, 2, 1, 2], [1, 1, 1, -1])
    model.SetLinearObjective(nlwpy.ObjSense.Minimize, 1, [-4, 0, 0])
    model.SetHessian(nlwpy.HessianFormat.Square, [0, 1, 2], [0, 1, 2], [2, 2, 2])
    model.SetColNames(["=A1", "<b>", "c"])
    model.SetWarmstart([1], [3])
    model.SetDualWarmstart([0], [2])
    model.AddSuffix(nlwpy.NLSuffix("scaling_factor", 4, [1, 2, 0.5]))
    model.AddSuffix(nlwpy.NLSuffix("priority", 0, [3, 2, 1]))
    results = []
    for form in "bg":
        options, writer = nlwpy.MakeNLOptionsBasic_Default(), nlwpy.NLSolver()
        options.n_text_mode_ = options.want_nl_comments_ = int(form == "g")
        writer.SetNLOptions(options)
        writer.SetFileStub(str(tmp_path / form))
        solution = writer.Solve(model, "alm", "print_level=0")
        assert solution.solve_result_ == 0, writer.GetErrorMessage()
        assert [*solution.x_, *solution.y_] == approx([1, 1.5, 0.5, 2, 1])
        assert (tmp_path / f"{form}.nl").read_bytes()[:1] == form.encode()
        problem = read_nl(tmp_path / f"{form}.nl")
        result = alm.solve(problem)
        results.append([result.f, *result.x, *result.y, *result.z, *problem.variable_names])
    assert results[0] == results[1] and results[0][0] == approx(0.5)
