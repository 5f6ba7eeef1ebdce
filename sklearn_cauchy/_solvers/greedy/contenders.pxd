cimport cython

from ..._core.model cimport Model
from ..._design.sketched cimport SketchedDesign


@cython.final
cdef class Contenders:
    cdef Model model
    cdef SketchedDesign design
    cdef double[::1] bounds
    cdef float[::1] scratch

    cdef Py_ssize_t clear_winner(self) noexcept nogil
    cdef double gain(self, Py_ssize_t j, const double* totals) noexcept nogil
