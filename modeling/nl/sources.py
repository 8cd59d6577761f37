"""The items of an .nl file, read from its text or its binary form."""

import codecs
import struct
from abc import ABC, abstractmethod
from typing import Any

HEADER_LINES = 10


class FormatError(Exception):
    """The file is damaged, or uses something that is not supported."""


class Source(ABC):
    size: int  # no count in the file can be larger

    @abstractmethod
    def where(self) -> str:
        """The position of the last item read."""

    @abstractmethod
    def header_line(self) -> list[str]: ...

    @abstractmethod
    def key(self) -> str | None:
        """The letter that starts the next segment, or None at the end of the file."""

    @abstractmethod
    def fields(self, layout: str) -> list[Any]:
        """The rest of a record: an i for each integer, d for a number and s for a name."""

    @abstractmethod
    def record(self, layout: str) -> list[Any]:
        """The fields of a record that has no key."""

    @abstractmethod
    def node(self) -> tuple[str, Any]:
        """The next item of an expression: ("n", number), ("v", index) or ("o", operation)."""

    def code(self) -> str:
        """The digit that starts a record of bounds."""
        if (code := self.key()) is None:
            raise FormatError("the file ends too early")
        return code


class TextSource(Source):
    def __init__(self, text: str) -> None:
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        self.lines, self.count, self.size = text.rstrip("\x1a").split("\n"), 0, len(text)
        self.rest = ""

    def where(self) -> str:
        return f"line {max(min(self.count, len(self.lines)), 1)}"

    def line(self) -> str:
        """The next line with content, less its comment."""
        while True:
            if self.count == len(self.lines):
                raise FormatError("the file ends too early")
            line = self.lines[self.count]
            self.count += 1
            if line := (line.partition("#")[0] if "#" in line else line).strip():
                return line

    def header_line(self) -> list[str]:
        return self.line().split()

    def key(self) -> str | None:
        try:
            line = self.line()
        except FormatError:
            return None
        self.rest = line[1:]
        return line[0]

    def fields(self, layout: str) -> list[Any]:
        words = self.rest.split()
        try:
            if len(words) == len(layout):
                return [_PARSE[kind](word) for kind, word in zip(layout, words, strict=False)]
        except ValueError:
            pass
        expected = " and ".join(_DESCRIBE[kind] for kind in layout) or "nothing more"
        raise FormatError(f"expected {expected}, found {self.rest.strip()[:40]!r}")

    def record(self, layout: str) -> list[Any]:
        self.rest = self.line()
        return self.fields(layout)

    def node(self) -> tuple[str, Any]:
        line = self.line()
        kind = line[0]
        try:
            if kind == "o" or kind == "v":
                return kind, int(line[1:])
            if kind in "nsl":
                return "n", float(line[1:])
        except ValueError:
            pass
        raise FormatError(f"expected an expression, found {line[:40]!r}")


class BinarySource(Source):
    def __init__(self, data: bytes) -> None:
        self.data, self.offset, self.size, self.lines = data, 0, len(data), 0
        self.order = "="

    def where(self) -> str:
        return f"line {self.lines}" if self.lines <= HEADER_LINES else f"byte {self.offset}"

    def header_line(self) -> list[str]:
        end = self.data.find(b"\n", self.offset)
        self.lines += 1
        if end < 0:
            raise FormatError("the file ends too early")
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

    def fields(self, layout: str) -> list[Any]:
        if layout.endswith("s"):
            *values, length = self.fields(layout[:-1] + "i")
            if not 0 <= length <= self.size - self.offset:
                raise FormatError("the file ends too early")
            self.offset += length
            return [*values, self.data[self.offset - length : self.offset].decode("latin-1")]
        try:
            values = list(struct.unpack_from(self.order + layout, self.data, self.offset))
        except struct.error:
            raise FormatError("the file ends too early") from None
        self.offset += struct.calcsize(self.order + layout)
        return values

    record = fields

    def node(self) -> tuple[str, Any]:
        kind = self.code()
        if kind not in _BINARY_NODES:
            raise FormatError(f"expected an expression, found {kind!r}")
        value = self.fields(_BINARY_NODES[kind])[0]
        return (kind, value) if kind in "ov" else ("n", float(value))


_PARSE: dict[str, Any] = {"i": int, "d": float, "s": str}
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
