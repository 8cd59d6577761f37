"""The iteration table of a solve, for `tee` and `logfile`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from alm.display import iteration_text
from alm.result import Iteration, Result


class Layout(NamedTuple):
    row: Callable[[Iteration], str] = iteration_text
    ending: Callable[[Result], str] = "\n{}\n".format


class Log:
    """Keeps the text and passes it on. Redirecting `sys.stdout` would mix up threads."""

    def __init__(
        self, layout: Layout, streams: Sequence[Any], callback: Callable[[Iteration], object] | None
    ) -> None:
        self._streams, self._callback, self._parts = streams, callback, list[str]()
        self._layout = layout

    def report(self, row: Iteration) -> object:
        """The solver's callback, which goes on to the user's own."""
        if lines := self._layout.row(row):
            self.write(lines)
        return self._callback and self._callback(row)

    def write(self, lines: str) -> None:
        self._parts.append(lines)
        for stream in self._streams:
            stream.write(lines)
            stream.flush()

    def text(self) -> str:
        return "".join(self._parts)
