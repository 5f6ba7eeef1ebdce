"""Medians are right in any order of the rows, also one that is made to defeat the pivots."""

import numpy as np
import pytest

from sklearn_cauchy._objective.scale import weighted_median


def adversarial_order(n):
    """McIlroy's construction: each pivot turns out to be among the least values left."""
    values, places, low, rank = np.full(n, np.inf), list(range(n)), 0, 0
    while low < n // 2:
        quarter = (n - low) // 4
        sampled = [places[i] for i in (low + quarter, (low + n) // 2, n - 1 - quarter)]
        for place in sampled:
            if values[place] == np.inf:
                values[place], rank = rank, rank + 1
        pivot = np.median(values[sampled])
        for comes_first in (np.less, np.less_equal):
            for i in range(low, n):
                places[i], places[low] = places[low], places[i]
                low += comes_first(values[places[low]], pivot)
    left = np.isinf(values)
    values[left] = rank + np.random.default_rng(0).permutation(left.sum())
    return values


@pytest.mark.parametrize("n", [40, 333, 1000])
@pytest.mark.parametrize("order", ["adversarial", "sorted", "valley", "tied"])
def test_weighted_median_is_that_of_the_repeated_values(n, order):
    line = np.arange(n, dtype=float)
    x = {
        "adversarial": adversarial_order(n),
        "sorted": line,
        "valley": np.abs(line - n / 3),
        "tied": adversarial_order(n) // 7,
    }[order]
    for counts in np.ones(n, int), np.random.default_rng(n).integers(1, 5, n):
        assert weighted_median(x, 1.0 * counts) == np.median(x.repeat(counts))
