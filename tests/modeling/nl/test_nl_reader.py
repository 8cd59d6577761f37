import codecs
import math
import pickle
import random

import numpy as np
import pytest
from pytest import approx

import alm
from alm.modeling import read_nl
from alm.modeling.nl import reader
from tests.nl_files import EVERY_SEGMENT, nl_text, objective_only, saved, to_binary
from tests.pyomo_models import HS071_F, evaluate, hs071, write_nl

A, B = 0.3, 1.7  # the values of v0 and v1
FUNCTIONS = {
    **{13: math.floor, 14: math.ceil, 15: abs, 37: math.tanh, 38: math.tan, 39: math.sqrt},
    **{40: math.sinh, 41: math.sin, 42: math.log10, 43: math.log, 44: math.exp, 45: math.cosh},
    **{46: math.cos, 47: math.atanh, 49: math.atan, 50: math.asinh, 51: math.asin, 53: math.acos},
}
# Each is tried with its first operand below, at and above the second.
RELATIONS = {
    **{22: "100", 23: "110", 24: "010", 28: "011", 29: "001", 30: "101"},
    **{62: "110", 63: "011", 66: "010", 67: "001", 68: "100", 69: "101"},
}
OPERATIONS = {
    **{f"o{code} v0": function(A) for code, function in FUNCTIONS.items()},
    **{
        f"o{code} v0 n{other}": int(truth)
        for code, truths in RELATIONS.items()
        for other, truth in zip((1, A, 0), truths, strict=True)
    },
    **{"o0 v0 v1": A + B, "o1 v0 v1": A - B, "o2 v0 v1": A * B, "o3 v0 v1": A / B},
    **{"o4 o16 v1 v0": math.fmod(-B, A), "o5 v0 v1": A**B, "o6 v0 v1": 0, "o6 v1 v0": B - A},
    **{"o11 3 v1 v0 n1": A, "o12 3 v0 v1 n1": B, "o16 v0": -A, "o48 v0 o16 v1": math.atan2(A, -B)},
    **{"o20 n0 v0": 1, "o20 n0 n0": 0, "o21 v1 v0": 1, "o21 n0 v0": 0, "o34 v0": 0, "o34 n0": 1},
    **{"o35 o22 v0 v1 v0 v1": A, "o35 o29 v0 v1 v0 v1": B, "o52 v1": math.acosh(B)},
    **{"o54 5 v0 v1 s2 l3 n.5": A + B + 5.5, "o55 o16 v1 v0": -5, "o56 o2 v1 n-123 n2": -210},
    **{"o56 n0 n2": 0, "o57 o3 v1 v0 n2": 5.67, "o58 o3 o16 v1 v0 n1": -5.6},
    **{"o59 3 o22 v0 v1 o22 v1 v0 o22 v0 n1": 2, "o60 4 v0 n0.3 v1 v0": 2},
    **{"o64 3 n-1 n-1 n2 n1 n5 v1": 2 + 5 * (B - 1), "o64 2 n4 n-1 n2 o16 v1": -2 - 4 * (B - 1)},
    **{"o70 3 v0 v1 n0": 0, "o71 3 n0 n0 v0": 1, "o72 n0 n0 n1": 1, "o73 n1 o22 v0 v1": 1},
    **{"o76 v1 n3": B**3, "o77 v1": B**2, "o78 n2 v1": 2**B},
    **{"o79 v0": 1 / (1 + math.exp(-A)), "o79 o16 v1": 1 / (1 + math.exp(B))},
    **{"o79 o2 n-1e4 v0": 0, "o79 o2 n1e4 v0": 1, "o80 v1 v0": B**A, "o80 o16 v1 n2": -(B**2)},
}


@pytest.mark.parametrize("form", [str, to_binary])
def test_every_operation(form, tmp_path):
    rows = [f"C{i}|{'|'.join(expression.split())}" for i, expression in enumerate(OPERATIONS)]
    text = nl_text(2, len(rows), "|".join([*rows, "r", *"3" * len(rows), "b|3|3"]), objectives=0)
    _, g, _ = evaluate(read_nl(saved(tmp_path, form(text))), [A, B])
    assert dict(zip(OPERATIONS, g, strict=True)) == approx(OPERATIONS, rel=1e-14)


SAVED_FORMS = {
    "clean": str,
    "little-endian": to_binary,
    "big-endian": lambda text: to_binary(text, ">"),
    "short operations": lambda text: to_binary(text, letter="z"),
    "long integers": lambda text: to_binary(text, ">", "h"),
    "capital letter": lambda text: "G" + text[1:],
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "BOM": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "comments": lambda text: text.replace("\n", "\t# größe 1 2\n").encode("latin-1"),
    "padding": lambda text: "\n " + text.replace("\n", " \n\n\t"),
    "no last line end": str.rstrip,
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_every_segment_in_every_saved_form(form, tmp_path):
    file = reader.load_nl(saved(tmp_path, SAVED_FORMS[form](EVERY_SEGMENT), "my model.nl"))
    problem, inf, nan = file.problem, math.inf, math.nan
    v = 1.5 + math.sin(0.25)
    f, g, _ = evaluate(problem, problem.x0)
    assert f == approx(0.25 + 0.25 * v**2 + 2)
    assert g == approx([v, 0.25, 0.75 + math.e, 0.5, 1.25])
    np.testing.assert_equal(problem.bounds, ([-2, -3, -inf], [2, inf, 9]))
    np.testing.assert_equal(
        problem.constraint_bounds, ([-5, -inf, -1, -inf, 2], [5, 4, inf, inf, 2])
    )
    np.testing.assert_equal(problem._scaling_factors, (nan, [nan] * 5, [2.5, nan, 0.5]))
    assert file.duals.tolist() == [0.5, 0, 0, 0, -1]


@pytest.mark.parametrize("inner", ["auto", "panoc", "pantr"])
@pytest.mark.parametrize(
    "undefined",
    ["o39 v0", "o43 v0", "o5 v0 n1.5", "o3 n1 o6 v0 n0", "o51 v0", "o52 v0", "o44 o77 o2 n99 v0"],
)
def test_a_skipped_branch_may_be_undefined(undefined, inner, tmp_path):
    nested = f"o35 o29 v0 n2 o2 v0 {undefined} {undefined}"
    text = objective_only(f"o35 o29 v0 n1 {nested} o77 o0 v0 n2", n=1)
    result = alm.solve(read_nl(saved(tmp_path, text)), inner=inner)
    assert result.success and result.x == approx([-2])


@pytest.mark.parametrize(
    "choice",
    [
        *("o11 2 LOG n1", "o12 2 n1 LOG", "o6 LOG n1", "o64 2 n0 n1 n2 LOG"),
        *("o35 o22 LOG n1 n2 n3", "o35 o34 o24 n1 LOG n2 n3", "o35 LOG n2 n3"),
    ],
)
@pytest.mark.parametrize("copies", [1, 200])
def test_an_undefined_choice_is_undefined(choice, copies, tmp_path):
    terms = f"o54 {copies} " + f"{choice} ".replace("LOG", "o43 v0") * copies
    problem = read_nl(saved(tmp_path, objective_only(terms, n=1)))
    assert math.isnan(evaluate(problem, -1.0)[0]) and math.isfinite(evaluate(problem, 2.0)[0])


@pytest.mark.parametrize(
    "guarded",
    ["o35 o21 o29 v0 n0 o22 o43 v0 n1 n7 v0", "o35 o29 v0 n0 o12 2 o39 v0 n1 v0"],
)
def test_a_choice_that_is_never_reached_may_be_undefined(guarded, tmp_path):
    f, _, gradient = evaluate(read_nl(saved(tmp_path, objective_only(guarded, n=1))), -3.0)
    assert [f, *gradient] == [-3, 1]


def test_the_first_objective_counts_with_its_sense(tmp_path):
    segments = "O0 1|o16|o77|v0|O1 0|o77|v0|b|3|G0 1|0 4|G1 1|0 9"
    result = alm.solve(read_nl(saved(tmp_path, nl_text(1, 0, segments, objectives=2))))
    assert [result.f, *result.x] == approx([4, 2])


@pytest.mark.parametrize(("shift", "x"), [(3, 1), (-3, 0), (0.5, 0.5)])
@pytest.mark.parametrize("form", [str, to_binary])
def test_complementarity(form, shift, x, tmp_path):
    text = nl_text(1, 1, f"C0|n{-shift}|r|5 3 1|b|0 0 1|J0 1|0 1", objectives=0)
    result = alm.solve(read_nl(saved(tmp_path, form(text))))
    assert result.success and result.x == approx([x], abs=1e-7)


def test_names_and_pickle(tmp_path):
    problem = read_nl(write_nl(hs071(), tmp_path, symbolic_solver_labels=True))
    problem = pickle.loads(pickle.dumps(problem))
    assert problem.constraint_names == ["product", "sphere"]
    assert sorted(problem.variable_names) == ["x[0]", "x[1]", "x[2]", "x[3]"]
    assert alm.solve(problem).f == approx(HS071_F)


def test_only_a_line_end_ends_a_name(tmp_path):
    saved(tmp_path, "a\u2028b\r\nc\x85d\r\n", "model.col")
    problem = read_nl(saved(tmp_path, objective_only("v0")))
    assert problem.variable_names == ["a\u2028b", "c\x85d"]


def test_integers_are_relaxed_with_a_warning(tmp_path):
    path = saved(tmp_path, nl_text(1, 0, "O0 0|o77|o0|v0|n0.5|b|3", integers=1))
    with pytest.warns(UserWarning, match="1 integer variables are relaxed"):
        assert alm.solve(read_nl(path)).x == approx([-0.5])


def test_deep_and_long_expressions(tmp_path):
    deep = objective_only("o77 o0 n-2 " + "o16 " * 100_000 + "v0", n=1)
    assert alm.solve(read_nl(saved(tmp_path, deep))).x == approx([2])
    long = objective_only("o54 1000001 o2 n1e6 o77 v0 " + "v0 " * 1_000_000, n=1)
    assert alm.solve(read_nl(saved(tmp_path, long))).x == approx([-0.5])


def with_line(number, line):
    lines = objective_only("o0 v0 v1").splitlines()
    return "\n".join([*lines[: number - 1], line, *lines[number:]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: the file ends too early"),
        ("var x;\n", "line 1: this is not an .nl file"),
        (with_line(1, "g3 1 x 0"), "line 1: expected options"),
        (with_line(2, "1000000000000 0 1"), "line 2: .* 1000000000000 variables; the limit is"),
        (with_line(2, "2 40000000 1"), "line 2: .* more than the file can hold"),
        (with_line(2, "2 0 1 0 0 1"), "line 2: logical constraints"),
        (with_line(12, "f0 2"), "line 14: function 0 is not declared"),
        (with_line(13, "h1:a"), "line 13: a string is not the argument of a function"),
        (with_line(12, "o99"), "line 12: unknown or unsupported operation o99"),
        (with_line(12, "# note\n\no99"), "line 14: unknown"),
        (with_line(12, "o54\n999999999999"), "line 13: an operation cannot have"),
        (with_line(13, "v2"), "line 13: variable index 2 is out of range"),
        (with_line(13, "n1,5"), "line 13: expected an expression, found 'n1,5'"),
        (with_line(13, "nnan"), "line 13: a constant is NaN"),
        (with_line(16, "0 2 1"), "line 16: the bounds 2.0 and 1.0 admit no value"),
        (with_line(17, "3\nx1\n2 0"), "line 19: index 2 is out of range"),
        (with_line(17, "3\nx1\n0 inf"), "line 19: the value inf is not finite"),
        (with_line(17, "3\nO0 0\nn0"), "line 18: segment O0 occurs twice"),
        (with_line(17, "3\nS0 1 sosno\n0 1"), "line 19: SOS constraints"),
        (to_binary(objective_only("o99 v0")), "byte [0-9]+: unknown or unsupported operation o99"),
    ],
)
def test_a_damaged_file_gets_one_line_with_the_position(content, message, tmp_path):
    with pytest.raises(ValueError, match=f"^[^\n]*model.nl, {message}[^\n]*$"):
        read_nl(saved(tmp_path, content))


@pytest.mark.parametrize("data", [EVERY_SEGMENT.rstrip().encode(), to_binary(EVERY_SEGMENT)])
def test_a_file_cut_anywhere_is_refused(data, tmp_path):
    for length in range(len(data)):
        with pytest.raises(ValueError, match=r"model\.nl, (line|byte)"):
            read_nl(saved(tmp_path, data[:length]))


def test_the_limit_on_the_size(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="larger than the limit of 100 bytes"):
        read_nl(saved(tmp_path, EVERY_SEGMENT))


ODD_NUMBERS = ["-1", "0", "1", "3", "64", "2147483647", "9" * 30, "9" * 400, "1e999", "nan", "²"]


def mutated(data, rng):
    if data[:1] == b"g" and rng.random() < 0.8:
        lines = data.split(b"\n")
        i, j = rng.randrange(len(lines)), rng.randrange(len(lines))
        words = lines[i].split() or [b""]
        k = rng.randrange(len(words))
        key = words[k][:1] if words[k][:1].isalpha() else b""
        words[k] = key + rng.choice([*ODD_NUMBERS, str(rng.randrange(80))]).encode()
        lines[i : i + 1] = rng.choice([[], [lines[j]], [lines[i]] * 2, *[[b" ".join(words)]] * 4])
        return b"\n".join(lines)
    i = rng.randrange(len(data))
    patch = rng.choice([rng.randbytes(1), b"\xff\xff\xff\x7f", b"\xff" * 8, b"\0", b""])
    return data[:i] + patch + data[i + max(1, len(patch)) :]


@pytest.mark.filterwarnings("ignore:.*integer variables")
def test_mutations_give_a_result_or_a_clear_error(tmp_path):
    rng, outcomes = random.Random(0), {"solved": 0, "refused": 0}
    texts = [EVERY_SEGMENT, nl_text(1, 1, "C0|n1|r|5 3 1|b|0 0 1|J0 1|0 1", objectives=0)]
    samples = [*map(str.encode, texts), *map(to_binary, texts)]
    samples += [samples[0], write_nl(hs071(), tmp_path).read_bytes()]
    for _ in range(1200):
        data = rng.choice(samples)
        for _ in range(rng.choice([1, 1, 2, 4])):
            data = mutated(data, rng)
        path = saved(tmp_path, data)
        try:
            problem = read_nl(path)
        except ValueError as error:
            assert str(error).startswith(str(path)) and len(str(error).splitlines()) == 1, data
            outcomes["refused"] += 1
        else:
            result = alm.solve(problem, max_iter=30)
            if result.success:
                f, g, _ = evaluate(problem, result.x)
                assert result.f == approx(-f if problem.maximize else f), data
                assert np.array_equal(result.x, np.clip(result.x, *problem.bounds)), data
                assert g == approx(np.clip(g, *problem.constraint_bounds), rel=1e-6, abs=1e-6), data
                outcomes["solved"] += 1
    assert min(outcomes.values()) > 50


@pytest.mark.parametrize("line", ["x49000000", "G0 49000000", "k49000000", "S0 49000000 a"])
def test_a_false_count_is_refused(line, tmp_path):
    with pytest.raises(ValueError, match="line 16"):
        read_nl(saved(tmp_path, objective_only("v0") + line))


@pytest.mark.parametrize("definitions", ["V0 0 0|n1", "V3 0 0|n1", "V1 0 0|n1|V1 0 0|n2"])
def test_a_defined_variable_needs_an_index_of_its_own(definitions, tmp_path):
    text = nl_text(1, 0, f"{definitions}|O0 0|v0|b|3", defined=2)
    with pytest.raises(ValueError, match="out of range or occurs twice"):
        read_nl(saved(tmp_path, text))
