"""`read_nl`: a problem from an .nl file."""

import math
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from alm._typing import Box, Vector
from alm.modeling.flat_model import FlatModel
from alm.modeling.nl.expressions import ExpressionReader
from alm.modeling.nl.header import Header, read_header
from alm.modeling.nl.sources import FormatError, Source, decode, open_source
from alm.problem import Problem
from alm.prox.base import Regularizer

MAX_BYTES = 2**31
SUFFIX_KINDS = ("variable", "constraint", "objective", "problem")

Suffixes = dict[tuple[str, str], dict[int, float]]


@dataclass(frozen=True)
class NlFile:
    """A problem, with what else the AMPL protocol needs of its file."""

    problem: Problem
    header: Header
    duals: Vector | None  # the guess in the file, with AMPL's signs
    suffixes: Suffixes  # by kind and name


def read_nl(
    path: str | os.PathLike[str], *, regularizer: Regularizer | None = None, compile: bool = False
) -> Problem:
    """Read an .nl file in text or binary form. Variables and rows keep the file's order.

    Names come from .col and .row files beside it. Of several objectives the first counts. Integer
    variables are relaxed, with a warning. A damaged file raises ValueError with the position.
    """
    return load_nl(path, regularizer, compile).problem


def load_nl(
    path: str | os.PathLike[str], regularizer: Regularizer | None = None, compile: bool = False
) -> NlFile:
    path = Path(path)
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path}: the file is larger than the limit of {MAX_BYTES} bytes")
    source = open_source(path.read_bytes())
    try:
        segments = _Segments(source, read_header(source))
        segments.read()
    except FormatError as error:
        raise ValueError(f"{path}, {source.where()}: {error}") from None
    header = segments.header
    n, m = header.variables, header.constraints
    if header.integers:
        message = f"{path}: {header.integers} integer variables are relaxed to continuous ones"
        warnings.warn(message, stacklevel=3)
    try:
        problem = Problem._blank()._define(
            segments.model.graph(n, m, 0, segments.maximize, compile),
            x0=segments.x0,
            bounds=segments.bounds.get("b"),
            constraint_bounds=segments.bounds.get("r"),
            regularizer=regularizer,
            variable_names=_names(path.with_suffix(".col"), n),
            constraint_names=_names(path.with_suffix(".row"), m),
            maximize=segments.maximize,
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return NlFile(problem, header, segments.duals, segments.suffixes)


def _names(path: Path, count: int) -> list[str] | None:
    names = decode(path.read_bytes()).splitlines() if path.is_file() else []
    return names[:count] if len(names) >= count > 0 else None


class _Segments:
    def __init__(self, source: Source, header: Header) -> None:
        self.source, self.header, self.model = source, header, FlatModel()
        self.n, self.m = header.variables, header.constraints
        self.expressions = ExpressionReader(source, self.model.tape, self.n)
        self.x0, self.maximize = np.zeros(self.n), False
        self.duals: Vector | None = None
        self.bounds: dict[str, Box] = {}
        self.suffixes: Suffixes = {}
        self.seen: dict[str, set[int]] = {key: set() for key in "COJG"}
        self.entries = {"J": 0, "G": 0}

    def read(self) -> None:
        readers = {
            "C": self.constraint, "O": self.objective, "V": self.defined_variable,
            "J": self.linear_terms, "G": self.linear_terms, "r": self.box, "b": self.box,
            "x": self.start, "d": self.dual_start, "k": self.column_counts, "S": self.suffix,
        }  # fmt: skip
        while (key := self.source.key()) is not None:
            if key not in readers:
                raise FormatError(f"expected the start of a segment, found {key!r}")
            readers[key](key)
        self.check_complete()

    def check_complete(self) -> None:
        """A file cut between two segments reads well, but is another problem."""
        header = self.header
        for found, expected, items in (
            (len(self.seen["C"]), self.m, "constraints"),
            (len(self.seen["O"]), header.objectives, "objectives"),
            (self.m * ("r" in self.bounds), self.m, "bounds on constraints"),
            (self.n * ("b" in self.bounds), self.n, "bounds on variables"),
            (self.entries["J"], header.jacobian_entries, "Jacobian entries"),
            (self.entries["G"], header.gradient_entries, "gradient entries"),
        ):
            if found < expected:
                raise FormatError(f"the file ends after {found} of its {expected} {items}")

    def index(self, key: str, index: int) -> int:
        size, item = (
            (self.m, "constraint") if key in "CJ" else (self.header.objectives, "objective")
        )
        if not 0 <= index < size:
            raise FormatError(f"{item} index {index} is out of range")
        if index in self.seen[key]:
            raise FormatError(f"segment {key}{index} occurs twice")
        self.seen[key].add(index)
        return index

    def pairs(self, count: int, size: int, layout: str = "id") -> Iterator[tuple[int, float]]:
        if not 0 <= count <= self.source.size:
            raise FormatError(f"a segment cannot have {count} entries")
        for _ in range(count):
            index, value = self.source.record(layout)
            if not 0 <= index < size:
                raise FormatError(f"index {index} is out of range")
            if not abs(value) < 1e308:
                raise FormatError(f"the value {value} is not finite")
            yield index, value

    def constraint(self, key: str) -> None:
        row = self.index(key, *self.source.fields("i"))
        self.model.nonlinear[row] = self.expressions.read()

    def objective(self, key: str) -> None:
        index, sense = self.source.fields("ii")
        is_first, node = self.index(key, index) == 0, self.expressions.read()
        if is_first:
            self.model.nonlinear[-1], self.maximize = node, sense != 0

    def defined_variable(self, key: str) -> None:
        index, count, _ = self.source.fields("iii")
        tape, expressions, size = self.model.tape, self.expressions, self.n + self.header.defined
        if not self.n <= index < size or index in expressions.defined:
            raise FormatError(f"defined variable index {index} is out of range or occurs twice")
        terms = [tape.scaled(a, expressions.variable(j)) for j, a in self.pairs(count, size)]
        expressions.defined[index] = tape.sum([*terms, expressions.read()])

    def linear_terms(self, key: str) -> None:
        index, count = self.source.fields("ii")
        self.index(key, index)
        self.entries[key] += count
        model, row = self.model, index if key == "J" else -1
        for column, coefficient in self.pairs(count, self.n):
            if coefficient and (key == "J" or index == 0):
                model.rows.append(row)
                model.columns.append(column)
                model.coefficients.append(coefficient)

    def box(self, key: str) -> None:
        source, inf = self.source, math.inf
        source.fields("")
        lower, upper = [], []
        for _ in range(self.m if key == "r" else self.n):
            code = source.code()
            if code == "5":
                raise FormatError("complementarity constraints are not supported")
            if code not in _BOUND_FIELDS:
                raise FormatError(f"expected a bound of type 0 to 4, found {code!r}")
            values = source.fields(_BOUND_FIELDS[code])
            lower.append(values[0] if code in "024" else -inf)
            upper.append(values[-1] if code in "014" else inf)
            if not lower[-1] <= upper[-1]:
                raise FormatError(f"the bounds {lower[-1]} and {upper[-1]} admit no value")
        self.bounds[key] = np.array(lower), np.array(upper)

    def start(self, key: str) -> None:
        for index, value in self.pairs(self.source.fields("i")[0], self.n):
            self.x0[index] = value

    def dual_start(self, key: str) -> None:
        self.duals = np.zeros(self.m)
        for index, value in self.pairs(self.source.fields("i")[0], self.m):
            self.duals[index] = value

    def column_counts(self, key: str) -> None:
        for _ in range(self.source.fields("i")[0]):
            self.source.record("i")

    def suffix(self, key: str) -> None:
        flags, count, name = self.source.fields("iis")
        size = (self.n, self.m, self.header.objectives, 1)[flags & 3]
        values = dict(self.pairs(count, size, "id" if flags & 4 else "ii"))
        if name in ("sos", "sosno") and any(values.values()):
            raise FormatError("SOS constraints are not supported")
        self.suffixes[SUFFIX_KINDS[flags & 3], name] = values


_BOUND_FIELDS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}
