"""Leverage: how far a fit follows each row, and what has to allow for that."""

from libc.math cimport sqrt
from libc.stdlib cimport free

from .._design.design cimport allocate
from .._kernels.vector cimport combine_rows, rescale

cdef enum:
    BLOCK = 128  # rows worked on at a time, to stay in cache


cdef int unit_leverages(
    Atoms atoms, NormalEquations equations, double* out
) except -1 nogil:
    """out = diag(A @ inv(L @ L.T) @ A.T) for the atoms A. Times the weights, that is the
    leverage."""
    cdef Py_ssize_t i, j, length, first = 0, n = atoms.design.n, size = equations.size
    cdef double* basis = <double*>allocate(size * BLOCK * sizeof(double))
    cdef double* row
    try:
        while first < n:
            length = min(<Py_ssize_t>BLOCK, n - first)
            equations.interrupt.spend(0.25 * length * size * size)
            for i in range(length):
                out[first + i] = 0
            for j in range(size):
                # basis = inv(L) @ atoms, a row at a time
                row = basis + j * BLOCK
                combine_rows(
                    basis, j, length, BLOCK, &equations.lower[j, 0], -1,
                    &atoms.values[j, first], row,
                )
                rescale(equations.inverse_pivot[j], row, row, length)
                for i in range(length):
                    out[first + i] += row[i] * row[i]
            first += length
    finally:
        free(basis)
    return 0


cdef double studentiser(double left_out_share, double full_leverage) noexcept nogil:
    """The factor that makes a residual the error of the fit without its row, in units of
    that error's own spread. `left_out_share` is 1 - leverage, and `full_leverage` is the
    unit leverage times the row's frequency.

    The product does not depend on the row's own weight, so a row that has lost its weight
    is not thereby made to look worse.
    """
    cdef double share = max(left_out_share, 1e-9)
    return 1 / sqrt(share * (share + full_leverage))


cdef int scan_off_support(IRLS irls, double* score) except -1 nogil:
    """Design.scan, with each row's weight cut by its leverage; the support scores 0.

    An atom with one huge entry fits that row whatever else happens. Another column with
    a huge entry there would seem too costly to use, though the first atom makes up for it.
    Leaves the factor of the current weights in `irls.equations`.
    """
    cdef Py_ssize_t i, j
    cdef double* weight = &irls.row_scratch[0]
    irls.prepare()
    if irls.model.atoms.are_dense:
        irls.update_factor(True)
        unit_leverages(irls.model.atoms, irls.equations, weight)
        for i in range(irls.model.n):
            weight[i] = irls.model.weight[i] * max(1 - irls.model.weight[i] * weight[i], 1e-9)
    else:
        irls.row_scratch[:] = irls.model.weight
    irls.model.interrupt.spend(irls.model.design.product_cost)
    irls.model.design.scan(weight, &irls.model.psi[0], score, NULL)
    for j in range(irls.model.size):
        score[irls.model.index[j]] = 0
    return 0
