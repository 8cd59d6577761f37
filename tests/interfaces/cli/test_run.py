"""`alm run`."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from alm.interfaces.cli import main

THREE_HOSTS = """
import casadi as ca, cyipopt, pyomo.environ as pyo

m = pyo.ConcreteModel("plant")
m.x = pyo.Var(bounds=(1, None))
m.f = pyo.Objective(expr=m.x**2)
pyo.SolverFactory("ipopt").solve(m)

x, p = ca.SX.sym("x"), ca.SX.sym("p")
solver = ca.nlpsol("loop", "ipopt", {"x": x, "p": p, "f": (x - p) ** 2}, {"ipopt.tol": 1e-10})
found = [float(solver(p=value, ubx=1)["x"]) for value in (3, 4)]
found += [m.x.value, *cyipopt.minimize_ipopt(lambda x: (x[0] - 2) ** 2 + 5, [0.0]).x]
print([round(float(value), 6) for value in found])
"""


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(text, *words, flags=()):
    Path("my scripts").mkdir()
    Path("my scripts/beside.py").write_text("")
    Path("my scripts/script.py").write_text(text)
    return main(["run", *flags, "my scripts/script.py", *words])


def test_the_script_runs_as_under_python(capsys):
    before = sys.argv[:], sys.path[:]
    words = ["--compare", "-AMPL", "-h", "--", "a b"]
    assert run("import sys, beside; print(__name__, sys.argv)", *words) == 0
    assert capsys.readouterr().out == f"__main__ {['my scripts/script.py', *words]}\n"
    assert (sys.argv, sys.path) == before


def test_a_module(capsys):
    Path("my_module.py").write_text("import sys; print(__name__, sys.argv[1:])")
    assert main(["run", "-m", "my_module", "-q"]) == 0
    assert capsys.readouterr().out == "__main__ ['-q']\n"


@pytest.mark.parametrize(
    ("text", "code", "complaint"),
    [
        ("raise SystemExit(7)", 7, ""),
        ("raise SystemExit('no data')", 1, "no data\n"),
        (
            "int('x')",
            1,
            r'Traceback[^\n]*\n  File "/.*/my scripts/script.py", line 1.*ValueError.*',
        ),
        ("def", 1, ".*SyntaxError.*"),
        ("raise KeyboardInterrupt", 130, ".*KeyboardInterrupt\n"),
    ],
)
def test_how_a_script_ends(text, code, complaint, capsys):
    assert run(text) == code
    assert re.fullmatch(complaint, capsys.readouterr().err, re.DOTALL)


@pytest.mark.parametrize(("words", "message"), [([], "needs a script"), (["a.py"], "no such")])
def test_nothing_to_run(words, message, capsys):
    assert main(["run", *words]) == 2 and message in capsys.readouterr().err


def test_compare_ends_with_the_table_even_after_a_failure(capsys):
    assert run(THREE_HOSTS + "raise SystemExit(3)", flags=["--compare"]) == 3
    first, _, _, *rows, _, ours, theirs = capsys.readouterr().out.splitlines()
    assert first == "[1.0, 1.0, 1.0, 2.0]"
    cells = [re.split(r"  +", row)[:4] for row in rows]
    assert [row[0] for row in cells[::2]] == ["plant", "loop", "loop (2)", "minimize"]
    assert [row[1:3] for row in cells] == [["alm", "SOLVED"], ["ipopt", "Solve_Succeeded"]] * 4
    assert [float(row[3]) for row in cells] == pytest.approx([1, 1, 4, 4, 9, 9, 5, 5])
    assert ours.startswith("alm solved 4 of 4, in") and theirs == "ipopt solved 4 of 4"


def test_compare_gives_both_solvers_the_option_file(capsys):
    Path("ipopt.opt").write_text("max_iter 0\nlinear_solver ma57\n")
    with pytest.warns(UserWarning, match="linear_solver"):
        assert run(THREE_HOSTS, flags=["--compare"]) == 0
    assert re.search(r"minimize +alm +MAX_ITER.*\n.*Maximum_Iter", capsys.readouterr().out)


def test_compare_without_a_solve(capsys):
    assert run("", flags=["--compare"]) == 0 and "solved no problem" in capsys.readouterr().out


def test_the_script_finds_its_folder(capsys):
    Path("script.py").write_text(
        "import os; os.chdir('/'); os.chdir(os.path.dirname(__file__)); print(os.listdir())"
    )
    assert main(["run", "script.py"]) == 0 and capsys.readouterr().out == "['script.py']\n"


def test_a_folder(capsys):
    Path("tool").mkdir()
    Path("tool/__main__.py").write_text("print(__name__)")
    assert main(["run", "tool"]) == 0 and capsys.readouterr().out == "__main__\n"


AFTER_THE_LAST_LINE = """
import atexit, io, sys, threading, pyomo.environ as pyo

def solve(name):
    m = pyo.ConcreteModel(name)
    m.x = pyo.Var(bounds=(1, None))
    m.f = pyo.Objective(expr=m.x**2)
    pyo.SolverFactory("ipopt").solve(m)

threading.Thread(target=lambda: (threading.main_thread().join(), solve("thread"))).start()
atexit.register(solve, "handler")
sys.excepthook = lambda kind, *_: print("hook", kind.__name__, file=sys.stderr)
sys.stdout = io.StringIO()
1 / 0
"""


def test_threads_and_exit_handlers_get_alm_and_are_in_the_table():
    Path("script.py").write_text(AFTER_THE_LAST_LINE)
    program = "import sys; from alm.interfaces.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "run", "--compare", "script.py"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "hook ZeroDivisionError\n")
    assert re.findall(r"(\w+) +alm +SOLVED", done.stdout) == ["thread", "handler"]


@pytest.mark.filterwarnings("ignore:alm ignores")
@pytest.mark.parametrize(
    "option",
    [
        "nlp_scaling_method user-scaling",
        "nlp_scaling_method equilibration-based",
        "dependency_detector ma28",
        "mumps_print_level 2",
    ],
)
def test_compare_withholds_what_the_reference_cannot_take(option, capfd):
    Path("ipopt.opt").write_text(option)
    assert run(THREE_HOSTS, flags=["--compare"]) == 0
    text = capfd.readouterr().out
    assert text.endswith("ipopt solved 4 of 4\n") and "MUMPS" not in text


def test_compare_gives_ipopt_the_synonyms_of_ampl(capsys):
    Path("ipopt.opt").write_text("maxit 0")
    assert run(THREE_HOSTS, flags=["--compare"]) == 0
    assert re.search(r"minimize +alm +MAX_ITER.*\n.*Maximum_Iter", capsys.readouterr().out)


def test_compare_leaves_the_output_file_to_alm():
    Path("ipopt.opt").write_text("output_file log.txt\nfile_append yes")
    assert run(THREE_HOSTS, flags=["--compare"]) == 0
    text = Path("log.txt").read_text()
    assert text.count("This is Ipopt") == text.count("in name only") == 4
