cimport cython

from .._kernels.interrupt cimport Interrupt
from .._kernels.lanes cimport MOST_LANES, LaneArrays, LaneKernels
from .._objective.loss cimport Loss


@cython.final
cdef class Bundle:
    cdef const LaneKernels* kernels
    cdef LaneArrays arrays
    cdef Interrupt interrupt
    cdef Loss loss
    cdef list memory
    cdef const double[:, ::1] columns
    cdef const void* entries
    cdef const void* squares
    cdef void* products
    cdef void* cover
    cdef void* masks[2]
    cdef Py_ssize_t n, p, padded_p, vector_size
    cdef int lanes
    cdef bint is_single
    cdef bint is_rough  # whether a median to within a tenth will do
    cdef bint skips_fitted  # whether the median passes over the rows that a fit can match
    cdef double[::1] row, ones

    # By slot and lane. A free slot has the member -1, and an intercept the member p.
    cdef Py_ssize_t[:, ::1] members
    cdef double[:, ::1] coef, ridge, worth

    # By lane. Only those that are `on` change.
    cdef double on[MOST_LANES]
    cdef Py_ssize_t size[MOST_LANES]
    cdef double n_known[MOST_LANES]
    cdef double n_counted[MOST_LANES]  # the entries that the scale is taken from
    cdef double median[MOST_LANES]
    cdef double scale[MOST_LANES]
    cdef double floor[MOST_LANES]  # the least scale that the loss is given
    cdef double hole_weight[MOST_LANES]
    cdef double lam[MOST_LANES]  # of the Cauchy penalty
    cdef double best_column[MOST_LANES]
    cdef double best_gain[MOST_LANES]
    cdef bint converged[MOST_LANES]

    cdef void* allocate(self, Py_ssize_t n_vectors) except NULL
    cdef void clear(self) noexcept nogil
    cdef void take(
        self, int lane, const double* y, const double* known, const double* counted
    ) noexcept nogil
    cdef void take_fit(self, int lane, Bundle other, int other_lane, double* y) noexcept nogil
    cdef const double* column(self, Py_ssize_t j) noexcept nogil
    cdef Py_ssize_t add(self, int lane, Py_ssize_t j) noexcept nogil
    cdef void drop(self, int lane, Py_ssize_t slot) noexcept nogil
    cdef bint is_any_on(self) noexcept nogil
    cdef void rescale(self) noexcept nogil
    cdef void weigh(self) noexcept nogil
    cdef void factorise(self) noexcept nogil
    cdef void least_squares(self) noexcept nogil
    cdef int refit(self, double tol, Py_ssize_t max_passes) except -1 nogil
    cdef void find_worth(self) noexcept nogil
    cdef Py_ssize_t weakest(self, int lane) noexcept nogil
    cdef int scan(self) except -1 nogil
    cdef void rule_out(self, int lane, Py_ssize_t j) noexcept nogil
    cdef void find_best(self, const void* outside, const double* least) noexcept nogil
