"""Compile generated C with the system's compiler, through the cache."""

import ctypes
import functools
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import casadi as ca

from alm.modeling.compile import cache

# Generated code is straight-line arithmetic: higher levels take far longer and gain little.
FLAGS = ("-O1", "-fno-math-errno")
WINDOWS = sys.platform == "win32"
POSIX_FLAGS = () if WINDOWS else ("-fPIC", "-lm")


class CompilerError(Exception):
    """There is no compiler, or it failed."""


def compile_function(function: Any, flags: Sequence[str] = FLAGS) -> Any:
    """A compiled CasADi function. If that fails: a warning, and the function as it is."""
    try:
        generator = ca.CodeGenerator("model.c")
        generator.add(function)
        load = functools.partial(ca.external, function.name())
        return _from_source(generator.dump(), flags, load)
    except (CompilerError, RuntimeError, OSError) as error:
        cause = str(error).strip().rpartition("\n")[-1]
        warnings.warn(f"compile=True has no effect: {cause}", RuntimeWarning, stacklevel=2)
        return function


def compile_library(source: str, flags: Sequence[str]) -> ctypes.CDLL:
    """A library of the source. Raises `CompilerError` if it cannot be built."""
    library: ctypes.CDLL = _from_source(source, flags, ctypes.CDLL)
    return library


def _from_source(source: str, flags: Sequence[str], load: Callable[[str], Any]) -> Any:
    """What `load` makes of a library of the source, from the cache if it is there."""
    compiler = _compiler()
    native = ["-march=native"] if platform.machine() in ("x86_64", "AMD64") else []
    command = [*compiler, *flags, *native, "-shared"]
    key = cache.key(source, *command, _version(compiler), _processor())
    if (loaded := _from_cache(load, cache.find(key, ".so"))) is not None:
        return loaded
    with tempfile.TemporaryDirectory(prefix="alm-", ignore_cleanup_errors=True) as folder:
        library = Path(folder, f"{key}.so")
        Path(folder, "model.c").write_text(source, encoding="utf-8")
        arguments = [*command, "model.c", "-o", library.name, *POSIX_FLAGS]
        done = _run(arguments, folder)
        if done.returncode != 0 or not library.exists():
            raise CompilerError(f"{compiler[0]} failed: {' '.join(done.stderr.split())[:300]}")
        loaded = _from_cache(load, cache.store(key, library))
        return load(str(library)) if loaded is None else loaded


def _from_cache(load: Callable[[str], Any], path: Path | None) -> Any:
    """None also if the entry was cleared just now, or its file system does not run programs."""
    try:
        return None if path is None else load(str(path))
    except (RuntimeError, OSError):
        return None


def _compiler() -> tuple[str, ...]:
    """The words of $CC, with the program as an absolute path."""
    chosen = os.environ.get("CC") or next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")
    words = chosen.replace("\\", "\\\\") if WINDOWS else chosen  # there a backslash escapes nothing
    try:
        program, *arguments = [chosen] if shutil.which(chosen) else shlex.split(words)
    except ValueError:
        raise CompilerError(f"CC={chosen!r} is not a command") from None
    if (path := shutil.which(program)) is None:
        raise CompilerError(f"there is no C compiler {program!r}; install one, or set CC")
    return os.path.abspath(path), *arguments


def _run(arguments: Sequence[str], folder: str | None = None) -> "subprocess.CompletedProcess[str]":
    try:
        return subprocess.run(
            arguments, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, errors="replace"
        )
    except OSError as error:
        raise CompilerError(f"{arguments[0]} cannot be run: {error.strerror}") from None


@functools.cache
def _version(compiler: tuple[str, ...]) -> str:
    return _run([*compiler, "--version"]).stdout


@functools.cache
def _processor() -> str:
    """What -march=native depends on. A home folder may be shared by unlike machines."""
    description = [sys.platform, platform.machine()]
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as lines:
            wanted = ("model name", "flags", "Features", "CPU part")
            description += sorted({line for line in lines if line.startswith(wanted)})
    except OSError:
        description += [platform.processor(), platform.node()]
    return "".join(description)
