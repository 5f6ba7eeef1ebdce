from ..._core.model cimport Model
from ..._design.design cimport Design
from ..._objective.penalty cimport Penalty

cdef enum:
    # A working set gains at least this many columns at a time: a scan of all columns
    # costs more than solving for a few dozen.
    MIN_CANDIDATES = 32


cdef class Descent:
    cdef Design design
    cdef Model model
    cdef Penalty penalty
    cdef const double[::1] factors
    cdef double least_factor, greatest_factor
    cdef const double[::1] strengths  # 0 for a free column, which has no penalty
    cdef double least_strength, greatest_strength  # of the others
    cdef Py_ssize_t n_free
    cdef bint has_stalled  # rounding keeps this method from the answer
    cdef double[::1] score, curvature

    cdef int begin(self) except -1 nogil
    cdef int resume(self) except -1 nogil
    cdef double first_threshold(self) except -1 nogil
    cdef double highest_threshold(self, const double* products) noexcept nogil
    cdef double next_entry(self) noexcept nogil
    cdef bint iterate(self, double tol) except -1 nogil
    cdef double residual_energy(self) noexcept nogil
    cdef double objective(self) noexcept nogil
    cdef void use_factors(self, const double[::1] factors) noexcept nogil
