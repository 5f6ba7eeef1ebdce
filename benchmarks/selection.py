"""False discoveries and power of RobustSelector, on effects planted in real columns.

    python benchmarks/selection.py DATA_FOLDER [n_draws]

The folder is that of real_data.py. Effects are 0.5 to 1.5 in size on standardised columns, the
noise is 0.5 times Student's t with 4 degrees of freedom, and 5% of the rows are 40 times as
noisy. "Blurred" adds 50 effects of size 0.05, which count as false if they are selected.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from common import print_table
from joblib import Parallel, delayed
from real_data import tables
from sklearn.linear_model import LassoCV
from sklearn.preprocessing import scale

import sklearn_cauchy as sc

REAL = ["riboflavin", "nci60", "eyedata", "pac", "chem_yield"]
# The numbers of large and of small effects
CASES = {"5": (5, 0), "1": (1, 0), "20": (20, 0), "5, blurred": (5, 50), "None": (0, 0)}
BINS = [0.1, 0.3, 0.6, 0.8, 0.95, 1.01]
N_TIMED = 4


def draw(X, n_large, n_small, seed):
    """The rates and times of one draw, and each column's probability beside the truth."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, n_large, n_small])
    X = rng.normal(size=(100, 1000)) if X is None else scale(X)
    n, p = X.shape
    sizes = np.r_[rng.uniform(0.5, 1.5, n_large), np.full(n_small, 0.05)]
    columns = rng.choice(p, len(sizes), replace=False)
    y = X[:, columns] @ (sizes * rng.choice([-1, 1], len(sizes)))
    y += 0.5 * rng.standard_t(4, n) + (rng.random(n) < 0.05) * rng.normal(0, 20, n)
    is_true, start = np.isin(np.arange(p), columns[:n_large]), time.process_time()
    model = sc.RobustSelector(random_state=seed).fit(X, y)
    ours, theirs = time.process_time() - start, np.nan
    if seed < N_TIMED and (n_large, n_small) == CASES["5"]:
        LassoCV().fit(X, y)
        theirs = time.process_time() - start - ours
    chosen = model.get_support()
    false = np.sum(chosen & ~is_true) / max(chosen.sum(), 1)
    power = np.sum(chosen & is_true) / max(n_large, 1)
    figures = [false, power, not model.converged_, ours, theirs]
    return figures, np.c_[model.inclusion_probabilities_, is_true]


if __name__ == "__main__":
    found, n_draws = tables(Path(sys.argv[1])), int((sys.argv[2:] or [30])[0])
    designs = {name: found[name][0] for name in REAL} | {"gaussian": None}
    means, pairs = {}, []
    for case, counts in CASES.items():
        for name, X in designs.items():
            jobs = (delayed(draw)(X, *counts, seed) for seed in range(n_draws))
            figures, more = zip(*Parallel(-1)(jobs), strict=True)
            means[case, name] = (
                np.ma.masked_invalid(figures).mean(axis=0).filled(np.nan)
            )
            pairs += more
    print_table(
        "False discovery rate, and power",
        ["Effects", *designs],
        [[c, *("{:.2f}, {:.2f}".format(*means[c, d]) for d in designs)] for c in CASES],
    )
    warns, ours, theirs = np.array([means["5", name][2:] for name in designs]).T
    rows = [
        ["Warns", *warns],
        ["Seconds", *ours],
        ["LassoCV over ours", *theirs / ours],
    ]
    print_table("With five effects", ["", *designs], rows)
    chances, truth = np.vstack(pairs).T
    places = np.digitize(chances, BINS)
    print_table(
        "Calibration",
        ["Mean probability", "Share that is true", "Columns"],
        [
            [chances[is_in].mean(), truth[is_in].mean(), is_in.sum()]
            for is_in in places == np.arange(1, len(BINS))[:, None]
        ],
    )
