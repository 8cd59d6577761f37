"""`read_nl`: a problem from an .nl file."""

import os
import re
import warnings
from dataclasses import dataclass

import numpy as np

from alm import adapter, prox
from alm._kernels.circuit import Circuit
from alm._kernels.nl_items import FormatError, Source
from alm._typing import Vector
from alm.modeling.external.functions import functions_of
from alm.modeling.nl.body import Body
from alm.modeling.nl.encodings import decode, narrowed
from alm.modeling.nl.header import Header, read_header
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
    which repeats its variable. External functions come from the libraries named in the environment
    variable AMPLFUNC. A damaged file raises ValueError with the position.
    """
    return load_nl(path, regularizer, compile).problem


def load_nl(
    path: str | os.PathLike[str], regularizer: Regularizer | None = None, compile: bool = False
) -> NlFile:
    path = os.fspath(path)
    source = Source(narrowed(_content(path)))
    try:
        body = Body(source, header := read_header(source))
    except FormatError as error:
        raise ValueError(f"{path}, {source.where()}: {error}") from None
    if header.integers:
        message = f"{path}: {header.integers} integer variables are relaxed to continuous ones"
        warnings.warn(message, stacklevel=3)
    try:
        problem = _problem(body, os.path.splitext(path)[0], regularizer, compile)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if (duals := body.start("d")) is not None:
        duals = np.append(duals, np.zeros(len(body.segments.complements)))
    return NlFile(problem, header, duals)


def _content(path: str) -> bytes:
    """A pipe shows no size, so it is read in pieces up to the limit."""
    with open(path, "rb", buffering=0) as file:
        pieces, done, size = [], 0, os.fstat(file.fileno()).st_size
        while size <= MAX_BYTES and (piece := file.read(max(size - done, PIECE))):
            pieces.append(piece)
            size = max(size, done := done + len(piece))
    if size > MAX_BYTES:
        raise ValueError(f"{path}: the file is larger than the limit of {MAX_BYTES} bytes")
    return b"".join(pieces)


def _problem(body: Body, stem: str, regularizer: Regularizer | None, compile: bool) -> Problem:
    n, m, tape, segments = body.n, body.m, body.tape, body.segments
    empty = np.zeros(0), np.zeros(0)
    lower, upper = segments.bounds.get("b", empty)
    row_lower, row_upper = segments.bounds.get("r", empty)
    row_names, row_sets = _names(stem + ".row", m), []
    rows, partners = list(segments.complements), list(segments.complements.values())
    if rows:
        copies = list(range(m, m + len(rows)))
        for copy, partner in zip(copies, partners, strict=True):
            tape.add_term(copy, tape.variable(partner), 1.0)
        row_lower = np.append(row_lower, row_lower[rows])
        row_upper = np.append(row_upper, row_upper[rows])
        row_names = row_names and row_names + [row_names[row] for row in rows]
        row_sets.append((copies + rows, prox.Complementarity(lower[partners], upper[partners])))
    circuit, x0 = Circuit(tape, n, m + len(rows), 0, segments.maximize, None), body.start("x")
    problem = adapter.define(
        adapter.blank(),
        functions_of(tape, circuit, compile),
        x0=np.zeros(n) if x0 is None else x0,
        bounds=(lower, upper),
        constraint_bounds=(row_lower, row_upper),
        regularizer=regularizer,
        row_sets=row_sets,
        variable_names=_names(stem + ".col", n),
        constraint_names=row_names,
        maximize=segments.maximize,
    )
    adapter.give_scaling_factors(problem, body.scaling_factors(), m)
    return problem


def _names(path: str, count: int) -> list[str] | None:
    text = decode(_content(path)).rstrip("\r\n") if os.path.isfile(path) else ""
    names = re.split("\r\n?|\n", text) if text else []  # `splitlines` would cut some names in two
    return names[:count] if len(names) >= count > 0 else None
