"""External functions from shared libraries with AMPL's interface."""

import ctypes as ct
import difflib
import functools
import os
import struct
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from alm.modeling.external.calls import Evaluator
from alm.modeling.external.exports import FUNCTION, Arguments, Services

DEFAULT_LIBRARY = "amplfunc.dll"  # on every system
_TAKES_STRINGS, _IS_NOT_NUMERIC = 1, 2  # bits of a function's type
# Minus zero fills the derivatives before a call. It does no harm to a function that adds to them,
# and shows one that leaves them alone.
_UNTOUCHED = struct.pack("d", -0.0)

_LOCK = threading.RLock()  # many libraries keep caches, and are not safe for threads


class LibraryError(Exception):
    """A function has set its error message."""


@dataclass(frozen=True)
class LibraryFunction:
    """A pickled copy loads the library again."""

    path: str
    name: str

    def check(self, others: Sequence[Any]) -> None:
        known = _library(self.path).functions
        if self.name not in known:
            raise ValueError(f"{self.path} has no function {self.name}{_hint(self.name, known)}")
        _, kind, count, _ = known[self.name]
        what = f"the external function {self.name}"
        if len(others) != count if count >= 0 else len(others) < -1 - count:
            expected = count if count >= 0 else f"at least {-1 - count}"
            raise ValueError(f"{what} takes {expected} arguments, not {len(others)}")
        if kind & _IS_NOT_NUMERIC:
            raise ValueError(f"{what} is of a kind that only AMPL itself can call")
        for item in filter(None, others):
            if not (kind & _TAKES_STRINGS and isinstance(item.value, str | bytes)):
                raise ValueError(f"{what} cannot take the argument {item.value!r:.40}")

    def bind(self, others: Sequence[Any], fixed: list[bool]) -> Evaluator:
        return _Bound(_library(self.path), self.name, others, fixed)


class _Bound:
    def __init__(
        self, library: Services, name: str, others: Sequence[Any], fixed: list[bool]
    ) -> None:
        address, _, _, info = library.functions[name]
        places, strings, count = [], list[bytes](), len(fixed)
        for k, item in enumerate(others):
            if item is not None:
                strings.append(item.value.encode() if isinstance(item.value, str) else item.value)
            places.append(k - len(strings) if item is None else -len(strings))
        self.library, self.function = library, FUNCTION(address)
        self.numbers: Any = (ct.c_double * count)()
        self.results = [(ct.c_double * size)() for size in (count, count * (count + 1) // 2)]
        self.blanks = [_UNTOUCHED * len(result) for result in self.results]
        shared = {
            **{"n": len(others), "nr": count, "nin": len(others), "nsin": len(strings)},
            **{"at": (ct.c_int * len(places))(*places), "ra": self.numbers, "funcinfo": info},
            "sa": (ct.c_char_p * len(strings))(*strings),
            "dig": bytes(fixed) if any(fixed) else None,
            **dict.fromkeys(("AE", "TMI"), ct.addressof(library.exports)),
        }
        self.requests = [
            Arguments(**shared, **dict(zip(("derivs", "hes"), self.results[:order], strict=False)))
            for order in range(3)
        ]

    def __call__(self, numbers: list[float], order: int) -> Any:
        request = self.requests[order]
        self.numbers[:], request.Errmsg = numbers, None
        for result, blank in zip(self.results[:order], self.blanks, strict=False):
            ct.memmove(result, blank, len(blank))
        with _LOCK:
            value = self.function(request)
            message = request.Errmsg  # it may lie in the scratch memory
            self.library.scratch.clear()
        # A message that starts with ' is about first derivatives, and with " about second ones.
        if message is not None and message[:1] not in (b"'", b'"'):
            raise LibraryError(message.decode(errors="replace"))
        if order == 0:
            return value
        result = self.results[order - 1]
        is_refused = message is not None and (order == 2 or message[:1] == b"'")
        return None if is_refused or bytes(result) == self.blanks[order - 1] else result[:]


def find_function(name: str) -> LibraryFunction:
    """In the libraries that AMPLFUNC names, one a line, or else in amplfunc.dll."""
    listed = os.environ.get("AMPLFUNC") or os.environ.get("ampl_funclibs") or ""  # noqa: SIM112
    paths = [line.strip().strip('"') for line in listed.splitlines() if line.strip()]
    if not paths and not os.path.isfile(DEFAULT_LIBRARY):
        raise ValueError(f"the external function {name} needs a library: set AMPLFUNC to its path")
    known, failures = list[str](), []
    for path in paths or [DEFAULT_LIBRARY]:
        path = os.path.abspath(path) if os.path.exists(path) else path
        try:
            known += _library(path).functions
        except ValueError as error:  # another library may have the function
            failures.append(f"; {error}")
        if name in known:
            return LibraryFunction(path, name)
    causes = "".join(failures) + _hint(name, known)
    raise ValueError(f"no library in AMPLFUNC has the external function {name}{causes}")


def _hint(name: str, known: Any) -> str:
    return "".join(f"; did you mean {near}?" for near in difflib.get_close_matches(name, known, 1))


def _library(path: str) -> Services:
    with _LOCK:
        return _loaded(path)


@functools.cache
def _loaded(path: str) -> Services:
    try:
        register = ct.CDLL(path).funcadd_ASL
    except OSError as error:
        raise ValueError(f"the library {path} cannot be loaded: {error}") from None
    except AttributeError:
        raise ValueError(f"{path} is no library of AMPL functions: it lacks funcadd_ASL") from None
    services = Services()
    register.restype = None
    register(ct.byref(services.exports))
    return services
