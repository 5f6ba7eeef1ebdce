"""RobustDictionaryLearning on planted atoms and on patches."""

import pickle
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import CHINA, PHOTOGRAPHS, psnr
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_cauchy as sc
from sklearn_cauchy import RobustDictionaryLearning, _dictionary_learning
from sklearn_cauchy._solvers.dictionary import learner
from sklearn_cauchy._solvers.dictionary.coder import Coder, Codes
from sklearn_cauchy._solvers.dictionary.renewal import renew_atoms, unit_rows

pytestmark = pytest.mark.filterwarnings("error")


def planted(dirt="", size=3, n_signals=1500, noise=0.1, seed=0):
    """The signals, 40 atoms of 20 entries, the clean signals, and where they are gross."""
    rng = np.random.default_rng(seed)
    atoms = unit_rows(rng.standard_normal((40, 20)))
    codes = rng.standard_normal((n_signals, 40))
    codes *= rng.permuted(np.tile(np.arange(40) < size, (n_signals, 1)), axis=1)
    clean = codes @ atoms * (20 / size) ** 0.5
    X, gross = rng.normal(clean, noise), np.zeros(clean.shape, bool)
    if "entries" in dirt:
        gross = rng.random(X.shape) < 0.05
        X += gross * rng.choice([-1, 1], X.shape) * rng.uniform(4, 10, X.shape)
    if "rows" in dirt:
        X[::10], gross[::10] = 5 * rng.standard_normal(X[::10].shape), True
    if "holes" in dirt:
        X[rng.random(X.shape) < (0.3 if dirt == "holes" else 0.1)] = np.nan
    return X, atoms, clean, gross & ~np.isnan(X)


def learn(X, n_components=40, **parameters):
    return RobustDictionaryLearning(n_components, random_state=0, **parameters).fit(X)


def share_found(model, atoms):
    return np.mean(abs(atoms @ model.components_.T).max(axis=1) > 0.99)


X, ATOMS, CLEAN, GROSS = planted("entries rows holes")


@pytest.fixture(scope="module")
def model():
    return learn(X)


@pytest.mark.parametrize("size", [3, None])
@pytest.mark.parametrize("dirt", ["", "entries", "rows", "holes", "entries rows holes"])
def test_planted_atoms_are_found(dirt, size):
    X, atoms, *_ = planted(dirt, seed=1)
    model = learn(X, n_nonzero_coefs=size)
    assert share_found(model, atoms) >= 0.95
    assert model.n_nonzero_coefs_ == 3
    assert_allclose(np.linalg.norm(model.components_, axis=1), 1)
    assert 0.08 < model.scale_ < 0.15


@pytest.mark.parametrize("size", [1, 2, 4])
def test_the_size_is_found(size):
    X, atoms, *_ = planted(size=size, n_signals=3000)
    model = learn(X)
    assert (model.n_nonzero_coefs_, share_found(model, atoms) >= 0.95) == (size, True)


@pytest.mark.parametrize(
    ("loss", "is_robust"),
    [("huber", True), ("biweight", True), ("squared_error", False)],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_other_losses(loss, is_robust):
    X, atoms, *_ = planted("entries")
    found = share_found(learn(X, n_nonzero_coefs=3, loss=loss, max_iter=40), atoms)
    assert found > 0.8 if is_robust else found < 0.3


@pytest.mark.parametrize(
    ("name", "value", "size"),
    [("IDLE_SHARE", 0, 3), ("FIRST_REVIEWS", 0, 4), ("USUAL_DEVIATIONS", 30, 3)],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_each_step_of_the_method_finds_atoms(name, value, size, monkeypatch):
    def mean_share():
        problems = (planted("entries rows holes", size, seed=seed) for seed in range(3))
        return np.mean(
            [
                share_found(learn(X, n_nonzero_coefs=size, max_iter=30), a)
                for X, a, *_ in problems
            ]
        )

    whole = mean_share()
    monkeypatch.setattr(learner, name, value)
    assert mean_share() < whole - 0.01


def test_outliers_are_flagged_and_entries_mended(model):
    assert model.outliers_[GROSS].mean() > 0.95
    assert model.outliers_[~GROSS].mean() < 0.02
    assert not model.outliers_[np.isnan(X)].any()
    errors = abs(model.inverse_transform(model.transform(X)) - CLEAN)
    is_sound = np.arange(len(X)) % 10 > 0
    for spoilt in (np.isnan(X), GROSS):
        assert np.median(errors[is_sound][spoilt[is_sound]]) < 0.07


def test_a_code_is_that_of_brute_force_forward_selection():
    signals = planted()[0][:20]
    codes = Coder("squared_error", None, 4, 1).on(ATOMS)(signals)
    for signal, members, coefs in zip(signals, *codes[:2], strict=True):
        chosen = []
        for _ in range(4):
            others = [j for j in range(40) if j not in chosen]
            left = [
                np.linalg.lstsq(ATOMS[[*chosen, j]].T, signal, rcond=None)[1]
                for j in others
            ]
            chosen.append(others[np.argmin(left)])
        assert members.tolist() == chosen
        assert_allclose(coefs, np.linalg.lstsq(ATOMS[chosen].T, signal, rcond=None)[0])


@pytest.mark.parametrize("fault", ["merged", "absent"])
def test_a_twin_becomes_the_atom_that_is_lacking(fault):
    atoms, signals = ATOMS.copy(), planted(size=1, noise=0.01)[0]
    pair = np.unravel_index(np.triu(ATOMS @ ATOMS.T, 1).argmax(), (40, 40))
    atoms[pair[0]] = atoms[pair[0] - 1]
    if fault == "merged":
        atoms[pair[1]] = unit_rows(ATOMS[list(pair)].sum(axis=0)[None])
    assert abs(ATOMS @ atoms.T).max(axis=1).min() < (0.9 if fault == "merged" else 0.7)
    codes = Codes(*Coder("cauchy", None, 1, 0.01).on(atoms)(signals))
    renew_atoms(atoms, codes, 0.01, 0.01, np.random.default_rng(0))
    assert abs(ATOMS @ atoms.T).max(axis=1).min() > (0.9 if fault == "merged" else 0.7)


def test_a_stream_finds_the_atoms_in_constant_memory():
    stream, atoms, *_ = planted("entries rows holes", n_signals=30_000)
    model, sizes = RobustDictionaryLearning(40, random_state=0), []
    for batch in [stream[:1], stream[1:8], *np.split(stream[200:], 149)]:
        stored = pickle.dumps(model.partial_fit(batch))
        model = pickle.loads(stored)
        sizes.append(len(stored))
    assert share_found(model, atoms) >= 0.95
    assert (model.n_iter_, model.outliers_.shape) == (151, (200, 20))
    assert max(sizes[75:]) <= max(sizes[:75])
    with pytest.raises(ValueError, match="n_components has changed"):
        model.set_params(n_components=3).partial_fit(stream)


def test_a_large_x_takes_less_than_a_pass_and_little_memory():
    signals = np.tile(planted()[0].astype("f"), (100, 1))
    tracemalloc.start()
    model = learn(signals, n_nonzero_coefs=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < signals.nbytes
    assert (model.n_iter_, model.components_.dtype) == (1, np.float32)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_change_nothing(backend, monkeypatch, capsys):
    monkeypatch.setattr(_dictionary_learning, "SHARED_WORK", 0)
    monkeypatch.setattr(_dictionary_learning, "CHUNK_ENTRIES", 5000)
    one = RobustDictionaryLearning(40, random_state=0).partial_fit(X)
    with joblib.parallel_config(backend=backend):
        two = RobustDictionaryLearning(40, random_state=0, n_jobs=2, verbose=1)
        assert_array_equal(two.partial_fit(X).transform(X), one.transform(X))
    assert_array_equal(two.components_, one.components_)
    assert "Coding: 100%" in capsys.readouterr().err


def test_a_search_finds_the_planted_sizes_whatever_the_outliers():
    grid = {"n_components": [15, 40], "n_nonzero_coefs": [1, 3, 8]}
    search = GridSearchCV(
        RobustDictionaryLearning(tol=0.01, random_state=0), grid, cv=2
    )
    signals = planted("entries holes", n_signals=2400)[0]
    assert search.fit(signals).best_params_ == {
        "n_components": 40,
        "n_nonzero_coefs": 3,
    }
    wilder = np.where(abs(signals) > 6, 1e200, signals)
    assert_allclose(search.score(wilder), search.score(signals), atol=0.03)


@pytest.mark.parametrize("factor", [1e-100, 1e100])
def test_the_answer_follows_the_units_and_ignores_huge_outliers(factor):
    signals, atoms, _, gross = planted("entries")
    model = learn(np.where(gross, 1e300, factor * signals))
    assert share_found(model, atoms) >= 0.95
    assert 0.08 < model.scale_ / factor < 0.15


def test_exact_signals_are_coded_exactly():
    signals, atoms, *_ = planted(size=2, noise=0)
    model = learn(signals)
    assert share_found(model, atoms) == 1
    errors = model.inverse_transform(model.transform(signals)) - signals
    assert np.median(abs(errors)) < 1e-3


def test_given_atoms_are_the_start_and_are_not_written_to():
    given = 3 * ATOMS
    given.flags.writeable = False
    model = RobustDictionaryLearning(dict_init=given, n_nonzero_coefs=3).partial_fit(X)
    assert np.median(np.sum(model.components_ * ATOMS, axis=1)) > 0.98


@pytest.mark.parametrize(
    "signals",
    [
        np.zeros((30, 5)),
        np.full((30, 5), 7),
        X[1:4, :6],
        [[1.0, 2.0]],
        np.eye(6),
        [[3.0], [4.0]],
    ],
    ids=["zeros", "constant", "three rows", "one row", "spikes", "one column"],
)
def test_degenerate_signals_are_rebuilt(signals):
    model = learn(signals, 8)
    assert_allclose(np.linalg.norm(model.components_, axis=1), 1)
    rebuilt = model.inverse_transform(model.transform(signals))
    assert np.nanmean(abs(rebuilt - signals)) < 0.02
    assert model.score(np.tile(signals, (9, 1))) <= 1


def test_rows_that_are_all_missing_change_little_and_have_no_code():
    signals = np.vstack([X, np.full((300, 20), np.nan)])
    model = learn(signals)
    assert share_found(model, ATOMS) >= 0.9
    assert not model.transform(signals[-1:]).any()


def test_containers(model):
    frame = pd.DataFrame(X).add_prefix("x").astype("Float64")
    other = learn(frame, sparse_output=True)
    assert_array_equal(other.components_, model.components_)
    codes = other.transform(frame)
    assert sparse.issparse(codes) and codes.has_canonical_format
    assert_array_equal(codes.toarray(), model.transform(np.asfortranarray(X)))
    assert other.get_feature_names_out()[-1] == "robustdictionarylearning39"
    assert other.partial_fit(frame).feature_names_in_[0] == "x0"


@pytest.mark.parametrize(
    ("signals", "parameters", "message"),
    [
        (np.where(GROSS, np.inf, X), {}, "contains infinity"),
        (np.c_[X, X[:, 0] * np.nan], {}, "all NaN in 1 column.*first is 20"),
        (X * np.nan, {}, "all NaN in 20 column"),
        (X * 1j, {}, "Complex data"),
        (sparse.csr_array(CLEAN), {}, "[Ss]parse"),
        (X, {"n_components": 0}, "n_components"),
        (X, {"n_components": 10**7}, "GiB"),
        (X, {"n_nonzero_coefs": 2.5}, "n_nonzero_coefs"),
        (X, {"loss": "trimmed"}, "loss must be one of"),
        (X, {"dict_init": ATOMS[:3]}, r"dict_init must have the shape \(40, 20\)"),
        (X, {"dict_init": ATOMS * np.nan}, "dict_init contains NaN"),
        (X, {"batch_size": 0}, "batch_size"),
    ],
)
def test_bad_input_is_named_and_leaves_the_fit(model, signals, parameters, message):
    copy = pickle.loads(pickle.dumps(model)).set_params(**parameters)
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        copy.fit(signals)
    assert_array_equal(copy.transform(X[:9]), model.transform(X[:9]))


def test_warnings():
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        assert learn(X, max_iter=1).n_iter_ == 1
    with pytest.warns(UserWarning, match="using 2"):
        assert learn(CLEAN, 2, n_nonzero_coefs=3, tol=1).n_nonzero_coefs_ == 2


def test_a_spoilt_photograph_teaches_atoms_that_beat_the_cosines_and_mend_it():
    rng, scene = np.random.default_rng(0), CHINA[60:220, 80:240].mean(axis=2) / 255
    spoilt = np.where(
        rng.random(scene.shape) < 0.1, rng.random(scene.shape).round(), scene
    )
    spoilt[50:53], spoilt[100:120, 100:120] = np.nan, np.nan
    patches = extract_patches_2d(np.nan_to_num(spoilt, nan=-1), (6, 6)).reshape(-1, 36)
    model = learn(
        np.where(patches < 0, np.nan, patches), 64, n_nonzero_coefs=3, tol=0.01
    )

    plain = sc.RobustOMP(3, loss="squared_error", selection="orthogonal")
    learnt, cosines = (
        psnr(
            sc.reconstruct_image(scene, sc.DictionaryCoder(atoms, plain), stride=6),
            scene,
        )
        for atoms in (model.components_, sc.dct_dictionary(6, 64))
    )
    assert learnt > cosines + 0.3
    mended = sc.reconstruct_image(spoilt, model)
    assert_array_equal(np.argwhere(np.isnan(mended))[[0, -1]], [[105, 105], [114, 114]])
    assert psnr(mended[:100], scene[:100]) > 21
    assert psnr(mended[50:53], scene[50:53]) > 15
    assert sc.reconstruct_image(PHOTOGRAPHS[0], model, stride=3).shape == (96, 96)


def test_features_of_digits_whose_pixels_are_mostly_zero():
    digits, labels = load_digits(return_X_y=True)
    coder = RobustDictionaryLearning(24, n_nonzero_coefs=2, tol=0.01, random_state=0)
    pipeline = make_pipeline(sc.PatchFeatures(coder), RidgeClassifier())
    assert (
        pipeline.fit(digits[:600], labels[:600]).score(digits[600:], labels[600:])
        > 0.85
    )
    whole = learn(digits, 64, n_nonzero_coefs=5, tol=0.01)
    errors = whole.inverse_transform(whole.transform(digits)) - digits
    assert np.linalg.norm(errors) < 0.3 * np.linalg.norm(digits)
