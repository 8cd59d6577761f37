"""Imports run one way: interfaces → modeling → alm."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [("alm", ("alm.modeling", "alm.interfaces", "pyomo")), ("modeling", ("alm.interfaces",))],
)
def test_imports_run_one_way(folder, forbidden):
    found = [(path, name) for path in (ROOT / folder).rglob("*.py") for name in imported(path)]
    assert len(found) > 50
    assert [(path, name) for path, name in found if name.startswith(forbidden)] == []


def test_importing_alm_loads_no_modelling_library(tmp_path):
    script = "import sys, alm; print({'casadi', 'pyomo', 'matplotlib'} & set(sys.modules))"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.strip() == "set()"
