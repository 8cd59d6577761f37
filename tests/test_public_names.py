"""What release 0.1.0 made public is in the same place, and takes the same arguments.

A line of the record is `module:name`, with the parameters if users call it. It is never edited.
"""

import ast
import importlib
import inspect
import pkgutil
from pathlib import Path

import pytest

import alm
import alm.interfaces
import alm.modeling

RECORD = Path(__file__).with_name("public_names_0.1.0.txt").read_text(encoding="utf-8").splitlines()


def calls(parameters):
    """The shortest call that they allow, the longest by position, and the longest by name."""
    given = ast.parse(f"def f({parameters}): pass").body[0].args
    positional = [item.arg for item in given.args]
    named = [item.arg for item in given.kwonlyargs]
    required = positional[: len(positional) - len(given.defaults)]
    needed = [name for name, default in zip(named, given.kw_defaults, strict=True) if not default]
    yield required, needed
    yield positional, needed + ["any_other_keyword"] * bool(given.kwarg)
    yield [], positional + named


def check_arguments(function, parameters):
    signature = inspect.signature(function)
    for by_position, by_name in calls(parameters):
        bound = signature.bind(*by_position, **{name: name for name in by_name}).arguments
        for name in {*by_position, *by_name} - {"any_other_keyword"}:
            assert bound.get(name) == name


@pytest.mark.parametrize("line", RECORD, ids=lambda line: line.partition("(")[0])
def test_a_public_name_is_kept(line):
    path, is_called, parameters = line.partition("(")
    module, _, attributes = path.partition(":")
    name, _, member = attributes.partition(".")
    found = getattr(importlib.import_module(module), name)
    assert name in importlib.import_module(module).__all__
    if member and member not in getattr(found, "__dataclass_fields__", ()):
        found = getattr(found, member)
    if is_called:
        check_arguments(found, parameters.removesuffix(")"))


@pytest.mark.parametrize(
    "changed",
    [
        lambda b, a=0, *, c=0: None,
        lambda a, *, b=0, c=0: None,
        lambda a, b, *, c=0: None,
        lambda a, new=0, b=0, *, c=0: None,
        lambda a, b=0, *, c=0, new: None,
        lambda a, b=0, **others: None,
    ],
    ids=["swapped", "keyword only", "required", "inserted", "new and required", "swallowed"],
)
def test_the_check_notices_a_changed_signature(changed):
    check_arguments(lambda a, b=0, new=0, *, c=0, newer=0: None, "a, b=..., *, c=...")
    with pytest.raises((AssertionError, TypeError)):
        check_arguments(changed, "a, b=..., *, c=...")


@pytest.mark.parametrize("package", [alm, alm.modeling, alm.interfaces], ids=lambda p: p.__name__)
def test_importing_a_module_hides_no_function(package):
    modules = {module.name for module in pkgutil.iter_modules(package.__path__)}
    assert modules & set(package.__all__) <= {"convex", "prox"}


@pytest.mark.parametrize(
    "inner",
    "auto newton pantr panoc structured_panoc spg ipfb fista zerofpr minfbe".split(),  # noqa: SIM905
)
def test_the_options_and_the_names_of_the_methods_are_kept(inner):
    problem = alm.Problem(lambda x: (x[0] - 2) ** 2, [0.0], gradient=lambda x: 2 * (x - 2))
    result = alm.solve(
        problem, inner=inner, outer="barrier" if inner == "ipfb" else "alm", tol=1e-7,
        acceptable_tol=1e-6, max_iter=1000, max_time=60, initial_penalty=None, scaling=True,
        verbose=False, callback=None,
    )  # fmt: skip
    assert result.success and result.x == pytest.approx([2], abs=1e-6)
