"""The two C structures by which a solver and a library of AMPL functions talk (funcadd.h)."""

import ctypes as ct
import sys
from typing import Any

DATE = 20160307  # of the interface: libraries read it to know which fields exist

_ADDRESS, _INTS, _REALS = ct.c_void_p, ct.POINTER(ct.c_int), ct.POINTER(ct.c_double)


class Arguments(ct.Structure):
    _fields_ = (
        *(("n", ct.c_int), ("nr", ct.c_int), ("at", _INTS), ("ra", _REALS)),
        *(("sa", ct.POINTER(ct.c_char_p)), ("derivs", _REALS), ("hes", _REALS)),
        *(("dig", ct.c_char_p), ("funcinfo", _ADDRESS), ("AE", _ADDRESS), ("f", _ADDRESS)),
        *(("tva", _ADDRESS), ("Errmsg", ct.c_char_p), ("TMI", _ADDRESS), ("Private", _ADDRESS)),
        *((name, ct.c_int) for name in ("nin", "nout", "nsin", "nsout")),
    )


_EXPORTS = """
    StdErr Addfunc ASLdate FprintF PrintF SprintF VfprintF VsprintF Strtod Crypto asl AtExit AtReset
    Tempmem Add_table_handler Private Qsortv StdIn StdOut Clearerr Fclose Fdopen Feof Ferror Fflush
    Fgetc Fgets Fileno Fopen Fputc Fputs Fread Freopen Fscanf Fseek Ftell Fwrite Pclose Perror Popen
    Puts Rewind Scanf Setbuf Setvbuf Sscanf Tempnam Tmpfile Tmpnam Ungetc AI Getenv Breakfunc
    Breakarg SnprintF VsnprintF Addrand Addrandinit
"""


class Exports(ct.Structure):
    _fields_ = tuple(
        (name, ct.c_long if name == "ASLdate" else _ADDRESS) for name in _EXPORTS.split()
    )


FUNCTION = ct.CFUNCTYPE(ct.c_double, ct.POINTER(Arguments))
_ADD = ct.CFUNCTYPE(None, ct.c_char_p, _ADDRESS, ct.c_int, ct.c_int, _ADDRESS, _ADDRESS)
_SEED = ct.CFUNCTYPE(None, _ADDRESS, ct.c_ulong)
_COMPARE = ct.CFUNCTYPE(ct.c_int, _ADDRESS, _ADDRESS, _ADDRESS)


class Services:
    """What a library may ask of its solver: C's input and output, and a few functions of AMPL's."""

    def __init__(self) -> None:
        self.functions: dict[
            str, tuple[int, int, int, int | None]
        ] = {}  # address, type, count, info
        self.scratch: list[Any] = []  # memory that lasts for one call
        self.exports, self._c = Exports(ASLdate=DATE), _c_library()
        for name in _EXPORTS.split():
            found = getattr(self._c, name.lower(), None) or getattr(
                self._c, f"_{name.lower()}", None
            )
            if found and not name.startswith(("Std", "At", "AI")):
                setattr(self.exports, name, ct.cast(found, _ADDRESS))
        self._c.fdopen = getattr(self._c, "fdopen", None) or self._c._fdopen
        self._c.fdopen.restype = _ADDRESS
        for number, name in enumerate(("StdIn", "StdOut", "StdErr")):
            if stream := self._c.fdopen(number, b"w" if number else b"r"):
                self._c.setbuf(_ADDRESS(stream), None)
            setattr(self.exports, name, stream)
        ignore = ct.CFUNCTYPE(None)(lambda: None)  # a library stays loaded, and reads no tables
        self._callbacks = {
            **dict.fromkeys(("AtExit", "AtReset", "Add_table_handler", "Addrand"), ignore),
            "Addfunc": _ADD(self._add),
            "Tempmem": ct.CFUNCTYPE(_ADDRESS, _ADDRESS, ct.c_size_t)(self._allocate),
            "Addrandinit": ct.CFUNCTYPE(None, _ADDRESS, _SEED, _ADDRESS)(_set_seed),
            "Qsortv": ct.CFUNCTYPE(None, _ADDRESS, ct.c_size_t, ct.c_size_t, _COMPARE, _ADDRESS)(
                self._sort
            ),
        }
        for name, callback in self._callbacks.items():
            setattr(self.exports, name, ct.cast(callback, _ADDRESS))

    def _add(self, name: bytes, address: int, kind: int, count: int, info: Any, _: int) -> None:
        self.functions.setdefault(name.decode("latin-1"), (address, kind, count, info))

    def _allocate(self, _: int, size: int) -> int:
        self.scratch.append((ct.c_longdouble * (size // ct.sizeof(ct.c_longdouble) + 1))())
        return ct.addressof(self.scratch[-1])

    def _sort(self, items: int, count: int, size: int, compare: Any, context: int) -> None:
        plain = ct.CFUNCTYPE(ct.c_int, _ADDRESS, _ADDRESS)(lambda a, b: compare(a, b, context))
        self._c.qsort(_ADDRESS(items), ct.c_size_t(count), ct.c_size_t(size), plain)


def _set_seed(_: int, set_seed: Any, context: int) -> None:
    set_seed(context, 1)


def _c_library() -> Any:
    return ct.CDLL("msvcrt" if sys.platform == "win32" else None)
