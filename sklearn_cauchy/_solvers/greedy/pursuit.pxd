from ..._core.growth cimport FullFit
from ..._core.model cimport Snapshot
from ..._core.solver cimport Solver
from ..._objective.student cimport StudentScale


cdef class Pursuit(Solver):
    cdef Py_ssize_t max_size, largest_size
    cdef bint chooses_size
    cdef Snapshot chosen_fit, whole_fit
    cdef FullFit full_fit
    cdef StudentScale student
    cdef double best_criterion
    cdef double[::1] saving
    cdef Py_ssize_t[::1] weakest

    cdef int pursue(self) except -1 nogil
    cdef bint refit(self, double tol) except -1 nogil
    cdef int restart(self) except -1 nogil
    cdef int choose_size(self) except -1 nogil
    cdef double criterion(self) noexcept nogil
    cdef bint shrink_while_promising(self) except -1 nogil
    cdef bint drop_weakest(self) except -1 nogil
