"""Holds BLAS to one thread, which frees the cores for workers and fixes the order of sums."""

from __future__ import annotations

import math
import threading
from functools import cache

from threadpoolctl import ThreadpoolController

from .._typing import Matrix

# While a Gram matrix takes at most this many multiplications, threads of BLAS gain less than
# they cost by spinning on the cores that workers need next.
SMALL_GRAM = 2**31

_lock = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _some_blas(*paths: str) -> ThreadpoolController:
    return _blas().select(filepath=list(paths))


def repays_blas_threads(X: Matrix) -> bool:
    return bool(math.prod(X.shape) * min(X.shape) > SMALL_GRAM)


class one_blas_thread:
    """A limit is the process's under some libraries, and the thread's under OpenMP and MKL.

    Each thread therefore lowers the libraries that it sees above one, and restores only
    those. It never takes another thread's limit for the state to go back to.
    """

    def __init__(self, unless: bool = False) -> None:
        self.libraries = [] if unless else _blas().lib_controllers

    def __enter__(self) -> None:
        with _lock:
            paths = [each.filepath for each in self.libraries if each.num_threads != 1]
            self.limit = (
                _some_blas(*paths).limit(limits=1).__enter__() if paths else None
            )

    def __exit__(self, *error: object) -> None:
        if self.limit is not None:
            with _lock:
                self.limit.__exit__(*error)
