"""Build the Cython kernels. Everything else is declared in pyproject.toml."""

import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("alm", "_kernels")
CONTROL = Path("modeling", "control")
RUNTIME = CONTROL / "runtime"
PACKAGES = {"alm._kernels": KERNELS, "alm.modeling.control.kernels": CONTROL / "kernels"}


def extension(name: str, folder: Path, sources: list[Path]) -> Extension:
    return Extension(
        name,
        [str(source) for source in sources],
        include_dirs=[numpy.get_include(), str(folder), str(KERNELS)],
        depends=[str(header) for place in (folder, KERNELS) for header in place.rglob("*.h")],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=[] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno"],
    )


extensions = [
    extension(f"{package}.{source.stem}", folder, [source])
    for package, folder in PACKAGES.items()
    for source in sorted(folder.glob("*.pyx"))
]
driver = [RUNTIME / name for name in ("driver.pyx", "portable.c", "avx2.c")]
extensions.append(extension("alm.modeling.control.runtime.driver", RUNTIME, driver))
# One module holds the support code that Cython would otherwise compile into every kernel.
SHARED = "alm._kernels._shared"
extensions.append(Extension(SHARED, [str(KERNELS / "_shared.c")]))
directives = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}

setup(
    ext_modules=cythonize(
        extensions,
        compiler_directives=directives,
        build_dir="build/cython",
        shared_utility_qualified_name=SHARED,
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
