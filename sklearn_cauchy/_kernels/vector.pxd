# Vector kernels, picked at run time. simd/linear.h gives each one's NumPy equivalent.

cdef double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil
cdef void axpy(double a, const double* x, double* y, Py_ssize_t n) noexcept nogil
cdef void add_scaled(
    const double* y, double a, const double* x, double* out, Py_ssize_t n) noexcept nogil
cdef void multiply(
    const double* x, const double* y, double* out, Py_ssize_t n) noexcept nogil
cdef void rescale(double a, const double* x, double* out, Py_ssize_t n) noexcept nogil
cdef double largest_magnitude(const double* x, Py_ssize_t n) noexcept nogil
cdef void moments(
    const double* x, const double* w, const double* v, Py_ssize_t n, double* sums
) noexcept nogil
cdef void row_dots(
    const double* A, Py_ssize_t k, Py_ssize_t n, Py_ssize_t stride,
    const double* v, double* out) noexcept nogil
cdef void combine_rows(
    const double* A, Py_ssize_t k, Py_ssize_t n, Py_ssize_t stride,
    const double* coef, double sign, const double* base, double* out) noexcept nogil
cdef void cross_product(
    const double* A, const double* B, double* out,
    Py_ssize_t k, Py_ssize_t m, Py_ssize_t n) noexcept nogil
cdef void two_sided_product(
    const double* A, const double* X, const double* B, double* partial, double* out,
    Py_ssize_t k, Py_ssize_t m) noexcept nogil
cdef double sum_log1p_squares(
    double a, const double* x, Py_ssize_t n) noexcept nogil
cdef double total_of(
    const double* x, Py_ssize_t n
) noexcept nogil
cdef double squared_distance(
    const double* x, const double* y, const double* w, Py_ssize_t n
) noexcept nogil
cdef bint any_near(
    const double* x, const double* y, double distance, Py_ssize_t n) noexcept nogil
cdef bint any_apart(
    const double* x, const double* y, double share, const double* w, Py_ssize_t n
) noexcept nogil
cdef void three_row_dots(
    const double* A, Py_ssize_t k, Py_ssize_t n, Py_ssize_t stride,
    const double* B, Py_ssize_t B_stride, double* out, Py_ssize_t out_stride
) noexcept nogil
cdef void add_constant(
    double a, double* x, Py_ssize_t n
) noexcept nogil
cdef void quadratic_terms(
    const double* x, const double* v, const double* w, const double* u, Py_ssize_t n,
    double* weighted, double* sums
) noexcept nogil
