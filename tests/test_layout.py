"""Imports run one way and in no circle, and private names stay in their folder."""

import ast
import shutil
import subprocess
import sys
import sysconfig
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture
def installed(tmp_path):
    """A copy of the source in the shape in which it is installed."""
    for folder in ("", "modeling", "interfaces"):
        built = shutil.ignore_patterns("__pycache__", "*.so", "*.pyd")
        shutil.copytree(ROOT / (folder or "alm"), tmp_path / "alm" / folder, ignore=built)
    return tmp_path


def append(path, line):
    with path.open("a", encoding="utf-8") as file:
        print(line, file=file)


def lint_imports(folder):
    linter = shutil.which("lint-imports", path=sysconfig.get_path("scripts")) or "lint-imports"
    command = [linter, "--no-cache", ROOT / "pyproject.toml"]
    return subprocess.run(command, cwd=folder, capture_output=True, errors="replace")


def test_the_contracts_on_imports_hold(installed):
    done = lint_imports(installed)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("file", "imported", "contract"),
    [
        ("modeling/nl/header.py", "alm.modeling.nl.reader", "No circle"),
        ("modeling/tape/plans.py", "alm.modeling.casadi.patterns", "No circle"),
        ("modeling/lazy.py", "alm.interfaces.output.files", "Imports run"),
        ("problem.py", "pyomo", "The core"),
    ],
)
def test_a_lazy_import_that_breaks_a_contract_is_refused(installed, file, imported, contract):
    append(installed / "alm" / file, f"def late(): import {imported}")
    done = lint_imports(installed)
    assert done.returncode == 1
    assert any(contract in line and "BROKEN" in line for line in done.stdout.splitlines())


def private_crossings(root):
    """For each folder, the private names that it uses and that only other folders define."""
    defined, used = defaultdict(set), defaultdict(set)
    for path in root.rglob("*.py"):
        folder = path.parent.relative_to(root).as_posix()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            match node:
                case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                    defined[folder].add(name)
                case ast.Name(id=name, ctx=ast.Store()):
                    defined[folder].add(name)
                case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                    defined[folder].add(name)
                case ast.Attribute(value=ast.Name(id="self") | ast.Call(func=ast.Name(id="super"))):
                    pass  # a subclass may use what it inherits
                case ast.Attribute(attr=name) | ast.alias(name=name):
                    used[folder].add(name)
    private = {n for names in defined.values() for n in names if n[0] == "_" and n[-1] != "_"}
    return {
        (folder, name)
        for folder, names in used.items()
        for name in (names & private) - defined[folder]
    }


def test_private_names_stay_in_their_folder(installed):
    assert private_crossings(installed) == set()
    append(installed / "alm/interfaces/sweeps/job.py", "problem._functions")
    assert private_crossings(installed) == {("alm/interfaces/sweeps", "_functions")}


def test_importing_alm_loads_no_modelling_library(tmp_path):
    script = "import sys, alm; print({'casadi', 'pyomo', 'matplotlib'} & set(sys.modules))"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.strip() == "set()"
