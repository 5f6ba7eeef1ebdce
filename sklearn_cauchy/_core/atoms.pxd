cimport cython

from .._design.design cimport Design


@cython.final
cdef class Atoms:
    cdef Design design
    cdef bint are_dense  # False if the support is too large to copy
    cdef double[:, ::1] values  # a row of ones if there is an intercept, then an atom a row
    cdef Py_ssize_t[::1] index  # the column that each slot holds
    cdef Py_ssize_t n_unchanged  # leading rows untouched since a factor was last made

    cdef int load(self, const Py_ssize_t* index, Py_ssize_t size) except -1 nogil
    cdef int grow(self, Py_ssize_t size) except -1
