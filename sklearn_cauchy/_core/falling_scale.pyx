"""A scale that falls with the threshold, so that signal is not taken for outliers.

Until a picture's coefficients have entered, its measurements are as large as any outlier.
Two things keep their weight up. The scale stays above the threshold, which bounds what the
columns outside the support can hold. And a coherent row, in which many large coefficients
add up, as they do at the centre of k-space, gets a scale that is larger by as much.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, sqrt

from .._kernels.pairs cimport modulus, part_size, share_moduli
from .._kernels.selection cimport top_indices

# Under the lasso, the scale is at least this many thresholds, and as many times the spread
# of the residuals, which a large support makes too narrow. From about four thresholds on,
# outliers begin to be fitted.
cdef double LASSO_MARGIN = 2
# A threshold that does not shrink lies several scales up, and fits an outlier whole.
cdef double HARD_THRESHOLDS = 0.5
# A row is coherent if the signs of the support add up to this in it. Random ones stay below 1.
cdef double LEAST_COHERENCE = 3
# The lasso's shrinkage leaves a residual of coherence * threshold. The scale is this many.
cdef double COHERENT_THRESHOLDS = 3
# Only a support of under one column in this many rows is clear enough to tell by.
CLEAR_ROWS = 16
# Each probe takes about five products, and at least halves the largest residual.
cdef Py_ssize_t MAX_PROBES = 8


@cython.final
cdef class FallingScale:
    """Takes over the model's scale and studentiser, from begin() on."""

    def __init__(self, Model model, bint shrinks):
        self.model = model
        self.thresholds = LASSO_MARGIN if shrinks else HARD_THRESHOLDS
        self.spreads = LASSO_MARGIN if shrinks else 1
        self.coherence, self.least_scales, self.factors, self.image = np.empty((4, model.n))
        self.signs, self.products = np.empty((2, model.design.p))
        self.top = np.empty(model.n // CLEAR_ROWS + 1, np.intp)

    cdef double begin(self) except -1 nogil:
        """Returns the largest product of a column with the residual."""
        cdef Py_ssize_t _, i, n_above
        cdef double size, largest, limit = INFINITY, next_limit
        self.given = self.model.schedule.fixed
        self.coherence[:] = 0
        self.least_scales[:] = 0
        largest = self.probe(limit)
        # A larger spike would hide a coherent row, so the largest rows are left out in turn.
        for _ in range(MAX_PROBES if self.model.robust else 0):
            next_limit, n_above = 0, 0
            for i in range(self.model.n):
                size = modulus(&self.model.residual[0], i, self.model.n_parts)
                n_above += size > limit
                next_limit = max(next_limit, size if size <= limit else 0)
            if n_above * CLEAR_ROWS > self.model.n or next_limit == 0:
                break
            limit = next_limit / 2
            self.probe(limit)
        return largest

    cdef double probe(self, double limit) except -1 nogil:
        """Look for coherent rows among those with a residual up to that limit. Returns the
        largest product of a column with those residuals."""
        cdef Py_ssize_t i, j, place, count, p = self.model.design.p
        cdef int n_parts = self.model.n_parts
        cdef double* products = &self.products[0]
        for i in range(self.model.n):
            self.image[i] = self.model.design.frequency[i] * self.model.residual[i] * (
                modulus(&self.model.residual[0], i, n_parts) <= limit
            )
        self.model.design.adjoint(&self.image[0], products)
        self.signs[:] = self.products
        share_moduli(&self.signs[0], p, n_parts)
        count = top_indices(&self.signs[0], p, self.top.shape[0], False, &self.top[0])
        if count == 0:
            return 0
        # The supports that least squares would take first, in a few sizes
        while count > CLEAR_ROWS and self.model.robust:
            self.signs[:] = 0
            for place in range(count):
                j = self.top[place]
                self.signs[j] = products[j] / modulus(products, j, n_parts)
            self.measure_signs()
            count //= 4
        return modulus(products, self.top[0], n_parts)

    cdef int watch_support(self) except -1 nogil:
        cdef Py_ssize_t slot
        if not (self.model.robust and 0 < self.model.size < self.top.shape[0]):
            return 0
        self.signs[:] = 0
        for slot in range(self.model.size):
            self.signs[self.model.index[slot]] = self.model.coef[slot] / (
                modulus(&self.model.coef[0], slot, self.model.n_parts) + 1e-300
            )
        return self.measure_signs()

    cdef int measure_signs(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double size
        self.model.interrupt.spend(self.model.design.product_cost)
        self.model.design.forward(&self.signs[0], &self.image[0])
        for i in range(self.model.n):
            size = modulus(&self.image[0], i, self.model.n_parts)
            if size > LEAST_COHERENCE:
                self.coherence[i] = max(self.coherence[i], size)
        return 0

    cdef void follow(
        self, double threshold, const double* included, double newcomers
    ) noexcept nogil:
        """Set the scale and the weights for that threshold. Rows with a 0 in `included`
        have not been fitted yet, and get a scale of at least `newcomers`."""
        cdef Py_ssize_t i
        cdef double scale, own
        if not self.model.robust:
            return
        scale = self.given or self.spreads * self.model.scale_rule.estimate(
            &self.model.residual[0], 0, 0
        )
        scale = max(
            scale, self.thresholds * threshold / sqrt(self.model.n_parts), self.model.floor
        )
        for i in range(self.model.n):
            own = COHERENT_THRESHOLDS * threshold * self.coherence[i]
            own = max(scale, own, self.least_scales[i])
            if included != NULL and included[i] == 0:
                own = max(own, newcomers)
            self.factors[i] = scale / own
        self.model.studentiser = &self.factors[0]
        self.model.schedule.restart()
        self.model.scale = self.model.schedule.fixed = scale
        self.model.weigh()

    cdef Py_ssize_t trust(self, double low, double high, const double* included) noexcept nogil:
        """Give each included row whose residual is between those sizes a scale as large,
        from the next follow() on. Returns how many there are."""
        cdef Py_ssize_t i, count = 0
        cdef double size
        for i in range(self.model.n):
            size = part_size(&self.model.residual[0], i, self.model.n_parts)
            if low < size <= high and included[i] > 0:
                self.least_scales[i] = max(self.least_scales[i], size)
                count += 1
        return count

    cdef void keep_coherent(self, double threshold) noexcept nogil:
        """Let the coherent rows keep the scale that they have at that threshold."""
        cdef Py_ssize_t i
        for i in range(self.model.n):
            self.least_scales[i] = COHERENT_THRESHOLDS * threshold * self.coherence[i]
