"""How the scale moves from one reweighting to the next."""

cimport cython

# A median jumps, so scale and fit can chase each other for ever. After FREE_UPDATES,
# by which most fits have converged, each reversal of the scale shortens its later steps
# by DAMPING. Steps in one direction lengthen them again, but only up to LAST_RECOVERY,
# so that a cycle must die out.
cdef Py_ssize_t FREE_UPDATES = 12, LAST_RECOVERY = 60
cdef double DAMPING = 0.6, RECOVERY = 1.15


@cython.final
cdef class ScaleSchedule:
    """Follows the estimate, but damps oscillations and can anneal from a larger value."""

    cdef void restart(self) noexcept nogil:
        """Forget the damping, for a new fit."""
        self.n_updates = 0
        self.damping = 1
        self.last_drift = 0

    cdef double update(self, double scale, double estimate) noexcept nogil:
        """The scale to use next."""
        cdef double target = max(estimate, self.lower_bound)
        cdef double drift = target - scale
        self.lower_bound *= self.decay
        self.n_updates += 1
        if self.n_updates > FREE_UPDATES and drift * self.last_drift < 0:
            self.damping *= DAMPING
        elif self.n_updates < LAST_RECOVERY:
            self.damping = min(RECOVERY * self.damping, 1.0)
        self.last_drift = drift
        return target - (1 - self.damping) * drift

    cdef bint is_settled(self, double scale) noexcept nogil:
        """Whether the bound has stopped moving the scale."""
        return (
            self.lower_bound < scale * self.decay or self.lower_bound == 0 or self.decay == 1
        )
