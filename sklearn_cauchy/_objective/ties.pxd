cdef enum:
    # A tie has over one row in SLOTS + 1. Smaller groups barely move a median, and any
    # table of rounded values has them.
    SLOTS = 4

cdef struct Tie:
    # Set by the owner: the rows, two vectors of scratch, and the factor that takes a median
    # size to a standard deviation
    Py_ssize_t n
    int n_parts
    const double* counts  # NULL if every row counts once
    double total, to_sigma
    double* values
    double* value_counts

    # Set by find_tie()
    const double* y
    double value[2]  # with its imaginary part, if y is complex
    double side[2]  # the direction in which it lies from the other values
    double tolerance
    double weight  # of the tied rows; 0 if there is no tie
    double step  # from the tie to the other values, if those too are mostly shared; else 0
    int attempt  # see next_attempt()


cdef void find_tie(Tie* tie, const double* y, double tolerance) noexcept nogil
cdef bint is_tied(const Tie* tie, Py_ssize_t i) noexcept nogil
cdef bint is_majority(const Tie* tie) noexcept nogil
cdef double tie_bound(const Tie* tie, const double* residual) noexcept nogil
cdef bint explains_untied_rows(
    const Tie* tie, const double* residual, double n_fitted, double log_choices
) noexcept nogil
cdef bint next_attempt(Tie* tie) noexcept nogil
