cimport cython


cdef class Gram:
    cdef const double* values
    cdef Py_ssize_t m  # the size, padded to whole vectors
    cdef const unsigned char* is_ready  # for each row; NULL if all are

    cdef int fill_row(self, Py_ssize_t j) except -1 nogil

    cdef inline const double* row(self, Py_ssize_t j) except NULL nogil:
        if self.is_ready != NULL and not self.is_ready[j]:
            self.fill_row(j)
        return self.values + j * self.m


@cython.final
cdef class Basis:
    cdef Gram gram
    cdef Py_ssize_t m, size
    cdef double min_unexplained, explained
    cdef double[::1] corr, unexplained, Q
    cdef Py_ssize_t[::1] member, pending
    cdef double[::1] z, coef, inflation, overlap
    cdef double[:, ::1] inverse  # of L

    cdef int reset(self, const double* diagonal, const double* corr) except -1 nogil
    cdef int grow(self, Py_ssize_t size, Py_ssize_t m) except -1
    cdef Py_ssize_t best(self, bint orthogonal, bint positive) noexcept nogil
    cdef int add(self, Py_ssize_t j) except -1 nogil
    cdef int add_parts(self, Py_ssize_t j, int n_parts) except -1 nogil
    cdef Py_ssize_t best_priced(
        self, const double* prices, bint orthogonal, bint positive, int n_parts) noexcept nogil
    cdef void solve(self, double* v, double* out) noexcept nogil
    cdef void corr_after(self, const double* step, double* out) noexcept nogil
    cdef void pop(self) noexcept nogil
    cdef int drop(self, Py_ssize_t slot) except -1 nogil
    cdef int assign(self, const Py_ssize_t* members, Py_ssize_t k) except -1 nogil
