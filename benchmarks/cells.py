"""Wrong and missing cells: an imputer, a scaler and the elastic net on real tables.

    python benchmarks/cells.py tables [every_nth_table]
    python benchmarks/cells.py wide DATA_FOLDER
    python benchmarks/cells.py ddc
    python benchmarks/cells.py fills
    python benchmarks/cells.py size

DDC is from robpy, which pins old releases of scikit-learn: pip install --no-deps robpy seaborn

The tables and the score are those of r_tables.py, and the folder is that of real_data.py.

cells        3% of the training cells of columns with over ten values move by 6 to 20 of the
             column's standard deviations
new cells    so do those of the rows to predict
cells and y  as cells, and a tenth of the training y move by 5 to 20 of theirs
gaps         5% of all cells are missing, in the rows to predict too
"""

import sys
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import r_tables
from common import duration, print_table, race, timed
from joblib import Parallel, delayed
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_cauchy import RobustElasticNetCV, RobustImputer

CASES = ["as is", "cells", "new cells", "cells and y", "gaps"]


class DetectDeviatingCells(TransformerMixin, BaseEstimator):
    """DDC refuses a column whose scale is zero, so it gets those of over ten values alone."""

    def fit(self, X, y=None):
        from robpy.outliers import DDC

        frame = pd.DataFrame(X)
        self.columns_ = (frame.nunique() > 10) & (
            (frame - frame.median()).abs().median() > 0
        )
        if self.columns_.sum() > 1:
            self.ddc_ = DDC().fit(frame.loc[:, self.columns_])
        return self

    def transform(self, X):
        X = X.copy()
        if hasattr(self, "ddc_"):
            X[:, self.columns_] = self.ddc_.impute(
                pd.DataFrame(X).loc[:, self.columns_]
            )
        return X


# The peers leave a table without gaps as it is, so one of them stands for all there.
IMPUTERS = {
    "RobustImputer": (RobustImputer(), CASES),
    "SimpleImputer, median": (SimpleImputer(strategy="median"), CASES),
    "KNNImputer, standardised": (
        make_pipeline(StandardScaler(), KNNImputer()),
        ["gaps"],
    ),
    "IterativeImputer": (IterativeImputer(), ["gaps"]),
}


def with_wrong_cells(X, table, share, rng):
    is_hit = (rng.random(X.shape) < share) & (
        pd.DataFrame(table).nunique().to_numpy() > 10
    )
    moves = rng.uniform(6, 20, X.shape) * np.sign(rng.normal(size=X.shape))
    return X + is_hit * moves * table.std(axis=0)


def held_out_error(imputer, X, y, case, seed, share=0.03, folds=None):
    rng, squares = np.random.default_rng([seed, CASES.index(case)]), 0.0
    for train, test in (folds or KFold(3)).split(X):
        seen, new, target = X[train], X[test], y[train]
        if case == "gaps":
            seen, new = (
                np.where(rng.random(A.shape) < 0.05, np.nan, A) for A in (seen, new)
            )
        elif case != "as is":
            seen = with_wrong_cells(seen, X, share, rng)
        if case == "new cells":
            new = with_wrong_cells(new, X, share, rng)
        if case == "cells and y":
            target = r_tables.damaged(seen, target, "gross", 1, rng)[1]
        model = make_pipeline(clone(imputer), StandardScaler(), RobustElasticNetCV())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            squares += np.sum((model.fit(seen, target).predict(new) - y[test]) ** 2)
    return np.sqrt(squares / len(y))


def score_table(seed, source, imputers):
    X, y = r_tables.load(*source)
    plain = min(r_tables.held_out_error(model, X, y)[0] for model in r_tables.PLAIN)
    return [
        [
            held_out_error(imputer, X, y, c, seed) / plain if c in cases else np.nan
            for c in CASES
        ]
        for imputer, cases in imputers.values()
    ]


def tables(every="1", imputers=IMPUTERS):
    sources = pd.read_csv(Path(__file__).with_name("r_tables.csv")).to_numpy()
    jobs = (
        delayed(score_table)(*each, imputers)
        for each in list(enumerate(sources))[:: int(every)]
    )
    ratios = np.array(Parallel(-1)(jobs))
    means, worst = np.exp(np.log(ratios).mean(axis=0)), ratios.max(axis=0)
    rows = [
        [
            name,
            *(
                "-" if np.isnan(m) else f"{m:.3f} ({w:.1f})"
                for m, w in zip(*row, strict=True)
            ),
        ]
        for name, *row in zip(imputers, means, worst, strict=True)
    ]
    title = f"Error over the best plain fit's: geometric mean (worst) of {len(ratios)} tables"
    print_table(title, ["Imputer", *CASES], rows)
    undamaged = (r_tables.load(*each)[0] for each in sources[:: int(every)])
    changed = [np.mean(RobustImputer().fit_transform(X) != X) for X in undamaged]
    print(
        f"Undamaged cells changed: {np.mean(changed):.2%}, at worst {max(changed):.2%}"
    )


def ddc():
    both = {"RobustImputer": RobustImputer(), "DDC": DetectDeviatingCells()}
    tables(4, {name: (imputer, CASES[:3]) for name, imputer in both.items()})


def fill_ratio(seed, source, share):
    """One column of many values has gaps."""
    X, rng = (
        StandardScaler().fit_transform(r_tables.load(*source)[0]),
        np.random.default_rng(seed),
    )
    j = rng.choice(
        np.flatnonzero(
            pd.DataFrame(X).nunique().clip(upper=11).rank(method="max") == X.shape[1]
        )
    )
    holed, rows = X.copy(), rng.permutation(len(X))[: round(share * len(X))]
    holed[rows, j] = np.nan
    with warnings.catch_warnings(action="ignore"):
        fills = [
            each.fit_transform(holed)[rows, j]
            for each in (RobustImputer(), IterativeImputer(skip_complete=True))
        ]
    # Errors under a hundredth of the column's standard deviation count as equal.
    return np.divide(*np.sqrt(np.mean((fills - X[rows, j]) ** 2, axis=1) + 1e-4))


def fills():
    sources, rows = pd.read_csv(Path(__file__).with_name("r_tables.csv")).to_numpy(), []
    for share in 0.05, 0.3, 0.6, 0.9:
        ratios = np.array(
            Parallel(-1)(
                delayed(fill_ratio)(*each, share) for each in enumerate(sources)
            )
        )
        rows.append(
            [
                f"{share:.0%}",
                np.exp(np.log(ratios).mean()),
                f"{np.mean(ratios > 1.1):.0%}",
                ratios.max(),
            ]
        )
    print_table(
        "Error over IterativeImputer's", ["Missing", "Mean", "Over 1.1", "Worst"], rows
    )
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 5)) @ rng.normal(size=(5, 50)) + rng.normal(
        size=(2000, 50)
    )
    for share in 0.05, 0.3:
        holed = np.where(rng.random(X.shape) < share, np.nan, X)
        (ours, _), (theirs, _) = race(
            *(
                partial(each.fit, holed)
                for each in (RobustImputer(), IterativeImputer())
            )
        )
        print(f"2000 x 50, {share:.0%} missing: {theirs / ours:.0f} times as fast")


def wide(folder):
    from real_data import tables as read

    rows, folds = [], KFold(5, shuffle=True, random_state=0)
    for name, (X, y) in read(Path(folder)).items():
        clean, *others = (
            held_out_error(imputer, X, y, case, 0, 0.05, folds)
            for imputer in (SimpleImputer(), RobustImputer())
            for case in CASES[:2]
        )
        rows.append([name, "{} x {}".format(*X.shape), *np.divide(others, clean)])
    header = ["Table", "Shape", "Dirty", "Clean, imputer", "Dirty, imputer"]
    print_table(
        "Error over that on the clean table; 5% wrong training cells", header, rows
    )


def size():
    rng, rows = np.random.default_rng(0), []
    for n, p in (
        (200, 20),
        (2000, 50),
        (100_000, 50),
        (60, 2000),
        (200, 2000),
        (200, 20_000),
    ):
        X = rng.normal(size=(n, 5)) @ rng.normal(size=(5, p)) + rng.normal(size=(n, p))
        y, dirty = (
            X[:, :5].sum(axis=1) + rng.normal(size=n),
            X + 20 * (rng.random(X.shape) < 0.03),
        )
        imputer, net = RobustImputer(), RobustElasticNetCV()
        works = (
            partial(imputer.fit, dirty),
            partial(imputer.transform, dirty),
            partial(net.fit, X, y),
        )
        fit, transform, peer = (min(timed(work)[0] for _ in range(2)) for work in works)
        tracemalloc.start()
        imputer.fit_transform(dirty)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append(
            [
                f"{n} x {p}",
                duration(fit),
                duration(transform),
                fit / peer,
                peak / X.nbytes,
            ]
        )
    print_table(
        "Time and memory",
        ["X", "Fit", "Transform", "Fit / the net's", "Memory / X"],
        rows,
    )


if __name__ == "__main__":
    {"tables": tables, "ddc": ddc, "wide": wide, "fills": fills, "size": size}[
        sys.argv[1]
    ](*sys.argv[2:])
