"""Sparse recovery under impulsive noise, beside scikit-learn's least-squares OMP."""

from pathlib import Path

import numpy as np
from scipy.fft import dct
from sklearn.linear_model import OrthogonalMatchingPursuit

from sklearn_cauchy import RobustCoSaMP
from sklearn_cauchy.datasets import make_sparse_recovery

print("4 of 1024 coefficients from 64 measurements, a tenth of them wild")
X, y, coef = make_sparse_recovery(
    noise="contaminated", outlier_factor=100, random_state=0
)
print(f"  {'True support':28}{np.flatnonzero(coef)}")
for model in [RobustCoSaMP(4), OrthogonalMatchingPursuit(n_nonzero_coefs=4)]:
    print(f"  {type(model).__name__:28}{np.flatnonzero(model.fit(X, y).coef_)}")

print("A 32 x 32 block of a photograph from 500 measurements, 50 of them corrupted")
block = np.loadtxt(Path(__file__).with_name("flower_block.txt")).ravel() / 255
cosines = dct(np.eye(32), norm="ortho", axis=0)
atoms = np.kron(cosines, cosines).T
rng = np.random.default_rng(0)
sensing = rng.standard_normal((500, block.size))
y = sensing @ block
y[:50] += 10 * y.std() * rng.standard_normal(50)
for model in [RobustCoSaMP(80), OrthogonalMatchingPursuit(n_nonzero_coefs=80)]:
    recovered = atoms @ model.fit(sensing @ atoms, y).coef_
    psnr = -10 * np.log10(np.mean((recovered - block) ** 2))
    print(f"  {type(model).__name__:28}PSNR {psnr:.1f} dB")
