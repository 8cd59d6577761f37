"""The items of an .nl file, read from its text or its binary form."""

import codecs
import itertools
import operator
import re
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

HEADER_LINES = 10
CUT_SHORT = "the file ends too early"


class FormatError(Exception):
    """The file is damaged, or uses something that is not supported."""


class Source(ABC):
    size: int  # no count in the file can be larger
    tokens: Iterator[Any]  # the items of expressions, raw: most recur, and are parsed only once

    @abstractmethod
    def where(self) -> str:
        """The position of the last item read."""

    @abstractmethod
    def header_line(self) -> list[str]: ...

    @abstractmethod
    def key(self) -> str | None:
        """The letter that starts the next segment, or None at the end of the file."""

    @abstractmethod
    def fields(self, layout: str) -> Sequence[Any]:
        """The rest of a record: an i for each integer, d for a number and s for a name."""

    @abstractmethod
    def integer(self) -> int:
        """A record that is one integer."""

    @abstractmethod
    def pairs(self, count: int, layout: str) -> Iterator[Sequence[Any]]:
        """Records of an index and a value."""

    @abstractmethod
    def parse(self, token: Any) -> tuple[str, Any]:
        """One of ("n", number), ("v", index) and ("o", operation)."""

    def code(self) -> str:
        """The digit that starts a record of bounds."""
        if (code := self.key()) is None:
            raise FormatError(CUT_SHORT)
        return code


class TextSource(Source):
    def __init__(self, text: str) -> None:
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        self.text, self.size, self.rest = re.sub("#.*", "", text.rstrip("\x1a")), len(text), ""
        lines = list(filter(None, map(str.strip, self.text.split("\n"))))
        self.tokens, self.length = iter(lines), len(lines)

    def where(self) -> str:
        numbers = [i for i, line in enumerate(self.text.split("\n"), 1) if line.strip()]
        return f"line {[1, *numbers][self.length - operator.length_hint(self.tokens)]}"

    def line(self) -> str:
        line: str = next(self.tokens, "")
        if not line:
            raise FormatError(CUT_SHORT)
        return line

    def header_line(self) -> list[str]:
        return self.line().split()

    def key(self) -> str | None:
        line: str = next(self.tokens, "")
        self.rest = line[1:]
        return line[:1] or None

    def fields(self, layout: str) -> Sequence[Any]:
        words, parsers = self.rest.split(), _PARSERS[layout]
        try:
            if len(words) == len(parsers):
                return list(map(operator.call, parsers, words))
        except ValueError:
            pass
        raise _unexpected(layout, self.rest)

    def integer(self) -> int:
        try:
            return int(line := self.line())
        except ValueError:
            raise _unexpected("i", line) from None

    def pairs(self, count: int, layout: str) -> Iterator[Sequence[Any]]:
        parse = _PARSERS[layout][1]
        try:
            for line in itertools.islice(self.tokens, count):
                index, value = line.split()
                count -= 1
                yield int(index), parse(value)
        except ValueError:
            raise _unexpected(layout, line) from None
        if count:
            raise FormatError(CUT_SHORT)

    def parse(self, token: str) -> tuple[str, Any]:
        kind = token[0]
        try:
            if kind in "ov":
                return kind, int(token[1:])
            if kind in "nsl":
                return "n", float(token[1:])
        except ValueError:
            pass
        raise FormatError(f"expected an expression, found {token[:40]!r}")


def _unexpected(layout: str, text: str) -> FormatError:
    expected = " and ".join(_DESCRIBE[kind] for kind in layout) or "nothing more"
    return FormatError(f"expected {expected}, found {text.strip()[:40]!r}")


class BinarySource(Source):
    def __init__(self, data: bytes) -> None:
        self.data, self.offset, self.size, self.lines = data, 0, len(data), 0
        self.order, self.tokens = "=", iter(self.node, None)

    def where(self) -> str:
        return f"line {self.lines}" if self.lines <= HEADER_LINES else f"byte {self.offset}"

    def header_line(self) -> list[str]:
        end = self.data.find(b"\n", self.offset)
        self.lines += 1
        if end < 0:
            raise FormatError(CUT_SHORT)
        words = self.data[self.offset : end].decode("latin-1").partition("#")[0].split()
        self.offset = end + 1
        if self.lines == 6 and len(words) > 2:  # the writer's arithmetic
            self.order = {"1": "<", "2": ">"}.get(words[2], "=")
        return words

    def key(self) -> str | None:
        self.lines = HEADER_LINES + 1
        if self.offset >= self.size:
            return None
        self.offset += 1
        return chr(self.data[self.offset - 1])

    def fields(self, layout: str) -> Sequence[Any]:
        if layout.endswith("s"):
            *values, length = self.fields(layout[:-1] + "i")
            if not 0 <= length <= self.size - self.offset:
                raise FormatError(CUT_SHORT)
            self.offset += length
            return [*values, self.data[self.offset - length : self.offset].decode("latin-1")]
        try:
            record = struct.unpack_from(self.order + layout, self.data, self.offset)
        except struct.error:
            raise FormatError(CUT_SHORT) from None
        self.offset += struct.calcsize(self.order + layout)
        return record

    def integer(self) -> int:
        return int(self.fields("i")[0])

    def pairs(self, count: int, layout: str) -> Iterator[Sequence[Any]]:
        return map(self.fields, itertools.repeat(layout, count))

    def parse(self, token: tuple[str, Any]) -> tuple[str, Any]:
        return token

    def node(self) -> tuple[str, Any]:
        kind = self.code()
        if kind not in _BINARY_NODES:
            raise FormatError(f"expected an expression, found {kind!r}")
        value = self.fields(_BINARY_NODES[kind])[0]
        return (kind, value) if kind in "ov" else ("n", float(value))


_PARSE: dict[str, Any] = {"i": int, "d": float, "s": str}
_PARSERS = {
    layout: [_PARSE[kind] for kind in layout]
    for layout in ("", "i", "d", "ii", "id", "dd", "iii", "iis")
}
_DESCRIBE = {"i": "an integer", "d": "a number", "s": "a name"}
_BINARY_NODES = {"o": "i", "v": "i", "n": "d", "s": "h", "l": "i"}


def open_source(data: bytes) -> Source:
    return (
        BinarySource(data) if data[:1] == b"b" and data[1:2] != b"\0" else TextSource(decode(data))
    )


def decode(data: bytes) -> str:
    """Text in the encoding that its mark or its zero bytes show, and else UTF-8 or Latin-1."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")
