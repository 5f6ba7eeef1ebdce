"""Compile the Cython modules. The package's metadata is in pyproject.toml.

SKLEARN_CAUCHY_BOUNDSCHECK=1 turns Cython's bounds checks back on.

Compiled modules are kept in build/ under a hash of all that goes into them. Time stamps
would not do: pip builds in a new folder, with a new copy of Cython, at every install.
"""

import gc
import hashlib
import os
import re
import shutil
import sys
from importlib.metadata import version
from multiprocessing import get_start_method
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("SKLEARN_CAUCHY_BOUNDSCHECK", "0") != "0"
BUILD = Path("build", "checked" if CHECKED else "release")
PACKAGE = Path("sklearn_cauchy")
SIMD = PACKAGE / "_kernels" / "simd"
# Cython's memoryview support, compiled once and not into every module.
RUNTIME = "sklearn_cauchy._kernels._cyutility"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "freethreading_compatible": True,
    # These leave out C that private modules have no use for, and shorten the build.
    "auto_pickle": False,
    "binding": False,
    "emit_code_comments": False,
    "optimize.unpack_method_calls": False,
}
# Nor is it worth compiling Cython's short cuts into Python: the loops never call it.
MACROS = [
    ("CYTHON_UNPACK_METHODS", "0"),
    ("CYTHON_USE_DICT_VERSIONS", "0"),
    ("CYTHON_USE_PYLONG_INTERNALS", "0"),
]
# The two -fno flags let loops with sqrt or a comparison be vectorised. They change no
# result and leave the floating-point mode alone.
GNU_FLAGS = [
    "-O1" if CHECKED else "-O3",
    "-g0",
    "-fno-math-errno",
    "-fno-trapping-math",
]


def inputs_of(source, found):
    """Add a source file to `found`, with the declarations and headers that it reads."""
    if source in found or not source.exists():
        return found
    found.add(source)
    text = source.read_text("utf-8")
    for header in re.findall(r'"(\w+\.h)"', text):
        inputs_of(SIMD / header, found)
    inputs_of(source.with_suffix(".pxd"), found)
    for dots, module, names in re.findall(r"from (\.+)(\S*) cimport (.*)", text):
        path = source.parents[len(dots) - 1].joinpath(*module.split("."))
        parts = [path / name for name in re.findall(r"\w+", names)]
        for part in parts if path.is_dir() else [path]:
            inputs_of(part.with_suffix(".pxd"), found)
    return found


class BuildExt(build_ext):
    # An editable install looks up a command's options under this name.
    command_name = "build_ext"

    def build_extensions(self):
        self.force = True
        self.kept = {e.name: self.kept_path(e) for e in self.extensions}
        stale = {e.name: e for e in self.extensions if not self.kept[e.name].exists()}
        gc.set_threshold(200_000)  # Cython otherwise spends a fifth of its time there
        for translated in cythonize(
            list(stale.values()),
            force=True,
            # Workers that are spawned and not forked would run this file again.
            nthreads=os.cpu_count() if get_start_method() == "fork" else 0,
            build_dir=os.fspath(BUILD / "cython"),
            shared_utility_qualified_name=RUNTIME,
            compiler_directives=DIRECTIVES,
        ):
            extension = stale[translated.name]
            extension.sources = translated.sources
            extension.define_macros = MACROS
            if self.compiler.compiler_type != "msvc":
                extension.extra_compile_args = GNU_FLAGS
        # With the largest first, no core is left waiting for one at the end.
        sizes = {name: os.path.getsize(e.sources[0]) for name, e in stale.items()}
        self.extensions.sort(key=lambda e: -sizes.get(e.name, 0))
        super().build_extensions()

    def build_extension(self, extension):
        kept = self.kept[extension.name]
        target = Path(self.get_ext_fullpath(extension.name))
        if kept.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(kept, target)
            return
        super().build_extension(extension)
        shutil.rmtree(kept.parent, ignore_errors=True)
        kept.parent.mkdir(parents=True)
        # An interrupted copy must not pass for a finished one.
        Path(shutil.copy(target, kept.with_suffix(".part"))).replace(kept)

    def kept_path(self, extension):
        tools = [sys.version, version("Cython"), self.plat_name]
        commands = [getattr(self.compiler, c, 0) for c in ["compiler_so", "linker_so"]]
        digest = hashlib.sha256(repr([tools, commands]).encode())
        for path in sorted(inputs_of(Path(extension.sources[0]), {Path("setup.py")})):
            digest.update(path.read_bytes())
        name = Path(self.get_ext_filename(extension.name)).name
        return BUILD / "compiled" / extension.name / name / digest.hexdigest()[:16]


extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[SIMD.as_posix()],
    )
    for source in sorted(PACKAGE.rglob("*.pyx"))
]
extensions.append(Extension(RUNTIME, [RUNTIME.replace(".", "/") + ".c"]))

setup(
    cmdclass={"build_ext": BuildExt},
    options={
        "build": {"build_base": os.fspath(BUILD)},
        "build_ext": {"parallel": os.cpu_count()},
    },
    ext_modules=extensions,
)
