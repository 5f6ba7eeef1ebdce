"""A scan that allows for the atoms in use."""

from libc.stdlib cimport free

from .._design.design cimport allocate
from .._kernels.vector cimport combine_rows, rescale

cdef enum:
    BLOCK = 128  # rows worked on at a time, to stay in cache


cdef int scan_off_support(IRLS irls, double* score) except -1 nogil:
    """Design.scan, with each row's weight cut by its leverage; the support scores 0.

    An atom with one huge entry fits that row whatever else happens. Another column with
    a huge entry there would seem too costly to use, though the first atom makes up for it.
    Leaves the factor of the current weights in `irls.equations`.
    """
    cdef Py_ssize_t i, j, length, first = 0, n = irls.model.n
    cdef Py_ssize_t size = irls.model.n_intercepts + irls.model.size
    cdef double* weight = &irls.row_scratch[0]
    cdef double* basis
    cdef double* row
    irls.prepare()
    irls.row_scratch[:] = irls.model.weight
    if irls.model.atoms.are_dense:
        irls.update_factor(True)
        irls.model.interrupt.spend(0.25 * n * size * size)
        basis = <double*>allocate(size * BLOCK * sizeof(double))
        while first < n:
            length = min(<Py_ssize_t>BLOCK, n - first)
            for j in range(size):
                # basis = inv(L) @ atoms, a row at a time
                row = basis + j * BLOCK
                combine_rows(
                    basis, j, length, BLOCK, &irls.equations.lower[j, 0], -1,
                    &irls.model.atoms.values[j, first], row,
                )
                rescale(irls.equations.inverse_pivot[j], row, row, length)
                for i in range(length):
                    weight[first + i] -= (irls.model.weight[first + i] * row[i]) ** 2
            first += length
        free(basis)
        for i in range(n):
            weight[i] = max(weight[i], 1e-9 * irls.model.weight[i])
    irls.model.interrupt.spend(irls.model.design.product_cost)
    irls.model.design.scan(weight, &irls.model.psi[0], score, NULL)
    for j in range(irls.model.size):
        score[irls.model.index[j]] = 0
    return 0
