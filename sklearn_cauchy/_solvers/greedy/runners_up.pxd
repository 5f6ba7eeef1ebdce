cimport cython

from ..._core.model cimport Model


@cython.final
cdef class RunnersUp:
    cdef Model model
    cdef Py_ssize_t count
    cdef Py_ssize_t[::1] index
    cdef double[::1] scanned
    cdef double[:, ::1] columns

    cdef int take(self, const double* score) except -1 nogil
    cdef Py_ssize_t clear_winner(self) noexcept nogil
