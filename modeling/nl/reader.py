"""`read_nl`: a problem from an .nl file."""

import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from alm import adapter, prox
from alm._typing import Vector
from alm.modeling.nl.header import Header, read_header
from alm.modeling.nl.segments import Segments
from alm.modeling.nl.sources import FormatError, decode, open_source
from alm.modeling.tape.elements import functions_of
from alm.problem import Problem
from alm.prox.base import Regularizer

MAX_BYTES = 2**31
PIECE = 2**16  # bytes read at a time


@dataclass(frozen=True)
class NlFile:
    """A problem, with what else the AMPL protocol needs of its file."""

    problem: Problem
    header: Header
    duals: Vector | None  # the guess in the file, with AMPL's signs


def read_nl(
    path: str | os.PathLike[str], *, regularizer: Regularizer | None = None, compile: bool = False
) -> Problem:
    """Read an .nl file in text or binary form. Variables and rows keep the file's order.

    Names come from .col and .row files beside it. Of several objectives the first counts. Integer
    variables are relaxed, with a warning. Each complementarity condition adds a row at the end,
    which repeats its variable. A damaged file raises ValueError with the position.
    """
    return load_nl(path, regularizer, compile).problem


def load_nl(
    path: str | os.PathLike[str], regularizer: Regularizer | None = None, compile: bool = False
) -> NlFile:
    path = Path(path)
    source = open_source(_content(path))
    try:
        segments = Segments(source, header := read_header(source))
        segments.read()
    except FormatError as error:
        raise ValueError(f"{path}, {source.where()}: {error}") from None
    if header.integers:
        message = f"{path}: {header.integers} integer variables are relaxed to continuous ones"
        warnings.warn(message, stacklevel=3)
    try:
        problem = _problem(segments, path, regularizer, compile)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if (duals := segments.duals) is not None:
        duals = np.pad(duals, (0, len(segments.complements)))
    return NlFile(problem, header, duals)


def _content(path: Path) -> bytes:
    """A pipe shows no size, so it is read in pieces up to the limit."""
    pieces, size = [], path.stat().st_size
    with path.open("rb") as file:
        while size <= MAX_BYTES and (piece := file.read(PIECE)):
            pieces.append(piece)
            size = max(size, (len(pieces) - 1) * PIECE + len(piece))
    if size > MAX_BYTES:
        raise ValueError(f"{path}: the file is larger than the limit of {MAX_BYTES} bytes")
    return b"".join(pieces)


def _problem(
    segments: Segments, path: Path, regularizer: Regularizer | None, compile: bool
) -> Problem:
    n, m, model = segments.n, segments.m, segments.model
    empty = np.zeros(0), np.zeros(0)
    lower, upper = segments.bounds.get("b", empty)
    row_lower, row_upper = segments.bounds.get("r", empty)
    row_names, row_sets = _names(path.with_suffix(".row"), m), []
    rows, partners = list(segments.complements), list(segments.complements.values())
    if rows:
        copies = list(range(m, m + len(rows)))
        model.rows += copies
        model.columns += partners
        model.coefficients += [1.0] * len(rows)
        row_lower = np.append(row_lower, row_lower[rows])
        row_upper = np.append(row_upper, row_upper[rows])
        row_names = row_names and row_names + [row_names[row] for row in rows]
        row_sets.append((copies + rows, prox.Complementarity(lower[partners], upper[partners])))
    problem = adapter.define(
        adapter.blank(),
        functions_of(model, n, m + len(rows), 0, segments.maximize, compile),
        x0=segments.x0,
        bounds=(lower, upper),
        constraint_bounds=(row_lower, row_upper),
        regularizer=regularizer,
        row_sets=row_sets,
        variable_names=_names(path.with_suffix(".col"), n),
        constraint_names=row_names,
        maximize=segments.maximize,
    )
    adapter.give_scaling_factors(problem, segments.scaling_factors(), m)
    return problem


def _names(path: Path, count: int) -> list[str] | None:
    text = decode(_content(path)).rstrip("\r\n") if path.is_file() else ""
    names = re.split("\r\n?|\n", text) if text else []  # `splitlines` would cut some names in two
    return names[:count] if len(names) >= count > 0 else None
