from .._kernels.design cimport Design
from .._kernels.interrupt cimport Interrupt
from .._kernels.irls cimport IRLS
from .._kernels.model cimport Model
from .._kernels.scale cimport Scale


cdef class Solver:
    cdef Design design
    cdef Model model
    cdef IRLS irls
    cdef Interrupt interrupt
    cdef Py_ssize_t n, p, max_iter
    cdef double tol
    cdef double weight_unit  # the user's weights over the design's frequencies

    # The target in the user's units is centre + unit * model.y.
    cdef double centre, unit
    cdef bint is_warm

    # What solve() reports besides the model.
    cdef Py_ssize_t n_iter
    cdef bint converged
    cdef double extra[2]
    cdef list history  # None unless there is a single target
    cdef int history_power  # the history's unit is this power of y's
    cdef bint records_each_refit
    cdef Py_ssize_t n_answers  # above 1, solve() calls emit() for each step of a path
    cdef bint snaps_zeros
    cdef Scale mad  # flags outliers if the model's scale is not a standard deviation

    cdef Py_ssize_t n_emitted
    cdef Py_ssize_t[::1] out_starts
    cdef int[::1] out_columns
    cdef double[::1] out_coefs
    cdef double[:, ::1] out_numbers, out_weights
    cdef unsigned char[:, ::1] out_outliers
    cdef bint wants_rows

    cdef int solve(self) except -1 nogil
    cdef void normalise_target(self) noexcept nogil
    cdef int start_from(self, const double* coef, double intercept) except -1 nogil
    cdef int scan(self, bint weighted, double* score, double* curvature) except -1 nogil
    cdef int record(self, double value) except -1 nogil
    cdef double tied_weight(self) noexcept nogil
    cdef bint has_majority_tie(self) noexcept nogil
    cdef int prefer_majority_tie(self) except -1 nogil
    cdef int emit(self) except -1 nogil
    cdef int grow_output(self, Py_ssize_t size) except -1
    cdef void emit_rows(self) noexcept nogil
