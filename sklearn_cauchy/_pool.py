"""The one pool of workers: chunks of a job go out through joblib, results come back."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from inspect import GEN_CLOSED, getgeneratorstate
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from ._blas_threads import BlasLimit
from ._kernels.interrupt import worker
from ._shipping import call_packed, pack

Chunk = TypeVar("Chunk")
Answer = TypeVar("Answer")


@contextmanager
def map_chunks(
    function: Callable[[Chunk], Answer],
    chunks: Iterable[Chunk],
    n_chunks: int,
    *,
    n_jobs: int | None = None,
    verbose: int = 0,
    label: str = "",
) -> Iterator[Iterator[Answer]]:
    """A context that gives ``function(chunk)`` in order, with few chunks held at a time.

    Leaving it, by an error too, stops the workers. Function and chunks must pickle for a
    backend that leaves the process. The caller cuts the chunks without regard to
    ``n_jobs``, so that results cannot depend on it.
    """
    nested = getattr(worker, "cancelled", None) is not None
    # Once threads are preferred, joblib no longer takes n_jobs=None from its context.
    n_workers = 1 if n_chunks < 2 or nested else effective_n_jobs(n_jobs)
    if n_workers == 1:
        answers = (function(chunk) for chunk in chunks)
    else:
        answers = _in_parallel(function, chunks, n_workers)
    with closing(answers):
        yield _with_progress(answers, n_chunks, label) if verbose else answers


def split_range(length: int, step: int) -> list[slice]:
    """Slices of ``step`` items that cover ``range(length)``."""
    return [slice(i, min(i + step, length)) for i in range(0, length, step)]


class _Cancellation(threading.Event):
    """An event that another process receives as a new one."""

    cause: BaseException | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()


def _in_parallel(
    function: Callable[[Chunk], Answer], chunks: Iterable[Chunk], n_jobs: int
) -> Generator[Answer, None, None]:
    cancelled, blas_limit = _Cancellation(), BlasLimit()
    try:
        pool = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
    except ValueError:  # the user has chosen a backend that cannot stream its results
        pool = Parallel(n_jobs=n_jobs)
    backend, _ = get_active_backend(prefer="threads")
    call: tuple[Any, ...] = (function,)
    if not getattr(backend, "supports_sharedmem", False):
        call = (call_packed, *pack(function, backend))
    answers = None
    try:
        blas_limit.claim()
        answers = pool(delayed(_work)(cancelled, *call, chunk) for chunk in chunks)
        for answer in answers:
            yield answer
            blas_limit.claim()
    except InterruptedError as error:
        # A worker that was stopped may report before the one whose error stopped it.
        raise cancelled.cause or error from None
    finally:
        cancelled.set()
        blas_limit.release()
        if isinstance(answers, Generator) and getgeneratorstate(answers) != GEN_CLOSED:
            with warnings.catch_warnings():  # joblib warns of the results left unread
                warnings.simplefilter("ignore")
                answers.close()


def _work(
    cancelled: _Cancellation, function: Callable[..., Answer], *arguments: Any
) -> Answer:
    if cancelled.is_set():
        raise InterruptedError("The job was cancelled.")
    worker.cancelled = cancelled
    try:
        return function(*arguments)
    except BaseException as error:
        cancelled.cause = cancelled.cause or error
        cancelled.set()
        raise
    finally:
        worker.cancelled = None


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
