"""The ten lines at the top of an .nl file."""

from dataclasses import dataclass

from alm.modeling.nl.sources import FormatError, Source

MAX_ITEMS = 50_000_000  # variables, constraints or defined variables


@dataclass(frozen=True)
class Header:
    options: tuple[str, ...]  # their count first; a .sol file repeats them
    variables: int
    constraints: int
    objectives: int
    integers: int
    jacobian_entries: int
    gradient_entries: int
    defined: int


def read_header(source: Source) -> Header:
    first = source.header_line()
    if not first or first[0][0] not in "gb" or not (first[0][1:] or "0").isdecimal():
        raise FormatError("this is not an .nl file, which starts with g or b and a digit")

    def counts(least: int) -> list[int]:
        words = source.header_line()
        if len(words) < least or not all(word.isdecimal() and len(word) < 20 for word in words):
            raise FormatError(f"expected at least {least} counts, found {' '.join(words)[:40]!r}")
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
    for least in (2, 2, 2):  # how many rows and variables are nonlinear: the graph shows that
        counts(least)
    if counts(2)[1]:
        raise FormatError("external functions are not supported")
    integers, entries = sum(counts(2)), counts(2)
    counts(2)
    defined = plausible(sum(counts(3)), "defined variables")
    options = (first[0][1:] or "0", *first[1:])
    return Header(options, n, m, objectives, integers, entries[0], entries[1], defined)
