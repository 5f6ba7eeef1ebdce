"""
Selecting genes at a false discovery rate
=========================================

Five of 2000 simulated genes affect a trait, which was measured wrongly in 4 of 80 subjects.
Genes come in modules of ten that vary together, and gene 900 has a near twin.
:class:`~sklearn_cauchy.RobustSelector` lists the genes of which it is sure. The twins share
one bar: one of them matters, and the data cannot tell which.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_cauchy import RobustSelector
from sklearn_cauchy.plotting import InclusionDisplay

rng = np.random.default_rng(0)
levels = rng.normal(size=(80, 200)).repeat(10, axis=1) + rng.normal(size=(80, 2000))
levels[:, 901] = rng.normal(levels[:, 900], 0.03)
genes = pd.DataFrame(levels).add_prefix("gene ")
trait = levels[:, [5, 340, 900, 1212, 1777]] @ [1, -1, 1, 0.7, -0.5]
trait += 0.6 * rng.standard_t(4, 80)
trait[:4] += 25

selector = RobustSelector(fdr=0.05, random_state=0).fit(genes, trait)
print("Selected:", ", ".join(selector.get_feature_names_out()))
print("Outlying subjects:", np.flatnonzero(selector.outliers_))

_, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
InclusionDisplay.from_estimator(selector, n_bars=8, ax=ax)
plt.show()
