"""The table of coefficients, standard errors, tests and intervals."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._typing import Floats

FORMATS = {
    "coef": ".5g",
    "std_error": ".4g",
    "z": ".2f",
    "p_value": ".3g",
    "lower": ".5g",
    "upper": ".5g",
}


class Summary(np.ndarray):  # type: ignore[type-arg]
    """A structured array that prints as a table. Its columns are plain arrays."""

    def __getitem__(self, key: Any) -> Any:
        plain = self.view(np.ndarray)[key]
        is_table = np.ndim(plain) == 1 and plain.dtype == self.dtype
        return plain.view(Summary) if is_table else plain

    def __repr__(self) -> str:
        # NumPy gives this class to whatever it derives from a table, such as its order.
        if self.ndim != 1 or self.dtype.names != ("name", *FORMATS):
            return repr(self.view(np.ndarray))
        columns = [["", *self["name"]]] + [
            [name, *(format(value, style) for value in self[name])]
            for name, style in FORMATS.items()
        ]
        widths = [max(map(len, column)) for column in columns]
        return "\n".join(
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for name, *cells in zip(*columns, strict=True)
        )

    __str__ = __repr__


def summarise(
    names: list[str], coef: Floats, std_error: Floats, alpha: float, df: Floats
) -> Summary:
    """Tests and intervals under Student's t, or where ``df`` is infinite the normal law."""
    fields = [("name", f"U{max(map(len, names))}"), *((name, "f8") for name in FORMATS)]
    table = np.empty(len(names), fields)
    table["name"], table["coef"], table["std_error"] = names, coef, std_error
    with np.errstate(all="ignore"):
        table["z"] = coef / std_error
        quantile = np.where(np.isinf(df), ndtri(alpha / 2), stdtrit(df, alpha / 2))
        margin = -quantile * std_error
        table["lower"], table["upper"] = coef - margin, coef + margin
    below = -np.abs(table["z"])
    table["p_value"] = 2 * np.where(np.isinf(df), ndtr(below), stdtr(df, below))
    return table.view(Summary)
