"""The ten lines at the top of an .nl file."""

import re
from dataclasses import dataclass

from alm._kernels.nl_items import FormatError, Source

MAX_ITEMS = 50_000_000  # variables, constraints or defined variables
USUAL_OPTIONS = (1, 1, 0)  # for a file without any: readers of .sol files expect some
_FIRST_WORD = re.compile("[gbzhGBZH][0-9]?")
_COUNTS = re.compile("[0-9]{1,19}(?: [0-9]{1,19})*")


@dataclass(frozen=True)
class Header:
    options: tuple[int, ...]  # a .sol file repeats these two
    basis_tolerance: float | None
    variables: int
    constraints: int
    objectives: int
    integers: int
    jacobian_entries: int
    gradient_entries: int
    defined: int
    functions: int


def read_header(source: Source) -> Header:
    options, tolerance = _options(source.header_line())

    def counts(least: int) -> list[int]:
        words = source.header_line()
        if not _COUNTS.fullmatch(line := " ".join(words)) or len(words) < least:
            raise FormatError(f"expected at least {least} counts, found {line[:40]!r}")
        return [*map(int, words), 0, 0, 0, 0]

    def plausible(count: int, items: str) -> int:
        if count > MAX_ITEMS:
            raise FormatError(f"the header claims {count} {items}; the limit is {MAX_ITEMS}")
        if count > source.size:
            raise FormatError(f"the header claims {count} {items}, more than the file can hold")
        return count

    sizes = counts(3)
    n, m, objectives = map(plausible, sizes, ("variables", "constraints", "objectives"))
    if sizes[5]:
        raise FormatError("logical constraints are not supported")
    for least in (2, 2, 2):  # how many rows and variables are nonlinear: the tape shows that
        counts(least)
    functions = plausible(counts(2)[1], "functions")
    integers, entries = sum(counts(2)), counts(2)[:2]
    counts(2)
    defined = plausible(sum(counts(3)), "defined variables")
    return Header(
        options, tolerance, n, m, objectives, integers, entries[0], entries[1], defined, functions
    )


def _options(words: list[str]) -> tuple[tuple[int, ...], float | None]:
    """The first line: a letter, a count, so many options and, if the second is 3, a tolerance.

    The letter is g for text, and b, z or h for the binary forms, in either case.
    """
    if not words or not _FIRST_WORD.fullmatch(words[0]):
        raise FormatError("this is not an .nl file, which starts with g, b, z or h and a digit")
    count = int(words[0][1:] or 0)
    try:
        options = tuple(map(int, words[1 : count + 1]))
        tolerance = float(words[count + 1]) if options[1:2] == (3,) else None
    except (ValueError, IndexError):
        raise FormatError(f"expected options, found {' '.join(words)[:40]!r}") from None
    return options if len(options) >= 2 else USUAL_OPTIONS, tolerance
