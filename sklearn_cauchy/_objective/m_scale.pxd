from .loss cimport Loss


cdef Loss s_loss(int n_parts) noexcept nogil
cdef double m_scale(
    const double* residual, const double* counts, Py_ssize_t n, int n_parts, double n_fitted,
    double scale, double floor, double tol) noexcept nogil
