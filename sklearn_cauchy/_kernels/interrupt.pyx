"""Lets a kernel that has released the GIL be stopped by Ctrl-C."""

import threading

cimport cython
from cpython.exc cimport PyErr_CheckSignals

cdef double WORK_BETWEEN_CHECKS = 3e7

# Only the main thread receives signals. The pool gives each worker thread an event here,
# as `worker.cancelled`, and sets it when the job is abandoned.
worker = threading.local()


@cython.final
cdef class Interrupt:
    """Make one in the thread that runs the kernel."""

    def __cinit__(self):
        self.work_left = WORK_BETWEEN_CHECKS
        self.cancelled = getattr(worker, "cancelled", None)

    cdef int check(self) except -1 nogil:
        self.work_left = WORK_BETWEEN_CHECKS
        with gil:
            PyErr_CheckSignals()
            if self.cancelled is not None and self.cancelled.is_set():
                raise InterruptedError("The job was cancelled.")
        return 0
