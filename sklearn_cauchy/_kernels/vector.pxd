# Vector kernels, picked at run time. simd/linear.h gives each one's NumPy equivalent.

cdef extern from "linear.h" nogil:
    double dot "SIMD(dot)"(const double* x, const double* y, Py_ssize_t n)
    void axpy "SIMD(axpy)"(double a, const double* x, double* y, Py_ssize_t n)
    void add_scaled "SIMD(add_scaled)"(
        const double* y, double a, const double* x, double* out, Py_ssize_t n)
    void multiply "SIMD(multiply)"(
        const double* x, const double* y, double* out, Py_ssize_t n)
    void rescale "SIMD(rescale)"(double a, const double* x, double* out, Py_ssize_t n)
    double largest_magnitude "SIMD(largest_magnitude)"(const double* x, Py_ssize_t n)
    void moments "SIMD(moments)"(
        const double* x, const double* w, const double* v, Py_ssize_t n, double* sums)
    void row_dots "SIMD(row_dots)"(
        const double* A, Py_ssize_t k, Py_ssize_t n, Py_ssize_t stride,
        const double* v, double* out)
    void combine_rows "SIMD(combine_rows)"(
        const double* A, Py_ssize_t k, Py_ssize_t n, Py_ssize_t stride,
        const double* coef, double sign, const double* base, double* out)
    void cross_product "SIMD(cross_product)"(
        const double* A, const double* B, double* out,
        Py_ssize_t k, Py_ssize_t m, Py_ssize_t n)
    void two_sided_product "SIMD(two_sided_product)"(
        const double* A, const double* X, const double* B, double* partial, double* out,
        Py_ssize_t k, Py_ssize_t m)
    double sum_log1p_squares "SIMD(sum_log1p_squares)"(
        double a, const double* x, Py_ssize_t n)
