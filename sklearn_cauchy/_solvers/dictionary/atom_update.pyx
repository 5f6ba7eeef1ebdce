"""One sweep of weighted K-SVD over a batch, in which each atom remembers earlier batches."""

import numpy as np

from libc.math cimport sqrt

from ..._kernels.vector cimport axpy, dot, moments, multiply, rescale


def update_atoms(
    double[:, ::1] atoms, double[:, ::1] curvature, members, double[:, ::1] coefs,
    double[:, ::1] residuals, const double[:, ::1] weights, double damping,
):
    """Refit each atom to the signals that use it, and then their coefficients, in place.

    `curvature` is the weight of the earlier evidence on each entry, and gains this batch's.
    """
    cdef Py_ssize_t atom, place, row, i, n = atoms.shape[1], size = members.shape[1]
    order = np.argsort(members, axis=None, kind="stable")
    cdef const Py_ssize_t[::1] uses = order
    cdef const Py_ssize_t[::1] starts = np.searchsorted(
        members.ravel()[order], np.arange(len(atoms) + 1)
    )
    cdef double[::1] new = np.empty(n), work = np.empty(n)
    cdef double sums[3]
    cdef double* coef
    cdef double norm
    with nogil:
        for atom in range(atoms.shape[0]):
            new[:] = 0
            for place in range(starts[atom], starts[atom + 1]):
                row, coef = uses[place] // size, &coefs[0, 0] + uses[place]
                multiply(&weights[row, 0], &residuals[row, 0], &work[0], n)
                axpy(coef[0], &work[0], &new[0], n)
                axpy(coef[0] * coef[0], &weights[row, 0], &curvature[atom, 0], n)
            for i in range(n):
                new[i] = atoms[atom, i] + new[i] / (curvature[atom, i] + damping)
            norm = sqrt(dot(&new[0], &new[0], n))
            if not 0 < norm < 1e150:
                continue
            rescale(1 / norm, &new[0], &new[0], n)
            for place in range(starts[atom], starts[atom + 1]):
                row, coef = uses[place] // size, &coefs[0, 0] + uses[place]
                axpy(coef[0], &atoms[atom, 0], &residuals[row, 0], n)
                multiply(&weights[row, 0], &residuals[row, 0], &work[0], n)
                moments(&new[0], &weights[row, 0], &work[0], n, sums)
                coef[0] = sums[2] / sums[1] if sums[1] > 0 else 0
                axpy(-coef[0], &new[0], &residuals[row, 0], n)
            atoms[atom, :] = new
