cimport cython


@cython.final
cdef class Basis:
    cdef const double* gram
    cdef Py_ssize_t m, size
    cdef double min_unexplained, explained
    cdef double[::1] corr, unexplained, Q
    cdef Py_ssize_t[::1] member, pending
    cdef double[::1] z, coef, inflation, overlap, inverse

    cdef int reset(
        self, const double* gram, Py_ssize_t m, const double* diagonal, const double* corr
    ) except -1 nogil
    cdef int grow(self, Py_ssize_t size, Py_ssize_t m) except -1
    cdef Py_ssize_t best(self, bint orthogonal, bint positive) noexcept nogil
    cdef int add(self, Py_ssize_t j) except -1 nogil
    cdef void pop(self) noexcept nogil
    cdef int drop(self, Py_ssize_t slot) except -1 nogil
    cdef int assign(self, const Py_ssize_t* members, Py_ssize_t k) except -1 nogil
