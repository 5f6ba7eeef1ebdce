"""Holds BLAS to one thread while the pool's workers use the cores."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import ClassVar

from threadpoolctl import ThreadpoolController


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class BlasLimit:
    """One job's claim on a limit that is the whole process's.

    Only the thread that set a limit may lift it, and a second limit would take the
    first for the state to restore. So one job at a time holds it, and when that job
    ends, another takes over at its next ``claim``.
    """

    _lock = threading.Lock()
    _holder: ClassVar[BlasLimit | None] = None

    def __init__(self) -> None:
        self._limit = ExitStack()

    def claim(self) -> None:
        with self._lock:
            if BlasLimit._holder is None:
                self._limit.enter_context(_blas().limit(limits=1))
                BlasLimit._holder = self

    def release(self) -> None:
        with self._lock:
            if BlasLimit._holder is self:
                BlasLimit._holder = None
                self._limit.close()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    limit = BlasLimit()
    try:
        limit.claim()
        yield
    finally:
        limit.release()
