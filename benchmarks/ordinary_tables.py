"""Every regressor at its defaults, beside the plain tools, on generated ordinary tables.

    python benchmarks/ordinary_tables.py [n_tables] [first_seed] [max_cells] [method ...]

A fit is "silently wrong" if it gives no warning and its test error is over 1.5 times that
of the best of HuberRegressor, RidgeCV and LassoCV on the same table. The test rows have
the table's noise, rounding and censoring, but no outliers.

"If tall" is the share of warnings among tables with three rows a column or more. A warning
is "in vain" if the fit was within 10% of the best plain tool.
"""

import os
import sys
from pathlib import Path

import numpy as np
from common import print_table
from joblib import Parallel, delayed

import sklearn_cauchy as sc

# The generator is shared with the tests, which run a quick part of this.
sys.path.append(os.fspath(Path(__file__).parents[1] / "tests"))
from generated_tables import (
    LIMIT,
    PLAIN_TOOLS,
    error_and_warning,
    make_table,
    plain_errors,
)

OURS = {
    "RobustElasticNetCV": sc.RobustElasticNetCV(),
    "RobustElasticNet": sc.RobustElasticNet(),
    "RobustBestSubset": sc.RobustBestSubset(),
    "RobustRidge": sc.RobustRidge(),
    "MRegressor": sc.MRegressor(),
    "RobustBestSubsetCV": sc.RobustBestSubsetCV(),
    "IterativeCauchyThresholdingCV": sc.IterativeCauchyThresholdingCV(),
    "FastMyriadICD": sc.FastMyriadICD(),
    "MyriadICD": sc.MyriadICD(),
    "IterativeCauchyThresholding": sc.IterativeCauchyThresholding(),
    "IterativeHardThresholding": sc.IterativeHardThresholding(),
    "IterativeSoftThresholding": sc.IterativeSoftThresholding(),
    "RobustOMP": sc.RobustOMP(),
    "RobustCoSaMP": sc.RobustCoSaMP(),
    "RobustIHT": sc.RobustIHT(),
}


def compare(seed, max_cells, names):
    """For each method, its error over the best plain tool's, and whether it warned."""
    table = make_table(seed, max_cells=max_cells)
    plain = plain_errors(table)
    rows = [error_and_warning(OURS[name], table) for name in names]
    rows += [(error, False) for error in plain]
    is_tall = len(table.X) >= 3 * table.X.shape[1]
    return [(error / min(plain), warned, is_tall) for error, warned in rows]


def summary(ratios, warned, is_tall):
    warned, is_tall = warned > 0, is_tall > 0
    shares = [
        ~warned & (ratios > LIMIT),
        warned,
        warned[is_tall],
        warned & (ratios < 1.1),
    ]
    return [
        *(f"{100 * share.mean():.1f}" for share in shares),
        f"{np.exp(np.log(ratios[~warned]).mean()):.2f}",
        f"{ratios[~warned].max():.1f}",
    ]


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:] if word.isdigit()]
    n_tables, first, max_cells = numbers + [500, 0, 40_000][len(numbers) :]
    names = [word for word in sys.argv[1:] if not word.isdigit()] or list(OURS)
    jobs = (delayed(compare)(first + i, max_cells, names) for i in range(n_tables))
    results = np.transpose(Parallel(-1)(jobs), (1, 2, 0))
    print_table(
        f"Shares of {n_tables} tables in %, and the unwarned fits' error ratios",
        ["Method", "Silently wrong", "Warns", "If tall", "In vain", "Mean", "Worst"],
        [
            [name, *summary(*columns)]
            for name, columns in zip([*names, *PLAIN_TOOLS], results, strict=True)
        ],
    )
