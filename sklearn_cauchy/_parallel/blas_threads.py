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


def repays_blas_threads(X: Matrix) -> bool:
    return bool(math.prod(X.shape) * min(X.shape) > SMALL_GRAM)


class one_blas_thread:
    """A limit is the process's under some libraries, and the thread's under OpenMP and MKL.

    Each thread therefore lowers the libraries that it sees above one, and restores only
    those. It never takes another thread's limit for the state to go back to. The libraries
    are set one by one, since threadpoolctl's own context takes as long as a small fit.
    """

    def __init__(self, unless: bool = False) -> None:
        self.libraries = [] if unless else _blas().lib_controllers

    def __enter__(self) -> None:
        with _lock:
            counts = [(each, each.get_num_threads()) for each in self.libraries]
            self.lowered = [pair for pair in counts if pair[1] not in (1, None)]
            for library, _ in self.lowered:
                library.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        with _lock:
            for library, count in self.lowered:
                library.set_num_threads(count)
