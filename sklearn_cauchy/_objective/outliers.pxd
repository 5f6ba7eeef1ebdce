cpdef enum:
    # `outliers_` marks the rows beyond this many scales, as 0.3% of Gaussian errors are.
    FLAGGED = 3
    # A row loses all its weight only beyond this many, as one Gaussian error in 16,000 is.
    GROSS = 4
    # A single row shows that there are outliers only beyond this many: no Gaussian error
    # is, even among a million and under a MAD that is a fifth too low.
    CERTAIN = 6

cpdef bint are_many(double share) noexcept nogil
