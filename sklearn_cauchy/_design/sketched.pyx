"""A small dense X that many targets search for its best column."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy

from .._kernels cimport vector

from .._kernels.memory import aligned_copy, aligned_empty
from .dense import PanelDesign

cdef extern from "sketch.h" nogil:
    const Py_ssize_t SKETCH_PANEL
    void sketch_products "SIMD(sketch_products)"(
        const uint32_t* panel, Py_ssize_t n, const float* v, double* out)
    void bound_ratios "SIMD(bound_ratios)"(
        double* x, Py_ssize_t p, double error, double level, double slope,
        const double* spread)

# An entry is within 2**-7 of its size, and a float32 sum of n terms within n * 2**-24.
cdef double ENTRY_ERROR = 2.0 ** -7, SUM_ERROR = 2.0 ** -24
# Bounds that leave less than this share of a typical curvature rule too few columns out.
cdef double LEAST_SHARE = 0.15


cdef class SketchedDesign(Design):
    """A PanelDesign with two more copies: exact columns that are quick to read, and a
    sketch of 16 bits an entry, which bounds the scores at a quarter of a scan's cost.

    Every row must count once.
    """

    def __init__(self, sample, equalise=True):
        super().__init__(sample, equalise)
        self.panels = PanelDesign(sample, equalise)
        self.shift, self.inverse_norm = self.panels.shift, self.panels.inverse_norm
        self.atoms = atoms = aligned_copy(self.panels.matrix())
        n_panels = (self.p - 1) // SKETCH_PANEL + 1
        padded = np.zeros((n_panels * SKETCH_PANEL, self.n), np.float32)
        padded[:self.p] = np.where(np.abs(atoms) > 1e-12, atoms, 0)  # subnormals are slow
        bits = padded.view(np.uint32).reshape(n_panels, 2, SKETCH_PANEL // 2, self.n)
        sketch = aligned_empty(n_panels, self.n, SKETCH_PANEL // 2, dtype=np.uint32)
        sketch[:] = (bits[:, 0] >> 16 << 16 | bits[:, 1] >> 16).transpose(0, 2, 1)
        self.sketch = sketch
        self.spread = spread = sqrt(self.n) * np.square(padded, dtype=float).std(axis=1)
        self.typical_spread = np.median(spread[:self.p])

    cdef bint bound_gains(
        self, const double* weight, const double* psi, const double* totals, float* scratch,
        double* out,
    ) noexcept nogil:
        """Upper bounds on the squares of scan()'s scores; False if they would be too loose.

        `scratch` holds n numbers, and `out` as many as `spread`.
        With m the mean weight and d = norm(weight - m), Cauchy and Schwarz put weight @ x**2
        within d * spread of m. Centring takes at most d**2 / weight.sum() off that.
        """
        cdef Py_ssize_t i, panel
        cdef double total = vector.total_of(weight, self.n) + 1e-300, mean = total / self.n
        cdef double squares = max(vector.dot(weight, weight, self.n) - mean * total, 0.0)
        cdef double level = mean - self.centred * squares / total, slope = sqrt(squares)
        cdef double shift = totals[1] / total
        # Of the centred psi, which the weights of at most 1 keep below this
        cdef double norm = sqrt(vector.dot(psi, psi, self.n)) + sqrt(shift * totals[1])
        if not (level - slope * self.typical_spread > LEAST_SHARE * mean and norm > 1e-100):
            return False
        cdef double to_unit = 1 / norm
        for i in range(self.n):
            # The small term keeps out subnormal numbers.
            scratch[i] = (psi[i] - shift * weight[i]) * to_unit + 1e-12
        for panel in range(self.sketch.shape[0]):
            sketch_products(
                &self.sketch[panel, 0, 0], self.n, scratch, out + panel * SKETCH_PANEL
            )
        to_unit *= to_unit
        bound_ratios(
            out, self.spread.shape[0], ENTRY_ERROR + (self.n + 8) * SUM_ERROR,
            level * to_unit, slope * to_unit, &self.spread[0],
        )
        return True

    cdef int columns(
        self, const Py_ssize_t* index, Py_ssize_t k, double* out
    ) except -1 nogil:
        cdef Py_ssize_t slot
        for slot in range(k):
            memcpy(
                out + slot * self.n, &self.atoms[index[slot], 0], self.n * sizeof(double)
            )
        return 0

    cdef void moments(
        self, Py_ssize_t j, const double* weight, const double* psi,
        const double* totals, double* sums,
    ) noexcept nogil:
        vector.moments(&self.atoms[j, 0], weight, psi, self.n, sums)

    cdef int forward(self, const double* coef, double* out) except -1 nogil:
        return self.panels.forward(coef, out)

    cdef int adjoint(self, const double* v, double* out) except -1 nogil:
        return self.panels.adjoint(v, out)

    cdef int scan(
        self, const double* weight, const double* psi, double* score, double* curvature
    ) except -1 nogil:
        return self.panels.scan(weight, psi, score, curvature)
