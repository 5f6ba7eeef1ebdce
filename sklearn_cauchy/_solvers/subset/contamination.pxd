from ..._core.irls cimport IRLS


cdef double contaminated_deviance(IRLS irls) except? -1 nogil
