cimport cython


@cython.final
cdef class Interrupt:
    cdef double work_left
    cdef object cancelled

    cdef int check(self) except -1 nogil

    cdef inline int spend(self, double work) except -1 nogil:
        """Count about `work` operations, and look for Ctrl-C every few milliseconds."""
        self.work_left -= work
        if self.work_left < 0:
            return self.check()
        return 0
