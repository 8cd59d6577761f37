"""Compile generated C with the system's compiler, through the cache."""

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
from typing import Any, TypeVar

import casadi as ca

from alm.modeling import cache

T = TypeVar("T")

# Generated code is straight-line arithmetic: higher levels take far longer and gain little.
FLAGS = ("-O1", "-fno-math-errno")


class CompilerError(Exception):
    """There is no compiler, or it failed."""


def compile_function(function: Any) -> Any:
    """A compiled CasADi function. If that fails: a warning, and the function as it is."""
    try:
        generator = ca.CodeGenerator("model.c")
        generator.add(function)
        return load_library(generator.dump(), lambda path: ca.external(function.name(), str(path)))
    except (CompilerError, RuntimeError) as error:
        warn_uncompiled(error)
        return function


def warn_uncompiled(error: Exception) -> None:
    cause = str(error).strip().splitlines()[-1]
    warnings.warn(f"compile=True has no effect: {cause}", RuntimeWarning, stacklevel=3)


def load_library(source: str, load: Callable[[Path], T], flags: Sequence[str] = FLAGS) -> T:
    """Call `load` on a shared library of this source, from the cache if it is there."""
    compiler = shlex.split(os.environ.get("CC") or "cc")
    native = ["-march=native"] if platform.machine() in ("x86_64", "AMD64") else []
    command = [*compiler, *flags, *native, "-shared", "-fPIC"]
    key = cache.key(source, *command, _version(tuple(compiler)), _processor())
    if (found := cache.find(key)) is not None:
        return load(found)
    with tempfile.TemporaryDirectory(prefix="alm-", ignore_cleanup_errors=True) as folder:
        library = Path(folder, f"{key}.so")
        Path(folder, "model.c").write_text(source, encoding="utf-8")
        arguments = [*command, "model.c", "-o", library.name, "-lm"]
        done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            raise CompilerError(f"{compiler[0]} failed: {' '.join(done.stderr.split())[:300]}")
        return load(cache.store(key, library) or library)


def _version(compiler: tuple[str, ...]) -> str:
    if (path := shutil.which(compiler[0])) is None:
        raise CompilerError(f"there is no C compiler {compiler[0]!r}; install one, or set CC")
    return _version_of((path, *compiler[1:]))


@functools.cache
def _version_of(compiler: tuple[str, ...]) -> str:
    done = subprocess.run([*compiler, "--version"], capture_output=True, text=True, check=False)
    return done.stdout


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
