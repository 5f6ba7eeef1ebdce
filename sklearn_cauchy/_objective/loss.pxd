ctypedef struct Loss:
    int kind
    double tuning
    bint paired  # the residuals are complex, and the loss acts on their moduli

cdef Loss named_loss(str name, object tuning, bint paired=*) except *
cdef bint is_robust(Loss loss) noexcept nogil
cdef void fill_weights(
    Loss loss, const double* residual, Py_ssize_t n, double scale,
    double* weights, double* slopes) noexcept nogil
cdef void fill_single_weights(
    Loss loss, const float* residual, Py_ssize_t n, float* weights, float* slopes
) noexcept nogil
cdef double total_rho(
    Loss loss, const double* residual, const double* frequency, Py_ssize_t n,
    double scale) noexcept nogil
cdef double rho_change(
    Loss loss, const double* before, const double* after, const double* frequency,
    Py_ssize_t n, double scale) noexcept nogil
