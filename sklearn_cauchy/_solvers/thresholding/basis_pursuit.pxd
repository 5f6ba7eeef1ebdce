cimport cython

from ..._core.irls cimport IRLS
from ..._core.model cimport Model
from ..._objective.penalty cimport Penalty
from .descent cimport Descent


@cython.final
cdef class BasisPursuit:
    cdef Model searched, model
    cdef IRLS irls
    cdef Penalty lasso
    cdef Descent descent
    cdef object strengths
    cdef bint positive
    cdef double n_rows  # that count, less the intercept
    cdef double variance  # of the noise, under the fit that was found

    cdef bint finds_closer_fit(self, double threshold) except -1 nogil
    cdef int allocate(self) except -1
    cdef int begin(self) except -1 nogil
    cdef bint walk_down(self, double threshold) except -1 nogil
    cdef double new_row_error(self) noexcept nogil
    cdef bint keep_largest(self, double variance) except -1 nogil
    cdef int sort_by_size(self) except -1
    cdef int hand_over(self) except -1 nogil
