cimport cython
from libc.stdint cimport uint64_t

from ..._core.growth cimport FullFit
from ..._core.irls cimport IRLS
from ..._core.model cimport Model, Snapshot
from ..._objective.student cimport StudentScale
from .supports cimport Supports


@cython.final
cdef class Beam:
    cdef Model model
    cdef IRLS irls
    cdef StudentScale student
    cdef Py_ssize_t width, max_size, size
    cdef int n_parts
    cdef bint narrows, ranks_by_squares
    cdef const double[::1] dfs
    cdef double null_scale, true_floor

    cdef Supports even, odd  # the beam, at even and at odd sizes
    cdef Supports best_fits  # the best fit of each size, under its own df
    cdef double[::1] criterion
    cdef Py_ssize_t likely_size  # the size that is likely to be the answer
    cdef Snapshot under_student
    cdef FullFit full_fit

    # Moves from the current beam: to toggle move_column in the fit move_parent.
    cdef Py_ssize_t n_moves
    cdef Py_ssize_t[::1] move_parent, move_column, order, shortlist
    cdef double[::1] move_deviance, score, column, overlap
    cdef uint64_t[::1] tried

    cdef int begin(self) except -1 nogil
    cdef int search_size(self, Py_ssize_t size) except -1 nogil
    cdef Py_ssize_t search_all_sizes(self) except -1 nogil
    cdef int search_rounds(self) except -1 nogil
    cdef bint goes_further_down(self) noexcept nogil
    cdef int adopt(
        self, const Py_ssize_t* columns, const double* coef, Py_ssize_t k) except -1 nogil
    cdef bint misses_signal(self, Py_ssize_t size) except -1 nogil
    cdef Py_ssize_t present_width(self) noexcept nogil
    cdef int grow_to(self, Py_ssize_t size) except -1 nogil
    cdef Py_ssize_t best_size(self) noexcept nogil
    cdef int load_best(self, Py_ssize_t size) except -1 nogil
    cdef bint step(self, int direction) except -1 nogil
    cdef bint step_between(
        self, Supports parents, Supports children, int direction) except -1 nogil
    cdef int propose(self, Supports parents, Py_ssize_t parent, int direction) except -1 nogil
    cdef double projected_gain(self, Py_ssize_t j) except -1 nogil
    cdef bint try_move(
        self, Supports parents, Py_ssize_t move, Supports children) except -1 nogil
    cdef int record_best(self, Supports fits) except -1 nogil
    cdef void use_df(self, double df) noexcept nogil
    cdef double ridge_energy(self) noexcept nogil
    cdef double deviance(self) noexcept nogil
    cdef double choose_df(self) noexcept nogil
