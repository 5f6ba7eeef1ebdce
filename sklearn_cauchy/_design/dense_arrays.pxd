from cython cimport floating

cdef enum:
    # As in simd/panel.h
    PANEL = 32
    BAND = 4

cdef void gather_columns(
    const floating[:, :] X, const Py_ssize_t[::1] rows, const double[::1] shift,
    const double[::1] factor, const Py_ssize_t* index, Py_ssize_t k, double* out
) noexcept nogil
cdef void shifted_product(
    const floating[:, :] X, const Py_ssize_t[::1] rows, const double[::1] shift,
    const double* v, bint transposed, double* out) noexcept nogil
cdef void paired_products(
    const double[:, :] X, const Py_ssize_t[::1] rows, const double[::1] shift,
    const double* weight, const double* v, double* out, Py_ssize_t stride) noexcept nogil
