"""The segments that follow the header of an .nl file."""

import math
from collections.abc import Iterator

import numpy as np

from alm._typing import Box, Vector
from alm.modeling.nl.expressions import ExpressionReader
from alm.modeling.nl.header import Header
from alm.modeling.nl.sources import FormatError, Source
from alm.modeling.tape.flat_model import FlatModel

SUFFIX_KINDS = ("variable", "constraint", "objective", "problem")

Suffixes = dict[tuple[str, str], dict[int, float]]


class Segments:
    def __init__(self, source: Source, header: Header) -> None:
        self.source, self.header, self.model = source, header, FlatModel()
        self.n, self.m = header.variables, header.constraints
        self.expressions = ExpressionReader(source, self.model.tape, self.n)
        self.x0, self.maximize = np.zeros(self.n), False
        self.duals: Vector | None = None
        self.bounds: dict[str, Box] = {}
        self.suffixes: Suffixes = {}
        self.complements: dict[int, int] = {}  # the variable that a row is complementary to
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

    def scaling_factors(self) -> Vector | None:
        if not any(name == "scaling_factor" for _, name in self.suffixes):
            return None
        factors = []
        for kind, size in (("objective", 1), ("constraint", self.m), ("variable", self.n)):
            given = self.suffixes.get((kind, "scaling_factor"), {})
            factors += [given.get(i) or math.nan for i in range(size)]  # AMPL's default is 0
        return np.array(factors)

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
        for index, value in self.source.pairs(count, layout):
            if not 0 <= index < size:
                raise FormatError(f"index {index} is out of range")
            if value - value:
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
        model, row, counts = self.model, index if key == "J" else -1, key == "J" or index == 0
        for column, coefficient in self.pairs(count, self.n):
            if coefficient and counts:
                model.rows.append(row)
                model.columns.append(column)
                model.coefficients.append(coefficient)

    def box(self, key: str) -> None:
        source, inf = self.source, math.inf
        source.fields("")
        if key in self.bounds:
            raise FormatError(f"segment {key} occurs twice")
        lower, upper = list[float](), list[float]()
        for _ in range(self.m if key == "r" else self.n):
            code = source.code()
            if code == "5" and key == "r":
                self.complement(len(lower))
                lower.append(-inf)
                upper.append(inf)
                continue
            if code not in _BOUND_FIELDS:
                raise FormatError(f"expected a bound of type 0 to 4, found {code!r}")
            values = source.fields(_BOUND_FIELDS[code])
            lower.append(values[0] if code in "024" else -inf)
            upper.append(values[-1] if code in "014" else inf)
            if not lower[-1] <= upper[-1]:
                raise FormatError(f"the bounds {lower[-1]} and {upper[-1]} admit no value")
        self.bounds[key] = np.array(lower), np.array(upper)

    def complement(self, row: int) -> None:
        _, variable = self.source.fields("ii")
        if not 1 <= variable <= self.n:
            raise FormatError(f"variable index {variable} is out of range")
        self.complements[row] = variable - 1

    def start(self, key: str) -> None:
        for index, value in self.pairs(self.source.fields("i")[0], self.n):
            self.x0[index] = value

    def dual_start(self, key: str) -> None:
        self.duals = np.zeros(self.m)
        for index, value in self.pairs(self.source.fields("i")[0], self.m):
            self.duals[index] = value

    def column_counts(self, key: str) -> None:
        for _ in range(self.source.fields("i")[0]):
            self.source.integer()

    def suffix(self, key: str) -> None:
        flags, count, name = self.source.fields("iis")
        size = (self.n, self.m, self.header.objectives, 1)[flags & 3]
        values = dict(self.pairs(count, size, "id" if flags & 4 else "ii"))
        if name in ("sos", "sosno") and any(values.values()):
            raise FormatError("SOS constraints are not supported")
        self.suffixes[SUFFIX_KINDS[flags & 3], name] = values


_BOUND_FIELDS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}
