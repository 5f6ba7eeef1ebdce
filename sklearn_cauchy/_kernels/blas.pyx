"""The one door to BLAS and LAPACK, which see our row-major matrices transposed.

The routines are those of SciPy's cython_blas and cython_lapack. They are looked up on
import, as a cimport would do, but without its need for SciPy during the build: pip
takes a fifth of the build's time to install that.
"""

from scipy.linalg import cython_blas, cython_lapack

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

from .vector cimport combine_rows, row_dots

# Below this many entries a BLAS call costs more than its threads give back.
cdef Py_ssize_t SMALL = 1 << 18

ctypedef void (*Gemv)(
    char*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*
) noexcept nogil
ctypedef void (*Syrk)(
    char*, char*, int*, int*, double*, double*, int*, double*, double*, int*
) noexcept nogil
ctypedef void (*Trsm)(
    char*, char*, char*, char*, int*, int*, double*, double*, int*, double*, int*
) noexcept nogil
ctypedef void (*Potrf)(char*, int*, double*, int*, int*) noexcept nogil
ctypedef void (*Trtri)(char*, char*, int*, double*, int*, int*) noexcept nogil


cdef void* routine(module, str name) except NULL:
    capsule = module.__pyx_capi__[name]
    cdef const char* signature = PyCapsule_GetName(capsule)
    if b", int *" not in <bytes>signature:
        raise ImportError(f"SciPy's {name} does not take the 32-bit integers that we pass.")
    return PyCapsule_GetPointer(capsule, signature)


cdef Gemv dgemv = <Gemv>routine(cython_blas, "dgemv")
cdef Syrk dsyrk = <Syrk>routine(cython_blas, "dsyrk")
cdef Trsm dtrsm = <Trsm>routine(cython_blas, "dtrsm")
cdef Potrf dpotrf = <Potrf>routine(cython_lapack, "dpotrf")
cdef Trtri dtrtri = <Trtri>routine(cython_lapack, "dtrtri")


cdef void matvec(
    const double* A, Py_ssize_t rows, Py_ssize_t length, Py_ssize_t stride,
    const double* v, double* out,
) noexcept nogil:
    # out = A @ v
    if rows * length < SMALL:
        row_dots(A, rows, length, stride, v, out)
    else:
        gemv(b"T", A, rows, length, stride, v, out)


cdef void vecmat(
    const double* A, Py_ssize_t rows, Py_ssize_t length, Py_ssize_t stride,
    const double* v, double* out,
) noexcept nogil:
    # out = v @ A
    if rows * length < SMALL:
        combine_rows(A, rows, length, stride, v, 1, NULL, out)
    else:
        gemv(b"N", A, rows, length, stride, v, out)


cdef void add_row_products(
    const double* A, Py_ssize_t rows, Py_ssize_t length, Py_ssize_t stride,
    double* out, Py_ssize_t out_stride,
) noexcept nogil:
    # out += tril(A @ A.T)
    syrk(b"T", 1, A, rows, length, stride, out, out_stride)


cdef void add_column_products(
    double sign, const double* A, Py_ssize_t rows, Py_ssize_t length, Py_ssize_t stride,
    double* out, Py_ssize_t out_stride,
) noexcept nogil:
    # out += sign * tril(A.T @ A)
    syrk(b"N", sign, A, length, rows, stride, out, out_stride)


cdef void subtract_row_products(
    const double* A, Py_ssize_t rows, Py_ssize_t length, Py_ssize_t stride,
    double* out, Py_ssize_t out_stride,
) noexcept nogil:
    # out -= tril(A @ A.T)
    syrk(b"T", -1, A, rows, length, stride, out, out_stride)


cdef void solve_rows(
    const double* L, Py_ssize_t size, Py_ssize_t stride,
    double* B, Py_ssize_t rows, Py_ssize_t b_stride,
) noexcept nogil:
    # B = B @ linalg.inv(L).T
    cdef int m = size, n = rows, lda = stride, ldb = b_stride
    cdef double one = 1
    dtrsm(b"L", b"U", b"T", b"N", &m, &n, &one, <double*>L, &lda, B, &ldb)


cdef bint cholesky(double* A, Py_ssize_t size, Py_ssize_t stride) noexcept nogil:
    # A = linalg.cholesky(A), on the lower triangle. False unless positive definite.
    cdef int n = size, lda = stride, info
    dpotrf(b"U", &n, A, &lda, &info)
    return info == 0


cdef void invert_lower(double* L, Py_ssize_t size, Py_ssize_t stride) noexcept nogil:
    # L = linalg.inv(L)
    cdef int n = size, lda = stride, info
    dtrtri(b"U", b"N", &n, L, &lda, &info)


cdef void gemv(
    char* transpose, const double* A, int rows, int length, int stride,
    const double* v, double* out,
) noexcept nogil:
    cdef int step = 1
    cdef double one = 1, zero = 0
    dgemv(
        transpose, &length, &rows, &one, <double*>A, &stride,
        <double*>v, &step, &zero, out, &step,
    )


cdef void syrk(
    char* transpose, double sign, const double* A, int size, int inner, int stride,
    double* out, int out_stride,
) noexcept nogil:
    cdef double one = 1
    dsyrk(
        b"U", transpose, &size, &inner, &sign, <double*>A, &stride,
        &one, out, &out_stride,
    )
