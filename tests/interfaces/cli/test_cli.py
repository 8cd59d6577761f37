import errno
import json
import os
import re
import signal
from pathlib import Path

import pytest
from pytest import approx

import alm
from alm import display
from alm.interfaces.cli import main
from alm.interfaces.output.files import write_whole
from alm.modeling.compile import cache
from tests.nl_files import objective_only, saved
from tests.pyomo_models import HS071_DUALS, HS071_F, HS071_X

HS071 = str(Path(__file__).parents[3] / "examples" / "hs071.nl")


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("inner", ["auto", "panoc", "structured_panoc", "pantr", "newton"])
def test_json(inner, capsys):
    assert main(["solve", HS071, "--inner", inner, "--json", "--verbose"]) == 0
    output = capsys.readouterr()
    answer = strict(output.out)
    assert (answer["status"], answer["success"]) == ("SOLVED", True)
    assert answer["f"] == approx(HS071_F, abs=1e-7) and answer["x"] == approx(HS071_X)
    assert [-y for y in answer["y"]] == approx(HS071_DUALS)
    assert max(answer["kkt"].values()) <= 1e-8 and "iter outer" in output.err
    assert inner in ("auto", answer["stats"]["inner"])


def test_text_and_an_output_file(tmp_path, capsys):
    assert main(["solve", HS071, "-o", str(tmp_path / "out.json"), "--option", "tol=1e-10"]) == 0
    assert re.search(r"SOLVED.*1e-10\nobjective +17\.01401", capsys.readouterr().out)
    assert strict((tmp_path / "out.json").read_text())["f"] == approx(HS071_F)


def test_the_barrier_method_with_a_limit_on_the_violation(capsys):
    flags = "--inner interior --tol 1e-1 --feasibility-tol 1e-11 --json"
    assert main(["solve", HS071, *flags.split()]) == 0
    answer = strict(capsys.readouterr().out)
    assert answer["stats"]["inner"] == "interior" and abs(answer["g"][1] - 40) <= 1e-11


def test_a_failure_is_strict_json_with_its_names(tmp_path, capsys):
    path = saved(tmp_path, objective_only("o43 o0 v0 n-5", n=1))
    saved(tmp_path, '"); abort(\n', "model.col")
    assert main(["solve", str(path), "--json"]) == 1
    answer = strict(capsys.readouterr().out)
    assert (answer["status"], answer["success"], answer["f"]) == ("EVALUATION_ERROR", False, None)
    assert answer["variable_names"] == ['"); abort(']


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "COMMAND"),
        (["-AMPL"], "needs a file"),
        (["solve", "missing.nl"], "missing.nl: No such file"),
        (["solve", "."], "Is a directory"),
        (["solve", __file__], "line 1: this is not an .nl file"),
        (["solve", HS071, "--inner", "pnaoc"], "did you mean 'panoc'"),
        (["solve", HS071, "--tol", "-1"], "tol must"),
        (["solve", HS071, "--feasibility-tol", "0"], "feasibility_tol must"),
        (["solve", HS071, "--max-iter", "many"], "max_iter must be a number"),
        (["solve", HS071, "--option", "callback=3"], "callback must be callable"),
        (["solve", HS071, "--jsn"], "unrecognized arguments: --jsn"),
        (["solve", HS071, "-o", "missing/out.json"], "cannot write missing/out.json"),
    ],
)
def test_bad_input_gets_one_line(words, message, capsys):
    assert main(words) == 2
    output = capsys.readouterr()
    assert output.out == "" and output.err.count("\n") == 1
    assert output.err.startswith("alm: error: ") and message in output.err


def test_the_model_is_not_overwritten(tmp_path):
    path = saved(tmp_path, text := objective_only("o77 v0"))
    for command, source in (("solve", path), ("compare", path), ("compare", tmp_path)):
        assert main([command, str(source), "--output", str(path)]) == 2
    assert path.read_text() == text


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch, capsys):
    def full_disk(descriptor):
        assert os.fstat(descriptor).st_size > 0  # or nothing would be made durable
        raise OSError(errno.ENOSPC, "No space left")

    path = saved(tmp_path, "old", "a b.json")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert main(["solve", HS071, "-o", str(path)]) == 2
    assert "a b.json: No space left" in capsys.readouterr().err
    monkeypatch.setattr(os, "access", lambda item, mode: item.name != path.name)  # for root too
    assert main(["solve", HS071, "-o", str(path)]) == 2
    assert capsys.readouterr().out == ""
    with pytest.raises(PermissionError):
        write_whole(path, "new")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_an_option_may_hold_spaces(tmp_path):
    assert main(["solve", HS071, "--option", f"output_file={tmp_path / 'a b'}"]) == 0
    assert "Optimal Solution Found" in (tmp_path / "a b").read_text()


def test_ctrl_c_reports_the_best_point(tmp_path, monkeypatch, capsys):
    def press_at_third(row):
        if row.iteration == 3:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(display, "show_iteration", press_at_third)
    path = saved(tmp_path, Path(HS071).read_text())
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(["solve", HS071, "--json", "--verbose"]) == 130
        answer = strict(capsys.readouterr().out)
        assert main([str(path), "-AMPL"]) == 130
    finally:
        signal.signal(signal.SIGINT, previous)
    assert answer["status"] == "INTERRUPTED" and answer["f"] == approx(HS071_F, rel=0.1)
    assert "objno 0 402" in path.with_suffix(".sol").read_text()


def test_version(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["-v"])
    assert stop.value.code == 0 and capsys.readouterr().out == f"alm {alm.__version__}\n"


def test_cache(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("ALM_CACHE_DIR", str(tmp_path / "cache"))
    cache.store(cache.key("one"), saved(tmp_path, b"x" * 200_000, "library.so"))
    other = saved(tmp_path / "cache", "mine", "notes.txt")
    assert [main(words) for words in (["cache"], ["cache", "clear"], ["cache"])] == [0, 0, 0]
    lines = [line.split(": ")[-1] for line in capsys.readouterr().out.splitlines()]
    assert lines == ["1 entries, 0.2 MB", "removed 1 entries", "0 entries, 0.0 MB"]
    assert other.exists()


def test_compare_is_wired_up(capsys):
    assert main(["compare", HS071]) == 0
    assert re.search(r"ipopt.*17\.01401", capsys.readouterr().out)
