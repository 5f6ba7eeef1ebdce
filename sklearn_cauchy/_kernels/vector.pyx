"""Compiles simd/linear.h once for all modules. Each one that included it would take a
second longer to build, most of it in the header of the processor's intrinsics."""

cdef extern from "linear.h" nogil:
    double _dot "SIMD(dot)"(const double* x, const double* y, Py_ssize_t n)
    void _axpy "SIMD(axpy)"(double a, const double* x, double* y, Py_ssize_t n)
    void _add_scaled "SIMD(add_scaled)"(
        const double* y, double a, const double* x, double* out, Py_ssize_t n)
    void _multiply "SIMD(multiply)"(
        const double* x, const double* y, double* out, Py_ssize_t n)
    void _rescale "SIMD(rescale)"(double a, const double* x, double* out, Py_ssize_t n)
    double _largest_magnitude "SIMD(largest_magnitude)"(const double* x, Py_ssize_t n)
    void _moments "SIMD(moments)"(
        const double* x, const double* w, const double* v, Py_ssize_t n, double* sums)
    double _total_of "SIMD(total_of)"(
        const double* x, Py_ssize_t n)
    double _squared_distance "SIMD(squared_distance)"(
        const double* x, const double* y, const double* w, Py_ssize_t n)
    bint _any_near "SIMD(any_near)"(
        const double* x, const double* y, double distance, Py_ssize_t n)
    bint _any_apart "SIMD(any_apart)"(
        const double* x, const double* y, double share, const double* w, Py_ssize_t n)
    void _three_row_dots "SIMD(three_row_dots)"(
        const double* A, Py_ssize_t k, Py_ssize_t n, Py_ssize_t stride,
        const double* B, Py_ssize_t B_stride, double* out, Py_ssize_t out_stride)
    void _add_constant "SIMD(add_constant)"(
        double a, double* x, Py_ssize_t n)
    void _quadratic_terms "SIMD(quadratic_terms)"(
        const double* x, const double* v, const double* w, const double* u, Py_ssize_t n,
        double* weighted, double* sums)
    void _row_dots "SIMD(row_dots)"(
        const double* A, Py_ssize_t k, Py_ssize_t n, Py_ssize_t stride,
        const double* v, double* out)
    void _combine_rows "SIMD(combine_rows)"(
        const double* A, Py_ssize_t k, Py_ssize_t n, Py_ssize_t stride,
        const double* coef, double sign, const double* base, double* out)
    void _cross_product "SIMD(cross_product)"(
        const double* A, const double* B, double* out,
        Py_ssize_t k, Py_ssize_t m, Py_ssize_t n)
    void _two_sided_product "SIMD(two_sided_product)"(
        const double* A, const double* X, const double* B, double* partial, double* out,
        Py_ssize_t k, Py_ssize_t m)
    double _sum_log1p_squares "SIMD(sum_log1p_squares)"(
        double a, const double* x, Py_ssize_t n)


cdef double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    return _dot(x, y, n)


cdef void axpy(double a, const double* x, double* y, Py_ssize_t n) noexcept nogil:
    _axpy(a, x, y, n)


cdef void add_scaled(
    const double* y, double a, const double* x, double* out, Py_ssize_t n
) noexcept nogil:
    _add_scaled(y, a, x, out, n)


cdef void multiply(
    const double* x, const double* y, double* out, Py_ssize_t n
) noexcept nogil:
    _multiply(x, y, out, n)


cdef void rescale(double a, const double* x, double* out, Py_ssize_t n) noexcept nogil:
    _rescale(a, x, out, n)


cdef double largest_magnitude(const double* x, Py_ssize_t n) noexcept nogil:
    return _largest_magnitude(x, n)


cdef void moments(
    const double* x, const double* w, const double* v, Py_ssize_t n, double* sums
) noexcept nogil:
    _moments(x, w, v, n, sums)


cdef void row_dots(
    const double* A, Py_ssize_t k, Py_ssize_t n, Py_ssize_t stride,
    const double* v, double* out
) noexcept nogil:
    _row_dots(A, k, n, stride, v, out)


cdef void combine_rows(
    const double* A, Py_ssize_t k, Py_ssize_t n, Py_ssize_t stride,
    const double* coef, double sign, const double* base, double* out
) noexcept nogil:
    _combine_rows(A, k, n, stride, coef, sign, base, out)


cdef void cross_product(
    const double* A, const double* B, double* out,
    Py_ssize_t k, Py_ssize_t m, Py_ssize_t n
) noexcept nogil:
    _cross_product(A, B, out, k, m, n)


cdef void two_sided_product(
    const double* A, const double* X, const double* B, double* partial, double* out,
    Py_ssize_t k, Py_ssize_t m
) noexcept nogil:
    _two_sided_product(A, X, B, partial, out, k, m)


cdef double sum_log1p_squares(
    double a, const double* x, Py_ssize_t n
) noexcept nogil:
    return _sum_log1p_squares(a, x, n)


cdef double total_of(
    const double* x, Py_ssize_t n
) noexcept nogil:
    return _total_of(x, n)


cdef double squared_distance(
    const double* x, const double* y, const double* w, Py_ssize_t n
) noexcept nogil:
    return _squared_distance(x, y, w, n)


cdef bint any_near(
    const double* x, const double* y, double distance, Py_ssize_t n
) noexcept nogil:
    return _any_near(x, y, distance, n)


cdef bint any_apart(
    const double* x, const double* y, double share, const double* w, Py_ssize_t n
) noexcept nogil:
    return _any_apart(x, y, share, w, n)


cdef void three_row_dots(
    const double* A, Py_ssize_t k, Py_ssize_t n, Py_ssize_t stride,
    const double* B, Py_ssize_t B_stride, double* out, Py_ssize_t out_stride
) noexcept nogil:
    _three_row_dots(A, k, n, stride, B, B_stride, out, out_stride)


cdef void add_constant(
    double a, double* x, Py_ssize_t n
) noexcept nogil:
    _add_constant(a, x, n)


cdef void quadratic_terms(
    const double* x, const double* v, const double* w, const double* u, Py_ssize_t n,
    double* weighted, double* sums
) noexcept nogil:
    _quadratic_terms(x, v, w, u, n, weighted, sums)
