"""The one pool of workers: chunks of a job go out through joblib, results come back."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

from ._kernels.interrupt import worker

Chunk = TypeVar("Chunk")
Answer = TypeVar("Answer")


def map_chunks(
    function: Callable[[Chunk], Answer],
    chunks: Iterable[Chunk],
    n_chunks: int,
    *,
    n_jobs: int | None = None,
    verbose: int = 0,
    label: str = "",
) -> Iterator[Answer]:
    """Yield ``function(chunk)`` in order, holding only a few chunks at a time.

    Both must pickle for a backend that leaves the process. The caller cuts the chunks
    without regard to ``n_jobs``, so that results cannot depend on it.
    """
    nested = getattr(worker, "cancelled", None) is not None
    if n_chunks < 2 or nested or effective_n_jobs(n_jobs) == 1:
        answers: Iterator[Answer] = map(function, chunks)
    else:
        answers = _in_parallel(function, chunks, n_jobs)
    return _with_progress(answers, n_chunks, label) if verbose else answers


def split_range(length: int, step: int) -> list[slice]:
    """Slices of ``step`` items that cover ``range(length)``."""
    return [slice(i, min(i + step, length)) for i in range(0, length, step)]


class _Cancellation(threading.Event):
    """An event that another process receives as a new one."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()


def _in_parallel(
    function: Callable[[Chunk], Answer], chunks: Iterable[Chunk], n_jobs: int | None
) -> Iterator[Answer]:
    cancelled = _Cancellation()
    try:
        pool = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
    except ValueError:  # the user has chosen a backend that cannot stream its results
        pool = Parallel(n_jobs=n_jobs)
    with _single_threaded_blas():
        answers = pool(delayed(_work)(function, chunk, cancelled) for chunk in chunks)
        try:
            yield from answers
        finally:
            cancelled.set()


def _work(
    function: Callable[[Chunk], Answer], chunk: Chunk, cancelled: _Cancellation
) -> Answer:
    worker.cancelled = cancelled
    try:
        return function(chunk)
    finally:
        worker.cancelled = None


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@contextmanager
def _single_threaded_blas() -> Iterator[None]:
    # The limit is the whole process's, and jobs may end in any order. On a stack, the
    # last job to end is the one that restores what the first one found.
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


def _with_progress(
    answers: Iterator[Answer], total: int, label: str
) -> Iterator[Answer]:
    try:
        from tqdm.auto import tqdm
    except ImportError:
        warnings.warn(
            "verbose shows no progress bar because tqdm is not installed.", stacklevel=2
        )
        return answers
    return iter(tqdm(answers, total=total, desc=label, unit="chunk"))
