from .._design.design cimport Design
from .._kernels.interrupt cimport Interrupt
from .irls cimport IRLS
from .model cimport Model
from .output cimport Output
from .recovery cimport Recovery
from .wide_fit cimport WideFit


cdef class Solver:
    cdef Design design
    cdef Model model
    cdef IRLS irls
    cdef Interrupt interrupt
    cdef Output output
    cdef Py_ssize_t n, p, max_iter
    cdef int n_parts  # as in Design
    cdef double tol
    cdef double target_precision  # as in Sample
    cdef double weight_unit  # the user's weights over the design's frequencies

    # The target in the user's units is centre + unit * model.y.
    cdef double centre, unit
    cdef bint is_warm
    cdef bint is_recovered  # whether the batch engine has found the support

    # What solve() reports besides the model.
    cdef Py_ssize_t n_iter
    cdef bint converged
    cdef list history, final_history  # of this solve and of the answer; None if not wanted
    cdef int history_power  # the history's unit is this power of y's
    cdef bint records_each_refit
    cdef bint is_m_fit  # whether its answer on a support is an M-estimate, as lanes make
    cdef Py_ssize_t n_answers  # above 1, solve() calls emit() for each step of a path

    # The second looks that fit_target() may take
    cdef bint looks_for_cluster, looks_for_absorbed, looks_for_signal
    cdef WideFit wide_fit
    cdef bint trusts_rows  # within solve_on_explained_rows()
    cdef double[::1] included
    cdef bint has_exclusions  # whether the caller has filled `included`
    cdef double is_constant  # 1 if the answer is the tied value of y
    cdef double n_excluded

    # Whether light tails lead to least squares, what the tails are, and whether they have
    cdef bint adapts
    cdef bint seeks_mean  # under a robust loss that stands in for least squares
    cdef bint shrinks  # under a penalty that was given, and may leave much of the signal
    cdef double skew, is_heavy, is_exact, is_least_squares

    cdef int solve(self) except -1 nogil
    cdef int resume(self) except -1 nogil
    cdef int settle(self) except -1 nogil
    cdef int polish(self) except -1 nogil
    cdef void normalise_target(self) noexcept nogil
    cdef int start_from(self, const double* coef, double intercept) except -1 nogil
    cdef int scan(self, bint weighted, double* score, double* curvature) except -1 nogil
    cdef double residual_norm(self) noexcept nogil
    cdef int record(self, double value) except -1 nogil
    cdef bint explains_tie(self) noexcept nogil
    cdef bint follows_untied_rows(self, const double* errors, double n_fitted) noexcept nogil
    cdef void begin_target(self) noexcept nogil
    cdef int fit_recovered(self, Recovery recovery, int lane) except -1 nogil
    cdef int review_tails(self, bint is_retried) except -1 nogil
    cdef int fit_target(self, const double* coef, double intercept) except -1 nogil
    cdef int forget_progress(self) except -1 nogil
    cdef int solve_afresh(self) except -1 nogil
    cdef int solve_on_explained_rows(self) except -1 nogil
    cdef int retry_without_absorbed(self) except -1 nogil
    cdef int settle_tie(self) except -1 nogil
    cdef bint retry_from_wide_fit(self) except -1 nogil
    cdef bint retry_without_cluster(self) except -1 nogil
    cdef int end_by_least_squares(self) except -1 nogil
    cdef int emit(self) except -1 nogil
