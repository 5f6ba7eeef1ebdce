"""Sends a job's function, with the X that it holds, to each worker process once."""

from __future__ import annotations

import pickle
import threading
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
from joblib import wrap_non_picklable_objects

# Nothing tells a worker that a job has ended, so it drops a function unused this long.
IDLE_SECONDS = 10

_lock = threading.Lock()
_unpacked: dict[str, tuple[Callable[..., Any], threading.Timer]] = {}


class Shipped:
    """A function that is packed once, however many jobs use it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.packed: tuple[str, Any] | None = None

    def __call__(self, chunk: Any) -> Any:
        return self.function(chunk)

    def for_processes(self, backend: Any) -> tuple[Any, ...]:
        """A function, and its arguments before the chunk."""
        self.packed = self.packed or _pack(self.function, backend)
        return call_packed, *self.packed


def _pack(function: Callable[..., Any], backend: Any) -> tuple[str, Any]:
    """A key and a parcel, which stand for the function in each task's arguments."""
    wrapped = wrap_non_picklable_objects(function, keep_wrapper=False)
    # joblib's own backends write a large array to shared memory once, not once a task.
    parcel = np.frombuffer(pickle.dumps(wrapped, pickle.HIGHEST_PROTOCOL), np.uint8)
    if hasattr(backend, "client"):
        import dask

        # As a task's result, unlike scattered data, it outlives the loss of a worker.
        no_warning = {"distributed.admin.large-graph-warning-threshold": "1 PB"}
        with dask.config.set(no_warning):
            parcel = backend.client.submit(np.asarray, parcel, pure=False)
    return uuid.uuid4().hex, parcel


def call_packed(key: str, parcel: Any, chunk: Any) -> Any:
    """``function(chunk)``, in a worker."""
    with _lock:
        function, expiry = _unpacked.get(key, (None, None))
        # One job's function is kept at a time, or a loop of fits would fill the memory.
        _unpacked.clear()
        if function is None or expiry is None:
            function = pickle.loads(parcel)
        else:
            expiry.cancel()
        expiry = threading.Timer(IDLE_SECONDS, _unpacked.pop, (key, None))
        expiry.daemon = True
        _unpacked[key] = function, expiry
        expiry.start()
    return function(chunk)
