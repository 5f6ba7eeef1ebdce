"""The one pool of workers: chunks of a job go to joblib's backend, results come back."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, parallel_config
from joblib.parallel import ThreadingBackend, get_active_backend
from sklearn import config_context, get_config

from .._kernels.interrupt import worker
from .._warnings import deferred, warn
from .blas_threads import one_blas_thread
from .shipping import Shipped

Chunk = TypeVar("Chunk")
Answer = TypeVar("Answer")
# Handed out ahead of the results, so that one slow chunk leaves no worker idle
CHUNKS_A_WORKER = 4
# Other backends get rounds of so many, since the workers wait for each other after a round.
ROUND_A_WORKER = 32


@contextmanager
def map_chunks(
    function: Callable[[Chunk], Answer],
    chunks: Iterable[Chunk],
    n_chunks: int,
    *,
    n_jobs: int | None = None,
    verbose: int = 0,
    label: str = "",
    may_thread: bool = False,
) -> Iterator[Iterator[Answer]]:
    """A context that gives ``function(chunk)`` in order, with few chunks held at a time.

    Leaving it, by an error too, stops the workers. Function and chunks must pickle for a
    backend that leaves the process. The caller must not let ``n_jobs`` change a result
    through the way it cuts the chunks. BLAS has one thread for any number of workers, so that
    it rounds alike. Only a job that ``may_thread`` and has one worker leaves it as it is.
    """
    n_workers = 1 if n_chunks < 2 else count_workers(n_jobs)
    if n_workers == 1:
        answers = (function(chunk) for chunk in chunks)
    else:
        answers = _in_parallel(function, chunks, n_workers)
    with one_blas_thread(unless=may_thread and n_workers == 1), closing(answers):
        yield with_progress(answers, n_chunks, label) if verbose else answers


def count_workers(n_jobs: int | None) -> int:
    """How many a job gets. One that starts inside a worker stays there."""
    if n_jobs == 1 or getattr(worker, "cancelled", None) is not None:
        return 1
    # Once threads are preferred, joblib no longer takes n_jobs=None from its context.
    n_jobs = n_jobs or get_active_backend()[1]
    return int(get_active_backend(prefer="threads")[0].effective_n_jobs(n_jobs))


def split_range(length: int, step: int) -> list[slice]:
    """scikit-learn's gen_batches, whose check of its arguments takes 40 microseconds: a fifth
    of a small fit, at each call."""
    return [slice(i, min(i + step, length)) for i in range(0, length, step)]


class _Cancellation(threading.Event):
    """An event that another process receives as a new one."""

    cause: BaseException | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()


def _in_parallel(
    function: Callable[[Chunk], Answer], chunks: Iterable[Chunk], n_jobs: int
) -> Generator[Answer, None, None]:
    cancelled, modes = _Cancellation(), (get_config(), np.geterr())
    backend, _ = get_active_backend(prefer="threads")
    call: tuple[Any, ...] = (function,)
    if not getattr(backend, "supports_sharedmem", False):
        shipped = function if isinstance(function, Shipped) else Shipped(function)
        call = shipped.for_processes(backend)
    spread = _on_threads if type(backend) is ThreadingBackend else _on_backend
    answers = spread(((cancelled, modes, *call, chunk) for chunk in chunks), n_jobs)
    try:
        for answer, pending in answers:
            for warning in pending:
                warn(warning)
            yield answer
    except InterruptedError as error:
        # A worker that was stopped may report before the one whose error stopped it.
        raise cancelled.cause or error from None
    finally:
        cancelled.set()
        answers.close()


def _on_backend(
    jobs: Iterator[tuple[Any, ...]], n_jobs: int
) -> Generator[Any, None, None]:
    """In rounds, which bounds the memory also on a backend that cannot stream its results."""
    with Parallel(n_jobs, prefer="threads") as pool:
        while some := list(islice(jobs, ROUND_A_WORKER * n_jobs)):
            yield from pool(delayed(_work)(*job) for job in some)


def _on_threads(
    jobs: Iterable[tuple[Any, ...]], n_jobs: int
) -> Generator[Any, None, None]:
    """Stands in for joblib's own threads, which look for results only every 10 ms. That
    is as long as a round of small folds takes."""
    # The cores are taken, so an estimator inside a worker must not start processes.
    pool = ThreadPoolExecutor(n_jobs, initializer=lambda: parallel_config("sequential"))
    pending: deque[Future[Any]] = deque()
    try:
        for job in jobs:
            pending.append(pool.submit(_work, *job))
            if len(pending) >= CHUNKS_A_WORKER * n_jobs:
                yield _result_of(pending)
        while pending:
            yield _result_of(pending)
    finally:
        pool.shutdown(wait=not pending, cancel_futures=True)


def _result_of(pending: deque[Future[Any]]) -> Any:
    """Take the oldest. Windows delivers Ctrl-C only between waits."""
    while not wait([pending[0]], timeout=0.1).done:
        pass
    return pending.popleft().result()


def _work(
    cancelled: _Cancellation,
    modes: tuple[Any, Any],
    function: Callable[..., Answer],
    *arguments: Any,
) -> tuple[Answer, list[Warning]]:
    """The answer and its warnings. ``modes`` are the caller's settings of scikit-learn and of
    NumPy's errors."""
    if cancelled.is_set():
        raise InterruptedError("The job was cancelled.")
    pending: list[Warning] = []
    worker.cancelled, outer = cancelled, deferred.set(pending)
    try:
        with config_context(**modes[0]), np.errstate(**modes[1]), one_blas_thread():
            return function(*arguments), pending
    except BaseException as error:
        cancelled.cause = cancelled.cause or error
        cancelled.set()
        raise
    finally:
        worker.cancelled = None
        deferred.reset(outer)


def with_progress(
    answers: Iterator[Answer], total: int | None, label: str, unit: str = "chunk"
) -> Iterator[Answer]:
    try:
        from tqdm.auto import tqdm
    except ImportError:
        warn("verbose shows no progress bar because tqdm is not installed.")
        return answers
    return iter(tqdm(answers, total=total, desc=label, unit=unit))
