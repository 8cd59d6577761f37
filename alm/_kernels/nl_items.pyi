from typing import Any

class FormatError(Exception): ...

class Source:
    size: int  # no count in the file can be larger
    def __init__(self, data: bytes) -> None: ...
    def where(self) -> str:
        """The position of the last item read."""
    def header_line(self) -> list[str]: ...
    def named(self, integers: int) -> list[Any]:
        """The rest of a record: this many integers, and a name."""
