"""Runs every vector kernel, on sizes that leave tails, and saves the answers."""

import sys
import warnings

import numpy as np
from catalogue import REGRESSORS, make_robust

import sklearn_cauchy as sc
from sklearn_cauchy.datasets import make_sparse_recovery

warnings.simplefilter("ignore")
sc.show_versions()
rng = np.random.default_rng(0)
X, y, _ = make_sparse_recovery(101, 75, 3, noise="cauchy", random_state=0)
answers = {cls.__name__: make_robust(cls).fit(X, y).coef_ for cls in REGRESSORS}
answers["MRegressor"] = sc.MRegressor().fit(X[:, :7], y).coef_
answers["selector"] = (
    sc.RobustSelector(random_state=0).fit(X, y).inclusion_probabilities_
)
batch = y[:, None] + rng.standard_cauchy((101, 40))
answers["batch"] = sc.RobustOMP(3).fit(X, batch).coef_
clear = X[:, :3] @ rng.uniform(1, 2, (3, 19)) + 0.01 * rng.standard_cauchy((101, 19))
answers["lanes"] = sc.RobustOMP(3).fit(X, clear).coef_
answers["shared lanes"] = sc.RobustOMP(3, shared_support=True).fit(X, clear).coef_
holed = np.where(rng.random(clear.shape) < 0.1, np.nan, clear)
answers["holes"] = sc.DictionaryCoder(X.T, sc.RobustOMP(3)).fit_transform(holed.T)
for side in (3, 5, 8):
    patches = rng.standard_normal((9, side**2))
    for number, estimator in enumerate(
        [
            sc.RobustOMP(3, loss="squared_error", selection="orthogonal"),
            sc.IterativeCauchyThresholding(0.3),
            sc.IterativeCauchyThresholding(
                0.3, 0.01, solver="ista", max_iter=40, prune=False
            ),
        ]
    ):
        coder = sc.DCTSparseCoder(estimator)
        answers[f"coder {side} {number}"] = coder.inverse_transform(
            coder.fit_transform(patches)
        )
# Atoms of 4 x 4 patches often tie exactly, and the codes show how the ties fell.
answers["ties"] = sc.PatchFeatures().fit_transform(rng.uniform(size=(30, 64)))
learner = sc.RobustDictionaryLearning(
    11, dict_init=X[:11, :13], random_state=0, n_nonzero_coefs=2
)
answers["atoms"] = learner.partial_fit(X[20:, :13]).components_
answers["prox"] = sc.cauchy_prox(np.linspace(-5, 5, 1003), 1, 0.05)
answers["myriad"] = sc.weighted_myriad(X, gamma=0.1)
answers["distances"] = sc.estimate_l1_distances(X[:9])
waves = np.sin(np.indices((20, 21)).sum(axis=0) / 4) + (X[:20, :21] > 1)
answers["denoised"] = sc.denoise_image(waves)
answers["denoised in groups"] = sc.denoise_image(rng.normal(waves, 0.1), sigma=0.1)
np.savez(sys.argv[1], **answers)
