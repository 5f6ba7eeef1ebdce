"""No stored estimator holds its training rows."""

import copy
import io
import pickle

import joblib
import numpy as np
import pytest
from catalogue import CLASSES, REGRESSORS, make, name_of
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_cauchy as sc

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def table(n=300):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 64))
    return X, X[:, :3].sum(axis=1) + (1 + abs(X[:, 0])) * rng.normal(size=n)


def arrays_in(state):
    if isinstance(state, np.ndarray) and state.dtype.kind == "f":
        yield state
    elif isinstance(state, dict | list | tuple):
        for each in state.values() if isinstance(state, dict) else state:
            yield from arrays_in(each)
    elif hasattr(state, "__dict__"):
        yield from arrays_in(vars(state))


def fits(cls, X, y):
    wishes = (
        {"max_iter": 2, "n_components": 8} if cls is sc.RobustDictionaryLearning else {}
    )
    model = cls(X[:9] ** 2) if cls is sc.DictionaryCoder else make(cls, **wishes)
    yield model.fit(X, y)
    if cls in REGRESSORS:
        yield model.fit(X, np.c_[y, -y], np.arange(len(y)) % 3)
    if hasattr(cls, "partial_fit"):
        yield cls(**wishes).partial_fit(X)


@pytest.mark.parametrize("cls", CLASSES, ids=name_of)
def test_no_pickle_holds_a_row_or_a_value_for_each_row(cls):
    X, y = table()
    units = X / np.linalg.norm(X, axis=1, keepdims=True)
    for model in fits(cls, X, y):
        joblib.dump(model, file := io.BytesIO())
        for stored in pickle.dumps(model), file.getvalue():
            assert sum(value.tobytes() in stored for value in np.r_[X[:, 0], y]) < 5
        state = vars(pickle.loads(pickle.dumps(model)))
        for array in arrays_in({k: v for k, v in state.items() if k != "weights_"}):
            assert len(X) not in array.shape or array is state.get("_stream", {}).get(
                "scales"
            )
            if array.ndim == 2 and array.shape[1] == X.shape[1]:
                norms = np.linalg.norm(array, axis=1) + 1e-300
                assert np.abs(units @ array.T / norms).max() < 0.999


@pytest.mark.parametrize("cls", REGRESSORS, ids=name_of)
def test_a_stored_model_gives_the_same_intervals(cls):
    X, y = table()
    model = cls().fit(X, y)
    loaded, new = pickle.loads(pickle.dumps(model)), 2 * X[:20]
    X[:], y[:] = 0, 0
    assert_array_equal(
        *(m.predict(new, return_interval=True)[1] for m in (model, loaded))
    )


def test_a_stored_summary_needs_the_rows_for_groups_alone():
    X, y = table()
    X, weights, groups = X[:, :4], 1 + np.arange(len(y)) % 2, np.arange(len(y)) // 10
    model = sc.MRegressor().fit(X, y, weights)
    loaded = pickle.loads(pickle.dumps(model))
    assert_array_equal(loaded.summary(), model.summary())
    assert_array_equal(loaded.coef_std_error_, model.summary()["std_error"][1:])
    with pytest.warns(sc.FitWarning, match="spread"):
        loaded.summary(cov_type="constant")
    with pytest.raises(ValueError, match="pass the X and y"):
        loaded.summary(groups=groups)
    with pytest.raises(ValueError, match="another shape"):
        loaded.summary(groups=groups[1:], X=X[1:], y=y[1:])
    again = loaded.summary(groups=groups, X=X, y=y, sample_weight=weights)
    assert_array_equal(again, model.summary(groups=groups))


def test_a_stream_that_is_stored_after_each_part_learns_its_atoms():
    rng = np.random.default_rng(0)
    atoms = np.linalg.qr(rng.normal(size=(16, 16)))[0]
    codes = rng.normal(size=(16_000, 16)) * (rng.random((16_000, 16)).argsort() < 2)
    model = sc.RobustDictionaryLearning(16, random_state=0)
    for part in np.split(rng.normal(codes @ atoms, 0.01), 40):
        model = copy.deepcopy(model.partial_fit(part))
    assert model.n_nonzero_coefs_ == 2
    assert_allclose(np.abs(atoms @ model.components_.T).max(axis=1), 1, atol=0.02)
