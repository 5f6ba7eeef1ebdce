# Matrices are row-major: `rows` runs of `length` numbers that start `stride` apart.

cdef void matvec(
    const double* A, Py_ssize_t rows, Py_ssize_t length, Py_ssize_t stride,
    const double* v, double* out) noexcept nogil
cdef void vecmat(
    const double* A, Py_ssize_t rows, Py_ssize_t length, Py_ssize_t stride,
    const double* v, double* out) noexcept nogil
cdef void add_row_products(
    const double* A, Py_ssize_t rows, Py_ssize_t length, Py_ssize_t stride,
    double* out, Py_ssize_t out_stride) noexcept nogil
cdef void add_column_products(
    double sign, const double* A, Py_ssize_t rows, Py_ssize_t length, Py_ssize_t stride,
    double* out, Py_ssize_t out_stride) noexcept nogil
cdef void subtract_row_products(
    const double* A, Py_ssize_t rows, Py_ssize_t length, Py_ssize_t stride,
    double* out, Py_ssize_t out_stride) noexcept nogil
cdef void solve_rows(
    const double* L, Py_ssize_t size, Py_ssize_t stride,
    double* B, Py_ssize_t rows, Py_ssize_t b_stride) noexcept nogil
cdef bint cholesky(double* A, Py_ssize_t size, Py_ssize_t stride) noexcept nogil
cdef void invert_lower(double* L, Py_ssize_t size, Py_ssize_t stride) noexcept nogil
