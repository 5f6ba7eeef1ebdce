"""What to paste into a bug report."""

from __future__ import annotations

import platform
from importlib.metadata import version

from threadpoolctl import threadpool_info

from ._kernels import cpu
from ._version import __version__


def show_versions() -> None:
    """Print the versions in use, the BLAS, and the vector instructions of the kernels.

    The environment variable ``SKLEARN_CAUCHY_SIMD``, set to ``baseline`` or ``avx2``
    before the import, caps those instructions.

    See Also
    --------
    sklearn.show_versions : The same for scikit-learn.

    Examples
    --------
    >>> from sklearn_cauchy import show_versions
    >>> show_versions()  # doctest: +ELLIPSIS
    sklearn_cauchy: ...
    vector instructions: ...
    """
    print(f"sklearn_cauchy: {__version__}")
    print(f"vector instructions: {cpu.active_variant()}")
    print(f"python: {platform.python_version()} on {platform.platform()}")
    for package in (
        "scikit-learn",
        "numpy",
        "scipy",
        "joblib",
        "threadpoolctl",
        "narwhals",
    ):
        print(f"{package}: {version(package)}")
    for pool in threadpool_info():
        if pool["user_api"] == "blas":
            kind = f"{pool['internal_api']} {pool['version']} {pool.get('architecture', '')}"
            print(f"BLAS: {kind.strip()}, {pool['num_threads']} threads")
