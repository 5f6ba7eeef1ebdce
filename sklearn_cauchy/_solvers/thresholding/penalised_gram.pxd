cimport cython

from ..._kernels.basis cimport Basis, Gram
from ..._kernels.interrupt cimport Interrupt
from ..._kernels.normal_equations cimport NormalEquations
from ..._objective.penalty cimport Penalty


@cython.final
cdef class PenalisedGram:
    cdef Interrupt interrupt
    cdef Basis basis
    cdef NormalEquations equations
    cdef Penalty penalty
    cdef Gram gram
    cdef Py_ssize_t m, size
    cdef int n_parts  # 2 for complex coefficients, whose parts are both zero or neither
    cdef Py_ssize_t n_unfinished  # polishes in a row that ran out of steps
    cdef double least_factor, least_strength
    cdef bint has_strengths  # whether any differs from 1
    cdef double next_threshold  # that of the best atom which search() left out
    cdef double[::1] diagonal, target_corr, factors, strengths
    cdef double[::1] w, corr, step, trial, slopes
    cdef Py_ssize_t[::1] support, kept
    cdef bint basis_is_reset, corr_is_stale
    cdef bint is_basis_fit  # whether w is the least-squares fit that the basis holds

    cdef int reserve(self, Py_ssize_t m) except -1 nogil
    cdef int grow(self, Py_ssize_t m) except -1
    cdef void set_up(self) noexcept nogil
    cdef int place(self, Py_ssize_t j, double value) except -1 nogil
    cdef void clear(self) noexcept nogil
    cdef void update_corr(self) noexcept nogil
    cdef double explained(self) noexcept nogil
    cdef double objective(self) noexcept nogil
    cdef bint can_search(self) noexcept nogil
    cdef int search(self) except -1 nogil
    cdef double basis_objective(self) noexcept nogil
    cdef int drop_unprofitable(self, double* objective) except -1 nogil
    cdef bint polish(self, double tol) except -1 nogil
    cdef bint settle(self, double tol) noexcept nogil
    cdef bint is_settled(self) noexcept nogil
    cdef bint polish_within(self, double tol, Py_ssize_t max_sweeps) except -1 nogil
    cdef double sweep(self, bint* support_changed) except -1 nogil
    cdef double update_pair(self, Py_ssize_t j, double dead_zone) except -1 nogil
    cdef double newton_step(self) except -1 nogil
    cdef bint newton_direction(self) except -1 nogil
