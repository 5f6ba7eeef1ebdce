cimport cython

from .._design.design cimport Design
from .._kernels.interrupt cimport Interrupt
from .._objective.loss cimport Loss
from .._objective.scale cimport Scale
from .atoms cimport Atoms
from .schedule cimport ScaleSchedule

cdef double MAX_INFLATED_SCALE


@cython.final
cdef class Model:
    cdef Design design
    cdef Interrupt interrupt
    cdef Py_ssize_t n
    cdef int n_parts  # as in Design. The parts of a complex coefficient have adjacent slots.
    cdef double[::1] y, residual

    # coef[slot] belongs to column index[slot], for slot < size.
    cdef Py_ssize_t size
    cdef Py_ssize_t[::1] index
    cdef double[::1] coef
    cdef double intercept
    cdef Py_ssize_t n_intercepts  # 0 or 1; in vectors of unknowns the intercept comes first
    cdef Atoms atoms
    # Columns that a search must keep. After include_known() they hold the first slots.
    cdef const Py_ssize_t[::1] known
    cdef Py_ssize_t n_known

    cdef Loss loss
    cdef bint robust
    cdef Scale scale_rule
    cdef ScaleSchedule schedule
    cdef double scale
    cdef double floor  # the least scale: that of the rounding in y
    # IRLS's weight, psi' and psi = weight * residual, each times the row's frequency
    cdef double[::1] weight, slope, psi
    cdef const double* included  # 0 for a row that is to have no weight; NULL for none
    cdef const double* counts  # frequency * included; NULL if every row counts once
    cdef double[::1] included_counts
    # Rows are judged by studentiser * residual, which allows for their leverage. NULL is 1.
    cdef const double* studentiser
    cdef double[:, ::1] scratch  # three vectors of rows

    cdef int reserve(self, Py_ssize_t size) except -1 nogil
    cdef int grow(self, Py_ssize_t size) except -1
    cdef void clear(self) noexcept nogil
    cdef int copy_fit(self, Model other) except -1 nogil
    cdef void restrict_to(self, const double* included) noexcept nogil
    cdef int append(self, Py_ssize_t column, double coef) except -1 nogil
    cdef int append_parts(self, Py_ssize_t column) except -1 nogil
    cdef int take_nonzeros(self, const double* coef) except -1 nogil
    cdef int include_known(self) except -1 nogil
    cdef bint is_known(self, Py_ssize_t column) noexcept nogil
    cdef void remove(self, Py_ssize_t slot) noexcept nogil
    cdef void remove_zeros(self, double limit) noexcept nogil
    cdef int load_atoms(self) except -1 nogil
    cdef int predict(
        self, const double* coef, double intercept, double* out) except -1 nogil
    cdef int correlate(self, const double* v, double* out) except -1 nogil
    cdef int update_residual(self) except -1 nogil
    cdef const double* judged_residual(self) noexcept nogil
    cdef double estimate_scale(self) noexcept nogil
    cdef double residual_spread(self) noexcept nogil
    cdef void reweight(self) noexcept nogil
    cdef void weigh(self) noexcept nogil
    cdef double weighted_mean(self, const double* values) noexcept nogil
    cdef double squared_norm(self, const double* values) noexcept nogil
    cdef double distance_from(self, const double* residual) noexcept nogil
    cdef double rounding(self) noexcept nogil
    cdef double negligible_coef(self) noexcept nogil
    cdef bint is_collapsed(self) noexcept nogil
    cdef bint inflate_scale(self, double decay) noexcept nogil
    cdef double exact_weight(self) noexcept nogil
    cdef double loss_value(self) noexcept nogil
    cdef double loss_change_from(self, const double* residual, double scale) noexcept nogil


@cython.final
cdef class Snapshot:
    cdef Py_ssize_t size
    cdef Py_ssize_t[::1] index
    cdef double[::1] coef, residual
    cdef double intercept, scale, lower_bound

    cdef int take(self, Model model) except -1 nogil
    cdef int grow(self, Py_ssize_t size) except -1
    cdef int restore(self, Model model) except -1 nogil
    cdef double loss_change(self, Model model, double scale) noexcept nogil
