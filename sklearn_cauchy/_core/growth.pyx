"""When a search over sizes stops growing: its criterion is far behind its best, and the fit on
all columns finds no signal that the best has missed."""

cimport cython

from .._kernels.vector cimport dot
from .._objective.criterion cimport chance_gain

# Weak atoms can be the way to a far better fit, so a search may fall behind by the price of
# this many.
cdef double PATIENCE = 4
# The full fit is made only within these operations and entries (0.2 s and 32 MB). With
# more rows than that, the columns that matter show one by one.
cdef double MAX_FULL_WORK = 2e9, MAX_FULL_ENTRIES = 1 << 22
# Below this F statistic the columns left out could not pay for their coefficients.
cdef double MIN_F = 2.5
# A search that leaves less than this share of y's spread has not given up. It is spared
# the second opinions, which take several times as long as it does.
WELL_EXPLAINED = 0.3


cdef bint is_far_behind(double excess, Py_ssize_t p) noexcept nogil:
    """For a criterion that is `excess` above the best, in a search among p columns."""
    return excess > PATIENCE * chance_gain(p)


def chance_gain_among(Py_ssize_t p):
    return chance_gain(p)


cpdef bint affords_full_fit(double n, double p) noexcept nogil:
    return n * p * p <= MAX_FULL_WORK and n * p <= MAX_FULL_ENTRIES


@cython.final
cdef class FullFit:
    """The fit on all columns, against which a search is held before it gives up.

    Columns can matter together and not one by one: when there are many of them and few
    rows, or when the signal is a difference of close ones.
    """

    def __init__(self, Model searched):
        self.searched = searched

    cdef bint beats(self, Snapshot fit) except -1 nogil:
        """Whether an F test, under the weights of that fit, finds signal in its residuals."""
        cdef Py_ssize_t i, slot, n = self.searched.n, p = self.searched.design.p
        cdef double gain, noise = 0, n_free
        if p + self.searched.n_intercepts + 1 >= n or not affords_full_fit(n, p):
            return False
        if self.model is None:
            with gil:
                self.allocate()
        self.model.y[:] = self.searched.y
        self.model.coef[:] = 0
        for slot in range(fit.size):
            self.model.coef[fit.index[slot]] = fit.coef[slot]
        self.model.intercept, self.model.scale = fit.intercept, fit.scale
        self.model.loss = self.searched.loss
        self.model.restrict_to(self.searched.included)
        self.model.update_residual()
        self.model.weigh()
        self.irls.least_squares()
        gain = dot(&self.model.psi[0], &self.irls.move[0], n)
        # psi and not the residual, so that outliers do not pass for noise
        for i in range(n):
            noise += (self.model.weight[i] * self.model.residual[i]) ** 2 / (
                self.model.design.frequency[i]
            )
        n_free = self.model.design.n_observations - self.irls.equations.rank
        noise = max(noise / n_free, self.searched.negligible_coef() ** 2)
        return gain > MIN_F * noise * max(self.irls.equations.rank - fit.size, 1)

    cdef int allocate(self) except -1:
        cdef Py_ssize_t j
        self.model = Model(self.searched.design)
        self.model.use_loss(self.searched.loss, self.searched.scale_rule)
        for j in range(self.model.design.p):
            self.model.append(j, 0)
        self.irls = IRLS(self.model)
        return 0
