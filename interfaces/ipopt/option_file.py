"""IPOPT's option file: names and values between blanks, with comments from a # on."""

import re
from pathlib import Path

from alm.modeling.nl.encodings import decode

DEFAULT_NAME = "ipopt.opt"
_WORD = re.compile(r'"(?P<quoted>[^"]*)"|(?P<comment>#.*)|(?P<open>")|(?P<plain>[^\s#]+)')


def read_option_file(path: Path) -> dict[str, str]:
    """Of two settings of one option the first counts, as in IPOPT."""
    words: list[tuple[int, str]] = []
    for number, line in enumerate(decode(path.read_bytes()).splitlines(), 1):
        for match in _WORD.finditer(line.strip("\x1a")):  # DOS ends a file with this
            if match["open"]:
                raise ValueError(f"{path}, line {number}: a quotation mark is not closed")
            if match["comment"] is None:
                words.append((number, match["plain"] or match["quoted"]))
    options: dict[str, str] = {}
    for i, (number, name) in list(enumerate(words))[::2]:
        if not re.fullmatch(r"[A-Za-z][\w.]*", name):
            raise ValueError(
                f"{path}, line {number}: expected the name of an option, found {name!r}. "
                "Write each option as NAME VALUE"
            )
        if i + 1 == len(words):
            raise ValueError(f"{path}, line {number}: {name} has no value")
        options.setdefault(name, words[i + 1][1])
    return options
