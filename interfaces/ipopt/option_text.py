"""Options written as text, in the syntax of AMPL's solvers."""

import re
from collections.abc import Iterable

_ASSIGNMENT = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)(?:"([^"]*)"|'([^']*)'|([^\s=]+)(?!\S))""")


def parse_options(text: str) -> dict[str, str]:
    """Pairs written as KEY=VALUE or KEY VALUE. A value may be in quotes."""
    options, position, text = {}, 0, text.rstrip()
    while position < len(text):
        match = _ASSIGNMENT.match(text, position)
        if match is None:
            raise ValueError(f"expected an option as KEY=VALUE, found {text[position:].strip()!r}")
        options[match[1]], position = match[2] or match[3] or match[4] or "", match.end()
    return options


def parse_arguments(arguments: Iterable[str]) -> dict[str, str]:
    """The same from a command line, where a value with spaces has lost its quotes."""
    quoted = (re.sub(r"""^(\w+)=([^"'=]*\s[^=]*)$""", r'\1="\2"', item) for item in arguments)
    return parse_options(" ".join(quoted))
