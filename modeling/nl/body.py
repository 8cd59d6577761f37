"""The segments that follow the header of an .nl file. A kernel reads the long ones."""

import math

import numpy as np

from alm._kernels.nl_items import FormatError, Source
from alm._kernels.nl_segments import Segments
from alm._kernels.tape import Tape
from alm._typing import Vector
from alm.modeling.external.calls import Other, add_call
from alm.modeling.external.libraries import LibraryFunction, find_function
from alm.modeling.nl.header import Header
from alm.modeling.nl.operations import operations

SUFFIX_KINDS = ("variable", "constraint", "objective", "problem")


class Body:
    def __init__(self, source: Source, header: Header) -> None:
        self.source, self.header, self.tape = source, header, Tape()
        self.n, self.m = header.variables, header.constraints
        self.suffixes: dict[tuple[str, str], dict[int, float]] = {}
        self.imports = Imports(self.tape, header.functions)
        sizes = self.n, self.m, header.objectives, header.defined
        self.segments = Segments(source, self.tape, sizes, operations(), self.imports.call)
        while (key := self.segments.read()) is not None:
            if key == "S":
                self._suffix(*source.named(2))
            elif key == "F":
                index, _, _, name = source.named(3)
                self.imports.declare(index, name)
            else:
                raise FormatError(f"expected the start of a segment, found {key!r}")
        self._check_complete()

    def start(self, key: str) -> Vector | None:
        """Of the variables, "x", or of the duals, "d"."""
        values = self.segments.vectors.get(key)
        return None if values is None else values.array()

    def scaling_factors(self) -> Vector | None:
        if not any(name == "scaling_factor" for _, name in self.suffixes):
            return None
        factors = []
        for kind, size in (("objective", 1), ("constraint", self.m), ("variable", self.n)):
            given = self.suffixes.get((kind, "scaling_factor"), {})
            factors += [given.get(i) or math.nan for i in range(size)]  # AMPL's default is 0
        return np.array(factors)

    def _check_complete(self) -> None:
        """A file cut between two segments reads well, but is another problem."""
        header, read = self.header, self.segments
        for found, expected, items in (
            (read.rows_read, self.m, "constraints"),
            (read.objectives_read, header.objectives, "objectives"),
            (self.m * ("r" in read.bounds), self.m, "bounds on constraints"),
            (self.n * ("b" in read.bounds), self.n, "bounds on variables"),
            (read.jacobian_entries, header.jacobian_entries, "Jacobian entries"),
            (read.gradient_entries, header.gradient_entries, "gradient entries"),
        ):
            if found < expected:
                raise FormatError(f"the file ends after {found} of its {expected} {items}")

    def _suffix(self, flags: int, count: int, name: str) -> None:
        size = (self.n, self.m, self.header.objectives, 1)[flags & 3]
        values = self.segments.pairs(count, size, not flags & 4)
        if name in ("sos", "sosno") and any(values.values()):
            raise FormatError("SOS constraints are not supported")
        self.suffixes[SUFFIX_KINDS[flags & 3], name] = values


class Imports:
    """The external functions of a file. One that is declared and never called need not exist."""

    def __init__(self, tape: Tape, count: int) -> None:
        self.tape, self.count = tape, count
        self.names: dict[int, str] = {}
        self.found: dict[int, LibraryFunction] = {}

    def declare(self, index: int, name: str) -> None:
        if not 0 <= index < self.count or index in self.names:
            raise FormatError(f"function index {index} is out of range or occurs twice")
        self.names[index] = name

    def call(self, index: int, arguments: list[int | bytes]) -> int:
        if index not in self.names:
            raise FormatError(f"function {index} is not declared")
        try:
            if index not in self.found:
                self.found[index] = find_function(self.names[index])
            given = [Other(item) if isinstance(item, bytes) else item for item in arguments]
            return add_call(self.tape, self.found[index], given)
        except ValueError as error:
            raise FormatError(str(error)) from None
