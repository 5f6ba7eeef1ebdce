"""denoise_signal on real recordings, beside classical cleaners that are tuned with hindsight.

    python benchmarks/recordings.py DATA_FOLDER

The folder is that of sensing.py. Each recording gives up to three excerpts of 8192 samples.

clicks    one for every 100 samples, 1 to 4 samples long and 1 to 6 standard deviations high,
          over noise of 1% of the standard deviation
hiss      white noise of 10% of the standard deviation
clipping  the highest 5% of the samples, and the lowest
"""

import sys
import tracemalloc

import numpy as np
from common import print_table, timed
from joblib import Parallel, delayed
from scipy import linalg, ndimage, signal
from sensing import decibels, recordings
from skimage.restoration import cycle_spin, denoise_wavelet
from threadpoolctl import threadpool_limits

from sklearn_cauchy import denoise_signal

KINDS = ["Clicks", "Clicks and hiss", "Hiss", "Clipping"]
LENGTH, FRAME, RATE = 8192, 512, 44_100


def damaged(clean, kind, rng):
    if kind == "Clipping":
        return np.clip(clean, *np.percentile(clean, [5, 95]))
    errors = rng.normal(0, 0.01 if kind == "Clicks" else 0.1, len(clean))
    for length in range(1, 5) if kind != "Hiss" else ():
        heights = rng.uniform(1, 6, len(clean)) * rng.choice([-1, 1], len(clean))
        starts = heights * (rng.random(len(clean)) < 0.01 / 4)
        errors += signal.lfilter(0.7 ** np.arange(length), 1, starts)
    return clean + clean.std() * errors


def janssen(frame, is_clipped, order, threshold):
    """Least-squares autoregressive interpolation of the clipped samples, or else of those that
    are badly predicted from both sides."""
    x, taper = frame.copy(), signal.get_window("hann", FRAME)
    for _ in range(3 if threshold else 8):
        lags = signal.correlate(x * taper, x * taper)[FRAME - 1 :][: order + 1]
        lags[0] += 1e-7 * lags[0] + 1e-12
        taps = np.r_[1, linalg.solve_toeplitz(lags[:-1], -lags[1:])]
        A, unknown = linalg.convolution_matrix(taps, FRAME), is_clipped
        if threshold:
            errors = np.minimum(
                abs(A @ frame)[:FRAME], abs(A @ frame[::-1])[:FRAME][::-1]
            )
            scale = np.median(abs(A @ x)[:FRAME]) / 0.6745
            unknown = ndimage.binary_dilation(errors > threshold * scale)
        if 0 < unknown.mean() < 0.8:
            x, B = frame * ~unknown, A[:, unknown]
            x[unknown] = linalg.solve(B.T @ B, -B.T @ (A @ x))
    return x * taper


def frame_by_frame(noisy, order, threshold):
    padded, taper = np.pad(noisy, FRAME, "reflect"), signal.get_window("hann", FRAME)
    is_clipped, total = (
        np.isin(padded, [noisy.min(), noisy.max()]),
        np.zeros(len(padded)),
    )
    for start in range(0, len(noisy) + FRAME + 1, FRAME // 2):
        part = slice(start, start + FRAME)
        mean = padded[part].mean()
        total[part] += mean * taper + janssen(
            padded[part] - mean, is_clipped[part], order, threshold
        )
    return total[FRAME:-FRAME]


def peer(clean, noisy, kind):
    """The best interpolation or switching median, and then the best wavelet shrinkage."""
    candidates, unit = [noisy], clean.std()
    for threshold in {"Hiss": [], "Clipping": [0]}.get(kind, [3, 5, 8]):
        candidates += [
            frame_by_frame(noisy, order, threshold) for order in (8, 32, 100)
        ]
    for size in 5, 7, 9, 13:
        errors = noisy - ndimage.median_filter(noisy, size)
        candidates += [
            noisy - errors * (abs(errors) > k * unit) for k in (0, 0.2, 0.4, 0.8, 1.5)
        ]
    best = max(candidates, key=lambda each: decibels(clean, each))
    for level in 0.03, 0.06, 0.1, 0.2:
        options = {"sigma": level * unit, "wavelet": "sym8"}
        candidates.append(
            cycle_spin(best, denoise_wavelet, 7, func_kw=options, workers=1)
        )
    return max(decibels(clean, each) for each in candidates)


def scores(clean, kind, seed):
    noisy = damaged(clean, kind, np.random.default_rng(seed))
    ours = decibels(clean, denoise_signal(noisy))
    return ours - decibels(clean, noisy), ours - peer(clean, noisy, kind)


if __name__ == "__main__":
    excerpts = [
        samples[start : start + LENGTH]
        for samples in recordings(sys.argv[1]).values()
        for start in np.unique(np.linspace(0, len(samples) - LENGTH, 3).astype(int))
    ]
    minute = np.resize([each / each.std() for each in excerpts], 60 * RATE)
    rows = []
    for kind in KINDS:
        jobs = (delayed(scores)(each, kind, i) for i, each in enumerate(3 * excerpts))
        gains, leads = np.transpose(Parallel(-1)(jobs))
        noisy = damaged(minute, kind, np.random.default_rng(0))
        with threadpool_limits(1):
            seconds = timed(lambda noisy=noisy: denoise_signal(noisy))[0]
        figures = gains.mean(), gains.min(), leads.mean(), leads.min()
        rows.append([kind, *map("{:+.1f}".format, figures), f"{seconds:.1f}"])
    header = [
        "Damage",
        "Over the input",
        "At worst",
        "Over the peer",
        "At worst",
        "Seconds",
    ]
    print_table(
        f"dB on {len(excerpts)} excerpts, and the time for a minute", header, rows
    )
    worst = min(decibels(each, denoise_signal(each)) for each in excerpts)
    tracemalloc.start()
    denoise_signal(minute)
    extra = (tracemalloc.get_traced_memory()[1] - minute.nbytes) >> 20
    print(
        f"Undamaged, the worst has {worst:.0f} dB. Memory beyond the result: {extra} MiB."
    )
