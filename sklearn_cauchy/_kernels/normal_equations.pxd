cimport cython

from .interrupt cimport Interrupt


@cython.final
cdef class NormalEquations:
    cdef double[:, ::1] lower  # the matrix, then its Cholesky factor
    cdef double[::1] inverse_pivot  # 0 for a skipped unknown
    cdef double[::1] diagonal
    cdef double[::1] scratch
    cdef Py_ssize_t size, rank, max_rank
    cdef double dependence
    cdef Interrupt interrupt

    cdef int reserve(self, Py_ssize_t size) except -1 nogil
    cdef int grow(self, Py_ssize_t size) except -1
    cdef int accumulate(
        self, const double* atoms, Py_ssize_t size, Py_ssize_t n, const double* weight,
        Py_ssize_t start) except -1 nogil
    cdef int factorise(self, Py_ssize_t size, Py_ssize_t start) except -1 nogil
    cdef bint factorise_by_lapack(self, Py_ssize_t size) except -1 nogil
    cdef bint factorise_panels(self, Py_ssize_t size) except -1 nogil
    cdef void remove(self, Py_ssize_t unknown) noexcept nogil
    cdef void forward(self, double* x) noexcept nogil
    cdef void solve(self, double* x) noexcept nogil
    cdef int invert_diagonal(self, double* out) except -1 nogil
    cdef int invert_diagonal_by_panels(self, double* out) except -1 nogil
