import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.spatial.distance import cdist

from sklearn_cauchy import CauchyRandomProjection, estimate_l1_distances


def test_the_directions_are_standard_cauchy():
    components = (
        CauchyRandomProjection(50, random_state=0).fit(np.ones((1, 200))).components_
    )
    assert stats.kstest(components.ravel(), "cauchy").pvalue > 0.01


def test_sparse_rows_come_back():
    X = sparse.random(12, 400, density=0.01, random_state=0, format="coo")
    projection = CauchyRandomProjection(60, random_state=0)
    projected = projection.fit_transform(X)
    assert_allclose(projected, projection.transform(X.toarray()))
    assert_allclose(projection.inverse_transform(projected), X.toarray(), atol=1e-8)
    with pytest.raises(ValueError, match="60 components"):
        projection.inverse_transform(projected[:, 1:])


@pytest.mark.parametrize("method", ["mle", "geometric_mean"])
def test_distances_are_l1(method):
    X = np.random.default_rng(0).standard_normal((8, 30))
    A = CauchyRandomProjection(5000, random_state=0).fit_transform(X)
    assert_allclose(
        estimate_l1_distances(A, method=method), cdist(X, X, "cityblock"), rtol=0.08
    )
    huge = estimate_l1_distances(1e290 * A[:3], 1e290 * A[3:], method=method)
    assert_allclose(huge / 1e290, estimate_l1_distances(A, method=method)[:3, 3:])


def test_the_estimates_are_unbiased_and_the_likelihood_is_the_better():
    gaps = np.random.default_rng(0).standard_cauchy((40_000, 20))
    likely, geometric = (
        estimate_l1_distances(gaps, np.zeros((1, 20)), method=method)[:, 0]
        for method in ["mle", "geometric_mean"]
    )
    assert_allclose([likely.mean(), geometric.mean()], 1, atol=0.01)
    assert likely.var() < 0.87 * geometric.var()
    assert_allclose(likely[0], 0.95 * stats.cauchy.fit(gaps[0], floc=0)[1], rtol=1e-3)


def test_bad_input_to_the_distances():
    with pytest.raises(ValueError, match="components"):
        estimate_l1_distances(np.ones((2, 3)), np.ones((2, 4)))
    with pytest.raises(ValueError, match="NaN"):
        estimate_l1_distances([[1, np.nan]])
