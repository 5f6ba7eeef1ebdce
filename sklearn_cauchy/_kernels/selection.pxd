cdef Py_ssize_t count_within(
    const double* x, double centre, double limit, Py_ssize_t n) noexcept nogil
cdef Py_ssize_t next_beyond(
    const double* x, double limit, Py_ssize_t start, Py_ssize_t n) noexcept nogil
cdef double median_size_near(
    const double* x, double centre, Py_ssize_t n, double guess) noexcept nogil
cdef double split_value(
    double* values, double* frequency, Py_ssize_t n, double below) noexcept nogil
cdef Py_ssize_t top_indices(
    const double* scores, Py_ssize_t n, Py_ssize_t count, bint signed_scores,
    Py_ssize_t* out) noexcept nogil
