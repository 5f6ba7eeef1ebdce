cdef double split_value(
    double* values, double* frequency, Py_ssize_t n, double below) noexcept nogil
cdef Py_ssize_t top_indices(
    const double* scores, Py_ssize_t n, Py_ssize_t count, bint signed_scores,
    Py_ssize_t* out) noexcept nogil
