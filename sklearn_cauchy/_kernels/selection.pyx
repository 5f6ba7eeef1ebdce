"""Order statistics by selection, without sorting."""

from libc.math cimport INFINITY, fabs

cdef extern from "order.h" nogil:
    Py_ssize_t _count_within "SIMD(count_within)"(
        const double* x, double centre, double limit, Py_ssize_t n)
    void nearest_sizes "SIMD(nearest_sizes)"(
        const double* x, double centre, double limit, Py_ssize_t n, double* nearest)
    Py_ssize_t _next_beyond "SIMD(next_beyond)"(
        const double* x, double limit, Py_ssize_t start, Py_ssize_t n)

# A smooth sample needs about five counts, and by this many a selection is as fast.
cdef int MAX_COUNTS = 16
# A quickselect reads each value about three times. From this many on, its pivots have failed.
cdef Py_ssize_t MAX_READS = 6


cdef Py_ssize_t count_within(
    const double* x, double centre, double limit, Py_ssize_t n
) noexcept nogil:
    return _count_within(x, centre, limit, n)


cdef Py_ssize_t next_beyond(
    const double* x, double limit, Py_ssize_t start, Py_ssize_t n
) noexcept nogil:
    return _next_beyond(x, limit, start, n)


cdef double median_size_near(
    const double* x, double centre, Py_ssize_t n, double guess
) noexcept nogil:
    """median(abs(x - centre)), or -1 if counting does not find it, as among ties.

    Seeks a limit that has half the sizes within it, by interpolating their counts.
    """
    cdef Py_ssize_t count, half = n // 2, low_count = 0, high_count = n
    cdef double low = 0, high = INFINITY
    cdef double nearest[2]
    cdef int _
    for _ in range(MAX_COUNTS if 0 < guess < INFINITY else 0):
        count = _count_within(x, centre, guess, n)
        if half <= count <= n - half:
            nearest_sizes(x, centre, guess, n, nearest)
            if n % 2:
                return nearest[count == half]
            return 0.5 * nearest[0] + 0.5 * nearest[1]
        if count < half:
            low, low_count = guess, count
        else:
            high, high_count = guess, count
        if high < INFINITY:
            guess = low + (high - low) * (0.5 * n - low_count) / (high_count - low_count)
        else:
            guess *= (n - count + 1.0) / (count + 1.0)
    return -1


cdef double split_value(
    double* values, double* frequency, Py_ssize_t n, double below
) noexcept nogil:
    """The value with a total frequency `below` under it; reorders both arrays.

    Where that falls between two values the answer is their mean, so `below` = half the
    total gives the median of the sample with each value repeated. NULL counts each once.
    """
    return introselect(values, frequency, frequency, n, below)


cdef double introselect(
    double* values, double* carried, const double* frequency, Py_ssize_t n, double below
) noexcept nogil:
    """Quickselect that turns to medians of medians, and so takes linear time on any order.
    `carried` is reordered with the values. NumPy's partition takes no weights."""
    cdef Py_ssize_t low = 0, high = n, less, equal, quarter, budget = MAX_READS * n
    cdef double pivot = values[0], slack = 1e-12 * below, less_weight, equal_weight
    while low < high:
        budget -= high - low
        quarter = (high - low) // 4
        if budget < 0 and quarter > 2:
            pivot = median_of_medians(
                values + low, NULL if carried == NULL else carried + low, high - low
            )
        else:
            # Not the ends, which are both far out among the deviations of sorted values
            pivot = middle_of(
                values[low + quarter], values[(low + high) // 2], values[high - 1 - quarter]
            )
        less = move_forward(values, carried, low, high, pivot, False)
        less_weight = weight_between(frequency, low, less)
        if less > low and below <= less_weight + slack:
            high = less
            continue
        # A pivot joins the upper part, unless that would leave the lower one empty.
        if less - low > (high - low) // 8:
            below -= less_weight
            low = less
            continue
        equal = move_forward(values, carried, less, high, pivot, True)
        equal_weight = weight_between(frequency, less, equal)
        below -= less_weight + equal_weight
        if below < -slack:
            return pivot
        if below <= slack and equal < n:
            return 0.5 * pivot + 0.5 * smallest(values, equal, n)
        if equal == low:  # only NaN compares so
            break
        low = equal
    return pivot


cdef double median_of_medians(double* values, double* carried, Py_ssize_t n) noexcept nogil:
    """Of groups of five. About three tenths of the values lie on either side of it."""
    cdef Py_ssize_t group, i, j, n_groups = n // 5
    for group in range(n_groups):
        for i in range(5 * group, 5 * group + 3):
            for j in range(i + 1, 5 * group + 5):
                if values[j] < values[i]:
                    swap(values, carried, i, j)
        swap(values, carried, group, 5 * group + 2)
    return introselect(values, carried, NULL, n_groups, n_groups // 2 + 0.5)


cdef inline void swap(
    double* values, double* carried, Py_ssize_t i, Py_ssize_t j
) noexcept nogil:
    values[i], values[j] = values[j], values[i]
    if carried != NULL:
        carried[i], carried[j] = carried[j], carried[i]


cdef inline double middle_of(double a, double b, double c) noexcept nogil:
    return max(min(a, b), min(max(a, b), c))


cdef inline Py_ssize_t move_forward(
    double* values, double* carried, Py_ssize_t low, Py_ssize_t high, double pivot,
    bint or_equal,
) noexcept nogil:
    # Swapping every element is faster than a branch that is a coin toss.
    cdef Py_ssize_t i, end = low
    cdef double value
    for i in range(low, high):
        value = values[i]
        swap(values, carried, i, end)
        end += value <= pivot if or_equal else value < pivot
    return end


cdef inline double weight_between(
    const double* frequency, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    if frequency == NULL:
        return high - low
    for i in range(low, high):
        total += frequency[i]
    return total


cdef inline double smallest(
    const double* values, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double least = INFINITY
    for i in range(low, high):
        least = min(least, values[i])
    return least


cdef Py_ssize_t top_indices(
    const double* scores, Py_ssize_t n, Py_ssize_t count, bint signed_scores,
    Py_ssize_t* out,
) noexcept nogil:
    """Up to `count` indices of the largest magnitudes, best first; returns how many.

    Zeros never qualify, nor do negative scores if `signed_scores`.
    """
    cdef Py_ssize_t j = -1, place, size = 0
    cdef double entry = 0
    if count <= 0:
        return 0
    # `out` is a heap with the weakest of the chosen on top.
    while True:
        j = _next_beyond(scores, entry, j + 1, n)
        if j == n:
            break
        if signed_scores and scores[j] < 0:
            continue
        if size < count:
            place = size
            size += 1
            while place > 0 and weaker(scores, j, out[(place - 1) // 2]):
                out[place] = out[(place - 1) // 2]
                place = (place - 1) // 2
            out[place] = j
        else:
            replace_top(scores, out, size, j)
        if size == count:
            entry = fabs(scores[out[0]])
    for place in range(size - 1, 0, -1):
        j = out[place]
        out[place] = out[0]
        replace_top(scores, out, place, j)
    return size


cdef inline bint weaker(const double* scores, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef double difference = fabs(scores[a]) - fabs(scores[b])
    return difference < 0 or (difference == 0 and a > b)


cdef inline void replace_top(
    const double* scores, Py_ssize_t* heap, Py_ssize_t size, Py_ssize_t entering
) noexcept nogil:
    cdef Py_ssize_t place = 0, child = 1
    while child < size:
        if child + 1 < size and weaker(scores, heap[child + 1], heap[child]):
            child += 1
        if not weaker(scores, heap[child], entering):
            break
        heap[place] = heap[child]
        place = child
        child = 2 * place + 1
    heap[place] = entering
