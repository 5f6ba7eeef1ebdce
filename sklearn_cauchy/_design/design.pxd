from .._kernels.basis cimport Gram


cdef class Design:
    cdef readonly Py_ssize_t n, p
    cdef readonly bint centred
    cdef readonly int n_parts  # 2 if rows and columns are the parts of complex ones, else 1
    cdef readonly bint is_implicit  # its columns are not stored as dense vectors
    cdef readonly bint has_curvature  # scan() takes the row weights into account
    cdef readonly double total_weight, precision, dependence, product_cost
    cdef readonly double n_observations  # the rows, or more if repeats are evidence
    cdef readonly object sample
    cdef readonly const double[::1] frequency
    cdef readonly double[::1] shift, inverse_norm
    cdef tuple options
    cdef object cached_gram, cached_squared_norm

    cdef int columns(
        self, const Py_ssize_t* index, Py_ssize_t k, double* out) except -1 nogil
    cdef Py_ssize_t entries(
        self, Py_ssize_t j, Py_ssize_t* rows, double* values, double* offset
    ) except -1 nogil
    cdef int forward(self, const double* coef, double* out) except -1 nogil
    cdef int adjoint(self, const double* v, double* out) except -1 nogil
    cdef int combine(
        self, const Py_ssize_t* index, const double* coef, Py_ssize_t k, double* out
    ) except -1 nogil
    cdef int correlate(
        self, const Py_ssize_t* index, Py_ssize_t k, const double* v, double* out
    ) except -1 nogil
    cdef int scan(
        self, const double* weight, const double* psi, double* score, double* curvature
    ) except -1 nogil
    cdef void moments(
        self, Py_ssize_t j, const double* weight, const double* psi,
        const double* totals, double* sums) noexcept nogil
    cdef void weight_totals(
        self, const double* weight, const double* psi, double* totals) noexcept nogil
    cdef double score_of(
        self, const double* sums, const double* totals, double* curvature
    ) noexcept nogil


cdef class DesignGram(Gram):
    cdef Design design
    cdef double[::1] diagonal, column
    cdef const double[:, ::1] products
    cdef unsigned char[::1] ready


cdef void* allocate(size_t n_bytes) except NULL nogil
