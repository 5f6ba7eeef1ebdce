"""
Cleaning recordings
===================

:func:`~sklearn_cauchy.denoise_signal` gets three kinds of damage, and is told nothing about any
of them. It removes the spikes from an electrocardiogram and keeps the heartbeats, restores the
clipped peaks of a chord, and fills the gaps in a sensor's log without blurring its steps.
"""

import matplotlib.pyplot as plt
import numpy as np
import pywt

from sklearn_cauchy import denoise_signal

rng = np.random.default_rng(0)
t = np.arange(1024)

ecg = pywt.data.ecg().astype(float)
spiked = rng.normal(ecg, 4)
spiked[rng.choice(1024, 12)] += rng.choice([-1, 1], 12) * rng.uniform(80, 250, 12)

chord = sum(np.sin(t * pitch / 40) for pitch in (4, 5, 6)) * np.exp(-t / 1500)

log = np.sin(t / 200) + 2 * (t > 300) - 1.5 * (t > 700)
holed = np.where(t % 190 > 170, np.nan, rng.normal(log, 0.15))

cases = {
    "Spikes and hiss": (ecg, spiked),
    "Clipping": (chord, chord.clip(-1.5, 1.5)),
    "Gaps and hiss": (log, holed),
}
_, axes = plt.subplots(
    3, 2, figsize=(10, 6.5), sharex=True, sharey="row", layout="constrained"
)
for (left, right), (name, (clean, given)) in zip(axes, cases.items(), strict=True):
    denoised, sigma, clicks = denoise_signal(given, return_noise=True)
    left.plot(given, linewidth=0.8)
    left.plot(t[clicks], given[clicks], "x", color="C3")
    left.set_title(name)
    right.plot(clean, color="0.8", linewidth=4, label="True")
    right.plot(denoised, linewidth=0.8, label="Cleaned")
    right.set_title(f"Cleaned: {clicks.sum()} clicks, hiss of {sigma:.2f}")
right.legend(loc="upper right")
for ax in axes[-1]:
    ax.set_xlabel("Sample")
plt.show()
