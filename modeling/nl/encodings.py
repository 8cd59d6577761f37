"""Text files as editors save them."""

import codecs


def decode(data: bytes) -> str:
    """Text in the encoding that its mark or its zero bytes show, and else UTF-8 or Latin-1."""
    if encoding := _wide_encoding(data):
        return data.decode(encoding, "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def narrowed(data: bytes) -> bytes:
    """With one byte for each ASCII character, and no mark. A binary .nl file stays as it is."""
    return decode(data).encode() if _wide_encoding(data) else data.removeprefix(codecs.BOM_UTF8)


def _wide_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return None
