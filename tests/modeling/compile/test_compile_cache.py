import os
import shutil
import subprocess
import sys

import casadi as ca
import pytest

import alm
from alm.modeling import OptimalControlProblem, from_casadi
from alm.modeling.compile import cache, compiler

pytestmark = [
    pytest.mark.skipif(shutil.which("cc") is None, reason="needs a C compiler"),
    pytest.mark.filterwarnings("error"),
]

SCRIPT = """
import casadi as ca, alm, alm.modeling
x = ca.SX.sym("x")
print(round(alm.solve(alm.modeling.from_casadi(x, (x - 1) ** 2, compile=True)).x[0]))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("ALM_CACHE_DIR", str(tmp_path / "my cache"))
    return tmp_path / "my cache"


def minimiser(target, name="x"):
    x = ca.SX.sym(name)
    return pytest.approx(alm.solve(from_casadi(x, (x - target) ** 2, compile=True)).x[0])


def elsewhere():
    command = [sys.executable, "-W", "error", "-c", SCRIPT]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def snapshot():
    return {path.name: path.stat().st_mtime_ns for path in cache.entries()}


def test_entries_are_keyed_by_content_and_shared_between_processes(folder):
    racing = [elsewhere(), elsewhere()]
    assert [process.communicate()[0] for process in racing] == ["1\n", "1\n"]
    first = snapshot()
    assert first
    assert all(name.endswith(".so") for name in first)
    assert folder.stat().st_mode & 0o077 == 0
    assert minimiser(2) == 2
    both = snapshot()
    assert len(both) > len(first)
    assert minimiser(1) == 1
    assert snapshot() == both


def test_other_flags_give_other_entries(monkeypatch):
    assert minimiser(1) == 1
    count = len(snapshot())
    monkeypatch.setenv("CC", "cc -g")
    assert minimiser(1) == 1
    assert len(snapshot()) == 2 * count


def test_a_truncated_library_is_rebuilt():
    assert minimiser(3) == 3
    for path in cache.entries():
        half = path.read_bytes()[:5000]
        path.unlink()  # this process has the file mapped
        path.write_bytes(half)
    assert minimiser(3) == 3
    assert min(path.stat().st_size for path in cache.entries()) > 5000


def test_a_cache_that_is_cleared_between_look_up_and_load(folder, monkeypatch):
    def cost(compile):
        x, u = ca.SX.sym("x"), ca.SX.sym("u")
        step = ca.Function("step", [x, u], [x + u + sum(ca.sin(k * u) for k in range(150)) / 1e6])
        goal = ca.Function("goal", [x], [x**2])
        ocp = OptimalControlProblem(
            horizon=3, dynamics=step, terminal_cost=goal, input_bounds=(0, 1)
        )
        return alm.solve(ocp.to_problem(-5, compile=compile)).f

    monkeypatch.setattr(cache, "find", lambda key, suffix: folder / f"gone{suffix}")
    assert minimiser(3) == 3
    assert cost(True) == cost(False)
    assert {path.suffix for path in cache.entries()} == {".so", ".npz"}


def test_a_tilde_stands_for_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.setenv("ALM_CACHE_DIR", "~/libraries")
    assert cache.folder() == tmp_path / "libraries"


@pytest.mark.parametrize("fault", ["a file in its place", "open to others", "read-only"])
def test_an_unusable_folder_gives_a_warning(folder, fault, monkeypatch):
    def refuse(*arguments):
        raise PermissionError("read-only")

    if fault == "a file in its place":
        folder.write_text("kept")
    elif fault == "open to others":
        folder.mkdir()
        folder.chmod(0o777)
    else:  # permissions would not stop the root user
        monkeypatch.setattr(cache.tempfile, "mkstemp", refuse)
    with pytest.warns(RuntimeWarning, match="is not usable.*ALM_CACHE_DIR"):
        assert minimiser(4) == 4
    assert cache.entries() == []


@pytest.mark.parametrize("command", ["no-such-compiler", "false", "true", '"unclosed', " "])
def test_without_a_working_compiler_the_virtual_machine_runs(command, monkeypatch):
    monkeypatch.setenv("CC", command)
    with pytest.warns(RuntimeWarning, match="compile=True has no effect"):
        assert minimiser(5) == 5


def test_a_graph_that_has_no_c_form_runs_as_it_is():
    state, rate, k = ca.SX.sym("state"), ca.SX.sym("rate"), ca.MX.sym("k")
    flow = ca.integrator("flow", "rk", {"x": state, "p": rate, "ode": rate})
    problem = from_casadi(k, (flow(x0=0, p=k)["xf"] - 2) ** 2, compile=True)
    with pytest.warns(RuntimeWarning, match="compile=True has no effect"):
        assert alm.solve(problem).x[0] == pytest.approx(2)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_names_do_not_reach_the_c_source(kind):
    x, grid = kind.sym('*/ "); abort('), [0, 1, 2, 3, 4]
    table = ca.interpolant("table", "bspline", [grid], [4, 1, 0, 1, 4])
    assert alm.solve(from_casadi(x, table(x), x0=1, compile=True)).x[0] == pytest.approx(2)
    assert cache.entries()


def test_clearing_leaves_other_files(folder):
    assert minimiser(6) == 6
    (folder / "notes.so").write_text("mine")
    assert cache.clear() > 0
    assert [path.name for path in folder.iterdir()] == ["notes.so"]


@pytest.mark.parametrize(
    ("windows", "command", "words"),
    [
        (True, r"C:\tools\gcc.exe -IC:\include", [r"C:\tools\gcc.exe", r"-IC:\include"]),
        (True, r'"C:\Program Files\clang.exe" -g', [r"C:\Program Files\clang.exe", "-g"]),
        (True, r"C:\Program Files\clang.exe", [r"C:\Program Files\clang.exe"]),
        (True, r"\\server\gcc.exe -g", [r"\\server\gcc.exe", "-g"]),
        (False, r"/my\ tools/cc '-DA=1 + 1'", ["/my tools/cc", "-DA=1 + 1"]),
        (False, "/my tools/cc", ["/my tools/cc"]),
        (False, "", ["clang"]),
    ],
)
def test_cc_is_read_by_the_rules_of_the_platform(windows, command, words, monkeypatch):
    monkeypatch.setattr(compiler, "WINDOWS", windows)
    monkeypatch.setattr(shutil, "which", {words[0]: words[0]}.get)
    monkeypatch.setenv("CC", command)
    assert compiler._compiler() == (os.path.abspath(words[0]), *words[1:])
