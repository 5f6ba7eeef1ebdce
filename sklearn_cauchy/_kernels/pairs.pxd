# Complex vectors are held as real ones, with each real part before its imaginary part.
# `n_parts` is then 2, and 1 for real vectors. In working units, no square overflows.

from libc.math cimport fabs, sqrt


cdef inline double modulus(const double* x, Py_ssize_t i, int n_parts) noexcept nogil:
    """Of the number that entry i belongs to."""
    return fabs(x[i]) if n_parts == 1 else sqrt(x[i] * x[i] + x[i ^ 1] * x[i ^ 1])


cdef inline double part_size(const double* x, Py_ssize_t i, int n_parts) noexcept nogil:
    """The root mean square of that number's parts, which compares with a real scale."""
    return fabs(x[i]) if n_parts == 1 else sqrt((x[i] * x[i] + x[i ^ 1] * x[i ^ 1]) / 2)


cdef inline void share_moduli(double* x, Py_ssize_t n, int n_parts) noexcept nogil:
    """Put each complex number's modulus into both its parts, so that a ranking keeps them
    side by side. Real numbers stay as they are."""
    cdef Py_ssize_t i
    for i in range(0, n if n_parts == 2 else 0, 2):
        x[i] = x[i + 1] = modulus(x, i, 2)
