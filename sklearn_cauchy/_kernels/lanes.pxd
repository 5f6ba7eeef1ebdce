# The kernels with one target in each vector lane; simd/lane_kernels.h says what each does.

from libc.stdint cimport int32_t

cdef extern from "lanes.h" nogil:
    enum: MOST_LANES, LANE_TILE

    ctypedef struct LaneArrays:
        Py_ssize_t n, k, room, n_pairs
        void* atoms
        void* residual
        void* standardised
        void* known
        void* counted
        void* weight
        void* slope
        void* psi
        void* work
        void* factor
        void* direction
        const int32_t* network

    ctypedef struct LaneKernels:
        int lanes, item_size
        void put(void* array, int lane, const double* values, Py_ssize_t n) noexcept nogil
        void get(const void* array, int lane, double* values, Py_ssize_t n) noexcept nogil
        void drop(const LaneArrays* a, Py_ssize_t slot, int lane, double coef) noexcept nogil
        void ranked_sizes(
            const LaneArrays* a, const double* below, double* sizes) noexcept nogil
        void rough_sizes(const LaneArrays* a, const double* below, double* sizes) noexcept nogil
        void standardise(const LaneArrays* a, const double* factors) noexcept nogil
        void pulls(const LaneArrays* a, const double* hole_weights) noexcept nogil
        void dots(const void* x, const void* y, Py_ssize_t n, double* out) noexcept nogil
        void factorise(
            const LaneArrays* a, const double* ridges, double dependence) noexcept nogil
        void variances(const LaneArrays* a, double* out) noexcept nogil
        void step(
            const LaneArrays* a, const double* ridges, const double* on, double reach,
            double* coef, double* changes) noexcept nogil
        void products(
            const void* tiles, Py_ssize_t n, Py_ssize_t p, const void* v, void* out
        ) noexcept nogil
        void best(
            const void* products, const void* cover, const void* outside, const double* least,
            Py_ssize_t p, double* columns, double* gains) noexcept nogil
        void orthogonalise(
            void* basis, Py_ssize_t k, Py_ssize_t p, const double* overlaps,
            const double* factors, void* outside) noexcept nogil

    const LaneKernels* lane_kernels "SIMD(lane_kernels)"(bint is_double)
