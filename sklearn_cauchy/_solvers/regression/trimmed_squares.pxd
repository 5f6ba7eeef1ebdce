cimport cython
from libc.stdint cimport uint64_t

from ..._core.model cimport Model
from ..._kernels.normal_equations cimport NormalEquations


@cython.final
cdef class TrimmedSquares:
    cdef Model model
    cdef NormalEquations equations
    cdef Py_ssize_t q, m, n_random_starts
    cdef uint64_t random_state
    cdef double kept_weight
    cdef bint is_smooth
    cdef object settings
    cdef double[:, ::1] atoms, elemental, finalists
    cdef double[::1] y, frequency, weight, residual, values, counts, outlyingness, is_far
    cdef double[::1] coef, step, finalist_loss

    cdef int fit(self) except -1 nogil
    cdef int draw_rows(self) except -1
    cdef int fit_random_rows(self) except -1 nogil
    cdef int fit_weighted(self) except -1 nogil
    cdef double keep_smallest(self, const double* distances) noexcept nogil
    cdef double weigh_smoothly(self) noexcept nogil
    cdef double handicap(self) noexcept nogil
    cdef double trim(self) noexcept nogil
    cdef int try_start(self) except -1 nogil
    cdef int fit_unseen_columns(self) except -1
