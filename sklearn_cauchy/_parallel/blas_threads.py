"""Holds BLAS to one thread, which frees the cores for workers and fixes the order of sums."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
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


@contextmanager
def one_blas_thread(unless: bool = False) -> Iterator[None]:
    """A limit is the process's under some libraries, and the thread's under OpenMP and MKL.

    Each thread therefore lowers the libraries that it sees above one, and restores only
    those. It never takes another thread's limit for the state to go back to.
    """
    with _lock:
        limit, libraries = ExitStack(), [] if unless else _blas().lib_controllers
        if paths := [each.filepath for each in libraries if each.num_threads != 1]:
            limit.enter_context(_blas().select(filepath=paths).limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit.close()
