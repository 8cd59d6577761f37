"""`generate_dependencies`, and `nlpsol` of the library that a script compiles from its file.

The file holds the serialised problem. Loading it compiles what the solver turns out to need.
"""

import ctypes
import os
import textwrap
from pathlib import Path
from typing import Any

import casadi as ca

from alm.interfaces.output.files import write_whole

_SYMBOL = "alm_serialised_nlp"


def write_source(path: str, nlp: Any) -> str:
    """Like CasADi, it adds a missing ending and returns the name."""
    path = path if path.endswith((".c", ".cpp")) else f"{path}.c"
    # CasADi serialises to letters, and compilers limit the length of a literal.
    parts = "".join(f'    "{part}",\n' for part in textwrap.wrap(nlp.serialize(), 4000))
    linkage = '#ifdef __cplusplus\nextern "C"\n#endif\n#ifdef _WIN32\n__declspec(dllexport)\n#endif'
    write_whole(
        path,
        f"static const char *parts[] = {{\n{parts}    0\n}};\n{linkage}\n"
        f"const char *{_SYMBOL}(int i) {{ return parts[i]; }}\n",
    )
    return path


def read_library(path: str | os.PathLike[str]) -> Any:
    try:
        part = getattr(ctypes.CDLL(str(Path(path).absolute())), _SYMBOL)
    except (OSError, AttributeError):
        raise ValueError(
            f"{path} is not a library compiled from the generate_dependencies of an alm solver. "
            "Generate and compile it again, or pass the problem itself with the option jit"
        ) from None
    part.restype, parts = ctypes.c_char_p, list[bytes]()
    while (text := part(len(parts))) is not None:
        parts.append(text)
    return ca.Function.deserialize(b"".join(parts).decode())
