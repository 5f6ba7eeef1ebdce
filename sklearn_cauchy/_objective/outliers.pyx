"""Which rows are outliers. The limits, in scales of the errors, are in outliers.pxd."""

# From this share of the rows on, outliers on one side can draw a robust loss after them.
cdef double MANY = 0.2


cpdef bint are_many(double share) noexcept nogil:
    return share >= MANY
