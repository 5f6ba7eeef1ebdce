"""Compile the Cython modules. The package's metadata is in pyproject.toml.

SKLEARN_CAUCHY_BOUNDSCHECK=1 turns Cython's bounds checks back on.
"""

import os
from multiprocessing import get_start_method
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("SKLEARN_CAUCHY_BOUNDSCHECK", "0") != "0"
FLAVOUR = "checked" if CHECKED else "release"
PACKAGE = Path("sklearn_cauchy")
SIMD = PACKAGE / "_kernels" / "simd"
# Cython's memoryview support, compiled once and not into every module.
RUNTIME = "sklearn_cauchy._kernels._cyutility"
# The two -fno flags let loops with sqrt or a comparison be vectorised. They change no
# result and leave the floating-point mode alone.
GNU_FLAGS = [
    "-O1" if CHECKED else "-O3",
    "-g0",
    "-fno-math-errno",
    "-fno-trapping-math",
]


class BuildExt(build_ext):
    def build_extensions(self):
        if self.compiler.compiler_type != "msvc":
            for extension in self.extensions:
                extension.extra_compile_args = GNU_FLAGS
        super().build_extensions()


extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[SIMD.as_posix()],
        depends=[header.as_posix() for header in sorted(SIMD.glob("*.h"))],
    )
    for source in sorted(PACKAGE.rglob("*.pyx"))
]
extensions.append(Extension(RUNTIME, [RUNTIME.replace(".", "/") + ".c"]))

setup(
    cmdclass={"build_ext": BuildExt},
    options={
        "build": {"build_base": f"build/{FLAVOUR}"},
        "build_ext": {"parallel": os.cpu_count()},
    },
    ext_modules=cythonize(
        extensions,
        # Workers that are spawned and not forked would run this file again.
        nthreads=os.cpu_count() if get_start_method() == "fork" else 0,
        build_dir=f"build/{FLAVOUR}/cython",
        shared_utility_qualified_name=RUNTIME,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
)
