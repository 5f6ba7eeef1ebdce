"""denoise_signal, against planted damage."""

import os
import signal
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.interpolate import CubicSpline

import sklearn_cauchy as sc
from sklearn_cauchy import denoise_signal
from sklearn_cauchy._signals import channel
from sklearn_cauchy._signals.autoregression import Autoregression

TIME = np.arange(6000)


def notes(n=6000):
    """Plucked notes, each with an abrupt onset and decaying overtones."""
    rng, t = np.random.default_rng(0), np.arange(n)
    return sum(
        np.sin(k * pitch * age) * np.exp(-k * age / 2500) / k
        for start in range(-500, n, 1700)
        for age, pitch in [((t - start).clip(min=0), rng.uniform(0.05, 0.15))]
        for k in range(1, 6)
    )


def spectrum():
    centres = np.arange(100, 6000, 290)
    widths, heights = np.resize([2.5, 4, 8], 21), np.resize([1, 3, 0.5, 2], 21)
    return (
        heights @ (1 / (1 + ((TIME - centres[:, None]) / widths[:, None]) ** 2))
        + TIME / 6000
    )


SIGNALS = {
    "notes": notes(),
    "heartbeats": pywt.data.ecg().astype(float),
    "spectrum": spectrum(),
    "steps": np.repeat(np.random.default_rng(0).normal(size=20), 300),
    "drift": np.random.default_rng(0).normal(size=6000).cumsum().cumsum(),
}
NOTES = SIGNALS["notes"]
each_signal = pytest.mark.parametrize("clean", SIGNALS.values(), ids=SIGNALS)


def decibels(clean, estimate):
    return 10 * np.log10(clean.var() / (np.mean((clean - estimate) ** 2) + 1e-300))


def hissing(clean, level):
    return np.random.default_rng(1).normal(clean, level * clean.std())


def clicks_for(clean):
    """Of one to four samples."""
    rng, clicks = np.random.default_rng(2), np.zeros(len(clean))
    for start in range(45, len(clean) - 5, 113):
        shape = 0.7 ** np.arange(rng.integers(1, 5))
        clicks[start : start + len(shape)] = (
            rng.choice([-1, 1]) * rng.uniform(2, 6) * shape
        )
    return clicks * clean.std()


@each_signal
def test_clicks_are_found_and_leave_less_error_than_a_median(clean):
    clicks = clicks_for(clean)
    noisy = hissing(clean, 0.01) + clicks
    denoised, _, found = denoise_signal(noisy, return_noise=True)
    assert found[clicks != 0].mean() > 0.97
    assert found[clicks == 0].mean() < 0.005
    medians = (ndimage.median_filter(noisy, size) for size in (5, 9))
    assert decibels(clean, denoised) > 3 + max(
        decibels(clean, each) for each in medians
    )


@each_signal
def test_true_events_stay(clean):
    assert decibels(clean, denoise_signal(clean)) > 30
    noisy = hissing(clean, 0.01)
    assert decibels(noisy, denoise_signal(noisy, sigma=0)) > 40


@each_signal
def test_hiss_is_measured_and_leaves_less_error_than_the_best_blur(clean):
    noisy = hissing(clean, 0.1)
    denoised, sigma, clicks = denoise_signal(noisy, return_noise=True)
    assert sigma == pytest.approx(0.1 * clean.std(), rel=0.15)
    assert clicks.mean() < 0.002
    blurs = (
        ndimage.gaussian_filter1d(noisy, width) for width in np.geomspace(0.3, 30, 12)
    )
    assert decibels(clean, denoised) > max(decibels(clean, each) for each in blurs) - 1
    assert decibels(clean, denoised) > 23


def test_hiss_is_measured_beside_digital_silence():
    noisy = np.r_[np.zeros(9000), hissing(NOTES, 0.1)]
    sigma = denoise_signal(noisy, return_noise=True)[1]
    assert sigma == pytest.approx(0.1 * NOTES.std(), rel=0.15)


@pytest.mark.parametrize("shares", [(0.05, 0.95), (0, 0.9)])
def test_clipped_peaks_are_restored_beyond_their_bounds(shares):
    note = NOTES[1400:2800]  # Nothing foretells the first peak after an onset.
    low, high = np.quantile(note, shares)
    clipped, t = note.clip(low, high), TIME[:1400]
    restored = denoise_signal(clipped, sigma=0)
    spline = CubicSpline(t[clipped == note], note[clipped == note])(t)
    assert decibels(note, restored) > 3 + max(
        decibels(note, each) for each in (clipped, spline)
    )
    assert (restored[clipped == high] >= high).all()


def test_clipping_is_seen_under_clicks():
    clipped = NOTES.clip(*np.quantile(NOTES, [0.05, 0.95]))
    restored = denoise_signal(clipped + clicks_for(NOTES))
    assert decibels(NOTES, restored) > decibels(NOTES, clipped) + 3


def test_regular_glitches_to_the_rails_are_clicks():
    noisy = hissing(NOTES, 0.01)
    noisy[50::200], noisy[150::200] = 10, -10
    assert decibels(NOTES, denoise_signal(noisy)) > 39


def test_a_floor_of_zeros_is_not_clipping():
    rain = NOTES.clip(min=np.quantile(NOTES, 0.3))
    rain -= rain.min()
    assert denoise_signal(rain, sigma=0).min() > -0.1


@pytest.mark.parametrize("wild", [-999, 1e30, 1e300])
def test_a_wild_sample_of_any_size(wild):
    noisy = hissing(NOTES, 0.01)
    noisy[[0, 777, 5999]] = wild
    assert decibels(NOTES, denoise_signal(noisy)) > 39


def test_gaps_however_they_are_marked():
    missing = (TIME % 340 // 20 == 3) | (np.random.default_rng(0).random(6000) < 0.1)
    filled = denoise_signal(np.where(missing, np.nan, NOTES), sigma=0)
    lines = np.interp(TIME, TIME[~missing], NOTES[~missing])
    assert decibels(NOTES, filled) > decibels(NOTES, lines) + 10
    junk = np.where(missing, np.inf, NOTES)
    assert_array_equal(denoise_signal(junk, mask=missing, sigma=0), filled)
    assert_array_equal(denoise_signal(np.ma.array(junk, mask=missing), sigma=0), filled)


def test_without_hiss_sound_samples_keep_their_values():
    noisy = hissing(NOTES, 0.01) + clicks_for(NOTES)
    denoised, sigma, clicks = denoise_signal(noisy, sigma=0, return_noise=True)
    assert sigma == 0
    assert_array_equal(denoised[~clicks], noisy[~clicks])


@pytest.mark.parametrize("unit", [1e-100, -1e100])
def test_units_do_not_matter(unit):
    noisy = hissing(NOTES, 0.1) + clicks_for(NOTES)
    assert_allclose(
        denoise_signal((noisy + 1e3) * unit) / unit - 1e3,
        denoise_signal(noisy),
        atol=1e-3,
    )


@pytest.mark.parametrize("dtype", ["int16", "uint8", "float16", "float32", ">f8"])
def test_dtypes(dtype):
    noisy = (100 + 20 * hissing(NOTES, 0.1)).round().astype(dtype)
    noisy.flags.writeable = False
    denoised = denoise_signal(noisy)
    assert denoised.dtype == dtype
    assert_allclose(denoised, denoise_signal(noisy.tolist()), atol=0.51)


def test_channels_are_separate():
    noisy = np.c_[hissing(NOTES, 0.1), hissing(1e3 * SIGNALS["steps"], 0.02)]
    mask = TIME % 50 == 0
    denoised, sigmas, clicks = denoise_signal(
        noisy, axis=0, mask=mask, return_noise=True
    )
    for k in range(2):
        alone = denoise_signal(noisy[:, k], mask=mask, return_noise=True)
        assert_equal_parts((denoised[:, k], sigmas[k], clicks[:, k]), alone)
    assert_allclose(
        denoise_signal(noisy, axis=0, mask=mask, sigma=sigmas), denoised, atol=1e-2
    )


def assert_equal_parts(first, second):
    for one, other in zip(first, second, strict=True):
        assert_array_equal(one, other)


def test_series_and_frames_keep_their_labels():
    noisy = hissing(NOTES, 0.1)[:500]
    index = pd.date_range("2020-01-01", periods=500, freq="s")
    frame = pd.DataFrame({"a": noisy, 7: (1000 * noisy).round()}, index).astype(
        {7: "Int64"}
    )
    frame.iloc[40, 1] = None
    expected = denoise_signal(frame.astype(float).to_numpy(), axis=0)
    expected = (
        pd.DataFrame(expected, index, frame.columns).round({7: 0}).astype({7: "Int64"})
    )
    pd.testing.assert_frame_equal(denoise_signal(frame, axis=0), expected)
    for name in frame:
        pd.testing.assert_series_equal(denoise_signal(frame[name]), expected[name])
    assert_array_equal(frame["a"], noisy)
    pl = pytest.importorskip("polars")
    assert denoise_signal(pl.Series("a", noisy)).equals(
        pl.Series("a", expected["a"]), check_names=True
    )


@pytest.fixture
def short_stretches(monkeypatch):
    monkeypatch.setattr(channel, "LENGTH", 8192)


def test_stretches_join_and_n_jobs_changes_nothing(short_stretches, capsys):
    pytest.importorskip("tqdm")
    clean = notes(30_000)
    noisy = hissing(clean, 0.1) + clicks_for(clean)
    serial = denoise_signal(noisy, return_noise=True)
    assert serial[1] == pytest.approx(0.1 * clean.std(), rel=0.1)
    assert np.abs(serial[0] - clean).max() < 0.6 * clean.std()  # six of the hiss's
    assert_equal_parts(
        denoise_signal(noisy, return_noise=True, n_jobs=2, verbose=1), serial
    )
    assert "4/4" in capsys.readouterr().err


def test_a_gap_over_whole_stretches_is_bridged(short_stretches):
    ramp = np.linspace(0, 1, 50_000)
    holed = np.where((ramp > 0.1) & (ramp < 0.9), np.nan, hissing(ramp, 0.01))
    assert_allclose(denoise_signal(holed), ramp, atol=0.03)


def test_memory_beyond_the_result_does_not_grow(short_stretches):
    extra = []
    for n in 100_000, 400_000:
        noisy = hissing(np.resize(NOTES, n), 0.1).astype(np.float32)
        tracemalloc.start()
        denoise_signal(noisy)
        extra.append(tracemalloc.get_traced_memory()[1] - noisy.nbytes)
        tracemalloc.stop()
    assert extra[1] - extra[0] < 300_000


@pytest.mark.skipif(os.name == "nt", reason="needs SIGINT")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c(n_jobs):
    endless = np.broadcast_to(hissing(NOTES, 0.1), (20_000, 6000))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
            denoise_signal(endless, n_jobs=n_jobs)
    finally:
        signal.signal(signal.SIGINT, previous)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    arrays(
        float,
        st.integers(17, 300),
        elements=st.integers(-2, 2).map(float)
        | st.floats(-1e300, 1e300)
        | st.just(np.nan),
    )
)
@pytest.mark.filterwarnings("error")
def test_any_signal_comes_out_finite(samples):
    samples[8] = 1
    assert np.isfinite(denoise_signal(samples)).all()


def test_a_constant_stays():
    assert_array_equal(denoise_signal(np.full(100, 3.0)), 3)


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [
        (np.ones(15), {}, "too short"),
        (np.ones((100, 2)), {}, "another axis"),
        (3.0, {}, "array of samples"),
        (np.full(50, np.nan), {}, "Every sample"),
        (["a"] * 50, {}, "signal"),
        (NOTES * 1j, {}, "complex"),
        (np.r_[NOTES, np.inf], {}, "infinity"),
        (NOTES, {"mask": np.zeros(7, bool)}, "mask has the shape"),
        (NOTES, {"sigma": -1}, "sigma"),
        (NOTES, {"sigma": [1, 2]}, "sigma"),
        (NOTES, {"axis": 1}, "axis"),
        (np.broadcast_to(0.0, 10**13), {}, "in parts"),
    ],
)
def test_bad_input(samples, options, words):
    with pytest.raises((ValueError, TypeError, MemoryError), match=words):
        denoise_signal(samples, **options)


@pytest.mark.parametrize(
    "call",
    [
        sc.denoise_image,
        sc.estimate_noise,
        sc.reconstruct_image,
        lambda samples: sc.restore_image(samples, np.ones((3, 3))),
    ],
)
def test_the_image_functions_point_here(call):
    with pytest.raises(ValueError, match="denoise_signal"):
        call(NOTES)


@pytest.mark.parametrize("seed", range(4))
def test_interpolation_is_the_dense_least_squares_solution(seed):
    rng, x = np.random.default_rng(seed), hissing(NOTES, 0.05)[:700]
    model = Autoregression(x, 256, 32, 1e-8, 0)
    unknown = np.flatnonzero((rng.random(700) < 0.2) & (TIME[:700] > 0))
    e, w = model.innovations(x), rng.uniform(1, 9, 700)
    stiffness, rest = rng.uniform(0, 0.1, (2, len(unknown)))
    A = np.array([model.innovations(x + (TIME[:700] == t)) - e for t in unknown]).T
    expected = x[unknown] + np.linalg.solve(
        A.T * w @ A + np.diag(stiffness),
        stiffness * (rest - x[unknown]) - A.T @ (w * e),
    )
    model.interpolate(x, e, w, unknown, stiffness, rest)
    assert_allclose(x[unknown], expected, atol=1e-8)
    assert_allclose(e, model.innovations(x), atol=1e-9)
