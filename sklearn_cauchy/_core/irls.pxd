cimport cython

from .._kernels.normal_equations cimport NormalEquations
from .model cimport Model

cdef double ROUGH_TOL, INFLATION_DECAY, MAX_OVERRELAXATION, MIN_CONTRACTION
cdef Py_ssize_t ROUGH_ITERATIONS, FULL_ITERATIONS


@cython.final
cdef class IRLS:
    cdef Model model
    cdef NormalEquations equations
    cdef double[::1] factor_weight  # the weights that the factor was made with
    cdef double[::1] move, last_move, row_scratch
    # One entry an unknown, the intercept first.
    cdef double[::1] gradient, step, ridge, conjugate, product, conditioner
    cdef const double* column_ridge  # adds column_ridge[j] * coef[j]**2; NULL for none
    cdef Py_ssize_t n_iter
    cdef list history  # gets the scale at each iteration, unless None

    cdef bint refit(self, double tol, Py_ssize_t max_iter) except -1 nogil
    cdef int least_squares(self) except -1 nogil
    cdef int prepare(self) except -1 nogil
    cdef int grow(self, Py_ssize_t size) except -1
    cdef int find_step(self, bint refresh) except -1 nogil
    cdef int update_factor(self, bint refresh) except -1 nogil
    cdef bint weights_moved(self) noexcept nogil
    cdef int conjugate_gradient(self) except -1 nogil
    cdef double step_length(self, double* curvature) noexcept nogil
    cdef void take_step(self, double length) noexcept nogil
    cdef int record(self) except -1 nogil

cdef int append_float(list values, double value) except -1 with gil
