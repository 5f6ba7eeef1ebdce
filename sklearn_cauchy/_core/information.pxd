from .._objective.student cimport StudentScale
from .model cimport Model

cdef double noise_variance(Model model, double energy) noexcept nogil
cdef double bounded_energy(Model model) noexcept nogil
cdef double information_criterion(Model model, double variance) noexcept nogil
cdef double student_criterion(Model model, StudentScale student) noexcept nogil
