"""Each step of the screen, on data that go wrong without it."""

import warnings

import numpy as np
import pytest
from catalogue import table
from numpy.testing import assert_array_equal

from sklearn_cauchy import RobustElasticNet, RobustElasticNetCV
from sklearn_cauchy._design.sample import make_sample
from sklearn_cauchy._selection.rows.gross_errors import judge_rows

pytestmark = pytest.mark.filterwarnings("ignore:.*were left out as outliers")


def draws(count=5):
    return map(np.random.default_rng, range(count))


def dropped(X, y):
    return RobustElasticNet(1.0).fit(X, y).outliers_


@pytest.mark.parametrize("share", [0.05, 0.18, 0.2, 0.3])
def test_the_start_is_central_so_a_far_cluster_cannot_hide(share):
    for rng in draws():
        X, bad = rng.normal(size=(200, 10)), np.arange(200) < 200 * share
        y = np.where(bad, -15, X.sum(axis=1)) + rng.normal(size=200)
        X[bad, 0] += 10
        assert abs(RobustElasticNetCV().fit(X, y).coef_[0] - 1) < 0.4


@pytest.mark.parametrize("signs", [[1], [-1, 1]])
def test_a_bad_group_loses_the_rows_that_fit_by_chance_too(signs):
    missed = 0
    for rng in draws(8):
        X = rng.normal(size=(300, 5))
        y = X.sum(axis=1) + rng.normal(size=300)
        y[:30] += rng.choice(signs, 30) * rng.uniform(5, 20, 30) * y.std()
        X[:30, :2] += rng.uniform(5, 10, (30, 2))
        missed += np.sum(~dropped(X, y)[:30])
    assert missed <= 4


def test_errors_may_grow_with_the_prediction():
    lost = []
    for rng in draws():
        X = rng.normal(size=(1000, 3))
        y = 5 * X[:, 0] + (0.1 + X[:, 0].clip(min=0) ** 1.5) * rng.normal(size=1000)
        lost.append(dropped(X, y).mean())
    assert np.mean(lost) < 0.02


def test_an_uncertain_prediction_excuses_an_error():
    for rng in draws():
        X = rng.normal(size=(60, 8))
        X[0, 1:] *= 40
        y = 5 * X[:, 0] + rng.normal(size=60)
        assert not dropped(X, y)[0]


def test_rows_of_another_regime_vouch_for_each_other():
    for rng in draws():
        X = np.c_[rng.normal(size=300), rng.random((300, 2)) < 0.25]
        y = X[:, 0] + 2.5 * X[:, 1] * X[:, 2] + 0.05 * rng.normal(size=300)
        assert dropped(X, y).mean() < 0.01


@pytest.mark.parametrize("error", ["shift", "stuck", "sign"])
def test_errors_within_the_range_of_y_do_not_vouch_for_each_other(error):
    for rng in draws():
        X, clean = table(n_samples=300, n_outliers=0, seed=rng)
        wrong = {
            "shift": clean + 6,
            "stuck": rng.normal(5, 0.1, 300),
            "sign": 10 - clean,
        }
        y = np.where(np.arange(300) < 45, wrong[error], clean)
        assert dropped(X, y)[np.abs(y - clean) > 2].all()


def test_one_far_row_on_a_curve_stays_and_one_with_a_wrong_x_goes():
    for rng in draws():
        X = np.r_[12, rng.uniform(0, 3, 59)][:, None]
        y = np.log1p(X[:, 0]) + 0.02 * rng.normal(size=60)
        assert not dropped(X, y)[0]
        X[0] = 1200
        assert dropped(X, y)[0]


@pytest.mark.parametrize("spread", [1.2, 1.6])
def test_the_total_of_a_long_tail_is_kept(spread):
    shares = []
    for rng in draws():
        X = rng.normal(size=(2000, 4))
        y = rng.lognormal(0.3 * X[:, 0], spread)
        shares.append(RobustElasticNetCV().fit(X, y).predict(X).sum() / y.sum())
    assert np.mean(shares) > 0.92


def test_a_tail_does_not_run_on_into_a_heap_of_errors():
    for rng in draws():
        X = rng.normal(size=(1000, 4))
        y = rng.lognormal(0.3 * X[:, 0], 0.8)
        y[:100] += rng.uniform(5, 20, 100) * y.std()
        assert dropped(X, y)[:100].mean() > 0.9


def test_heavy_tails_on_both_sides_are_not_a_long_tail():
    for rng in draws(10):
        X, noise = rng.normal(size=(1000, 4)), rng.standard_cauchy(1000)
        assert dropped(X, X.sum(axis=1) + noise)[np.abs(noise) > 40].all()


@pytest.mark.parametrize("blur", [0, 1e-10])
def test_a_code_for_missing_goes_also_where_it_would_fit(blur):
    X, y = table(n_samples=200, n_outliers=0)
    y[:15] = np.linspace(3, 3 + blur, 15)
    X[0] = X[np.abs(y[15:] - 3).argmin() + 15] + 1e-3
    assert_array_equal(np.flatnonzero(dropped(X, y)), np.arange(15))


def test_a_rare_level_may_have_a_large_effect_and_large_errors():
    for rng in draws():
        X = 1.0 * (np.arange(700) < 20)[:, None]
        X = np.c_[X, rng.normal(size=(700, 80))]
        y = np.exp(3 * X[:, 0] + 0.05 * rng.normal(size=700))
        assert abs(RobustElasticNet().fit(X, y).coef_[0] - (np.exp(3) - 1)) < 1


def test_the_warning_gives_the_shares():
    X, y = table(n_samples=200, n_outliers=0)
    y += 20
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        RobustElasticNetCV().fit(X, y + 100 * (np.arange(200) < 4))
    with pytest.warns(
        UserWarning, match="^25% of the samples were left out as outliers\\."
    ):
        RobustElasticNetCV().fit(X, y + np.r_[np.tile([-90, 90], 25), np.zeros(150)])
    y[:4] *= 100
    share = y[:4].sum() / y.sum()
    with pytest.warns(UserWarning, match=f"^2% of .* hold {share:.0%} of y's total"):
        RobustElasticNet(1.0).fit(X, y)


@pytest.mark.parametrize(
    ("n_columns", "n_wrong", "shift"), [(5, 30, 10), (50, 30, 10), (50, 60, 10)]
)
def test_the_edge_of_a_bad_group_does_not_draw_it_in(n_columns, n_wrong, shift):
    for rng in draws(8):
        X = rng.normal(size=(300, n_columns))
        y = rng.normal(X[:, :5].sum(axis=1))
        X[:n_wrong, 0] += shift + rng.uniform(-2, 2, n_wrong)
        assert dropped(X, y)[:n_wrong].all()


def test_complex_errors_whose_sizes_overflow_are_judged():
    errors = np.array([-1.26e308, -9.62e306, -9.91e307, 1.51e308, -4.26e299, 7.32e307])
    y = np.r_[np.zeros(5), 7.32e307]
    sample = make_sample(np.eye(6), None, None, centred=False, precision=1e-16)
    sample = sample._replace(frequency=np.repeat([1, 1e-9, 1e9], 2), n_parts=2)
    with np.errstate(all="ignore"):
        verdict = judge_rows(errors, np.ones(6), sample, y, np.ones(6, bool), 4.0, None)
    assert verdict.kept[4:].all()
