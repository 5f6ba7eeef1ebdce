from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_cauchy import cauchy_prox

GAMMAS = [1e-200, 1e-8, 1e-3, 0.05, 0.3, 0.35, 8**-0.5, 0.36, 0.7, 5, 1e6]


def objective(z, x, gamma):
    return (z - x) ** 2 + 2 * np.log(np.hypot(gamma, z))


@pytest.mark.parametrize("gamma", GAMMAS)
def test_never_beaten_by_a_grid(gamma):
    x = np.r_[np.linspace(-8, 8, 801), np.geomspace(1e-6, 100, 100)]
    grid = x * np.r_[np.linspace(0, 1, 1500), np.geomspace(1e-12, 1, 300)][:, None]
    best = objective(grid, x, gamma).min(axis=0)
    assert (objective(cauchy_prox(x, 1, gamma), x, gamma) <= best + 1e-11).all()


@pytest.mark.parametrize("gamma", GAMMAS[2:-1])
def test_the_papers_rule_is_the_largest_real_root(gamma):
    x = np.random.default_rng(0).uniform(-4, 4, 200)
    roots = [np.roots([1, -value, gamma**2 + 1, -(gamma**2) * value]) for value in x]
    largest = [max(some[some.imag == 0].real, key=abs) for some in roots]
    assert_allclose(cauchy_prox(x, 1, gamma, root="largest"), largest, rtol=1e-7)


@pytest.mark.parametrize("root", ["global", "largest"])
@pytest.mark.parametrize("gamma", GAMMAS[1:])
def test_every_digit_is_right(gamma, root):
    x = np.geomspace(1e-9, 1e9, 160)
    with localcontext() as context:
        context.prec = 80
        for value, z in zip(x, cauchy_prox(x, 1, gamma, root=root), strict=True):
            value, z, g2 = Decimal(value), Decimal(z), Decimal(gamma) ** 2
            error = ((z - value) * (z * z + g2) + z) / (
                3 * z * z - 2 * z * value + g2 + 1
            )
            assert abs(error / z) < 1e-13


def test_the_limits():
    x = np.linspace(-9, 9, 73)
    beyond = (x + np.sign(x) * np.sqrt(np.maximum(x**2 - 12, 0))) / 2
    expected = np.where(np.abs(x) > 12**0.5, beyond, 0)
    assert_allclose(cauchy_prox(x, 3, 0, root="largest"), expected)
    assert not cauchy_prox(x, 3, 0).any()
    for lam, gamma in [(0, 0), (0, 1), (1, 1e200)]:
        assert_allclose(cauchy_prox(x, lam, gamma), x, rtol=1e-15)
    assert_array_equal(cauchy_prox([1e308, -1e100], 1, 1e-3), [1e308, -1e100])


@pytest.mark.parametrize("unit", [1e-140, 1e140])
def test_scaling(unit):
    x = np.linspace(-5, 5, 101)
    assert_allclose(
        cauchy_prox(unit * x, unit**2, unit / 10) / unit, cauchy_prox(x, 1, 0.1)
    )


def test_shapes_and_dtypes():
    x = np.linspace(-5, 5, 24, dtype=np.float32).reshape(2, 3, 4).T
    z = cauchy_prox(x, 1, 1e-4)
    assert z.dtype == np.float32
    assert_allclose(z, cauchy_prox(x.astype(float), 1, 1e-4), rtol=1e-6)
    assert cauchy_prox(5, 1, 0.1) == cauchy_prox([5], 1, 0.1)[0]
    assert cauchy_prox([], 1, 1).shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(([np.inf], 1, 1), "infinity"), (([1j], 1, 1), "real"), ((1, -1, 1), "lam")],
)
def test_bad_input(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        cauchy_prox(*arguments)
