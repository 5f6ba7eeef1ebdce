"""
A heartbeat from dirty measurements
===================================

An electrocardiogram of 1024 samples is measured by 300 random projections, of which 15 are
wild. Its wavelet coefficients are not sparse, but the large ones lie together, and
:class:`~sklearn_cauchy.RobustSparseBayes` learns that. The lasso is spared the wild
measurements.
"""

import matplotlib.pyplot as plt
import numpy as np
import pywt
from sklearn.linear_model import LassoLarsCV

from sklearn_cauchy import RobustSparseBayes

rng = np.random.default_rng(0)
ecg = pywt.data.ecg() - pywt.data.ecg().mean()
basis = np.vstack(pywt.wavedec(np.eye(1024), "sym6", "periodization", 5, axis=0)).T
sensor = rng.standard_normal((300, 1024))
sound = rng.normal(sensor @ ecg, 0.01 * np.linalg.norm(ecg))
dirty = sound + 10 * sound.std() * rng.standard_normal(300) * (np.arange(300) < 15)

fits = {
    "LassoLarsCV, clean measurements": LassoLarsCV().fit(sensor @ basis, sound),
    "RobustSparseBayes, dirty measurements": RobustSparseBayes().fit(
        sensor @ basis, dirty
    ),
}
_, axes = plt.subplots(
    2, figsize=(9, 5), sharex=True, sharey=True, layout="constrained"
)
for ax, (name, model) in zip(axes, fits.items(), strict=True):
    recovered = basis @ model.coef_
    ratio = 10 * np.log10(ecg.var() / np.mean((recovered - ecg) ** 2))
    ax.plot(ecg, color="0.75", linewidth=4, label="True")
    ax.plot(recovered, linewidth=1, label="Recovered")
    ax.set_title(f"{name}: {ratio:.1f} dB")
axes[0].legend(loc="upper left")
axes[1].set_xlabel("Sample")
plt.show()
