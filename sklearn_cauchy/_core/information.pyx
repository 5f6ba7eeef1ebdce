"""Compares fits of different sizes, for the solvers that have a loss and no likelihood."""

from libc.math cimport INFINITY, exp, log, sqrt

from .._kernels.pairs cimport part_size
from .._objective.criterion cimport extended_bic
from .._objective.loss cimport Loss, named_loss, total_rho

from .._objective.loss import CIRCULAR_BIWEIGHT, GAUSSIAN_BIWEIGHT

cdef Loss BIWEIGHT = named_loss("biweight", None)
cdef double MEAN_BIWEIGHT = GAUSSIAN_BIWEIGHT, MEAN_CIRCULAR = CIRCULAR_BIWEIGHT
# From here on, Student's t is as good as Gaussian.
cdef double MAX_DF = 100


cdef double noise_variance(Model model, double energy) noexcept nogil:
    """From the residuals' sum of squares."""
    cdef double n_fitted = model.n_intercepts + model.size
    cdef double share = max(1 - n_fitted / model.design.n_observations, 1e-3)
    return max(energy / (model.design.total_weight * share), model.floor ** 2)


cdef double bounded_energy(Model model) noexcept nogil:
    """The residuals' sum of squares. Under a robust loss it comes from the tau-scale, which
    is as bounded as the MAD and far less noisy."""
    cdef Loss biweight = BIWEIGHT
    biweight.paired = model.n_parts == 2
    if not model.robust:
        return model.squared_norm(&model.residual[0])
    return total_rho(
        biweight, &model.residual[0], model.scale_rule.counts, model.n, model.estimate_scale()
    ) / (MEAN_CIRCULAR if biweight.paired else MEAN_BIWEIGHT)


cdef double information_criterion(Model model, double variance) noexcept nogil:
    """Smaller is better."""
    return extended_bic(
        deviance(model, variance), typical_signal(model) / variance, model.size,
        model.design.total_weight, model.design.p, model.n_parts,
    )


cdef double student_criterion(Model model, StudentScale student) noexcept nogil:
    """The same under the likeliest t distribution. That costs more, and under heavy tails
    varies far less between fits that are about as good as each other."""
    cdef double n_fitted = model.n_intercepts + model.size
    cdef double value, least = INFINITY, scale = model.scale, best_scale = scale
    student.tie = model.scale_rule.tie
    student.df = 1
    while student.df < MAX_DF:
        scale = student.solve(&model.residual[0], n_fitted, 0, scale, model.floor)
        value = student.deviance(&model.residual[0], n_fitted, 0, scale)
        if not value < least:
            break
        least, best_scale = value, scale
        student.df *= 2
    return extended_bic(
        least, typical_signal(model) / best_scale ** 2, model.size,
        model.design.total_weight, model.design.p, model.n_parts,
    )


cdef double deviance(Model model, double variance) noexcept nogil:
    """Gaussian, except that a row beyond the biweight's reach pays for its size too.
    Otherwise a column would gain no more from fitting it than from a mild error."""
    cdef Py_ssize_t i
    cdef double size, reach = BIWEIGHT.tuning * sqrt(variance)
    cdef double total = model.design.total_weight * log(variance)
    for i in range(model.n if model.robust else 0):
        size = part_size(&model.residual[0], i, model.n_parts)
        if size > reach:
            total += 2 * model.design.frequency[i] * log(size / reach)
    return total


cdef double typical_signal(Model model) noexcept nogil:
    """The variance that the atoms would explain if each were of the typical size.

    The true one would let a single strong atom, such as a patch's mean, raise the
    cost of all the others.
    """
    cdef Py_ssize_t slot, size = model.size
    cdef double logs = 0, product = 1
    for slot in range(size):
        product *= part_size(&model.coef[0], slot, model.n_parts) ** 2
        if not 1e-100 < product < 1e100:
            logs += log(product + 1e-300)
            product = 1
    return exp((logs + log(product)) / max(size, 1) + 1) * size / model.design.total_weight
