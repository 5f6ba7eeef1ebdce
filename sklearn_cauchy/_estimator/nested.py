"""A parameter that holds an estimator, and can be searched while it is None."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any, ClassVar


class SearchableDefault:
    """Comes before ``BaseEstimator``. None in ``_nested_name`` stands for a default."""

    _nested_name: ClassVar[str]
    _nested_default: ClassVar[Callable[[], Any]]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters, with those of a nested estimator left at its default.

        Parameters
        ----------
        deep : bool, default=True
            Whether to include the parameters of nested estimators.

        Returns
        -------
        params : dict
            Their names and values.
        """
        params = super().get_params(deep)  # type: ignore[misc]
        if deep and params[self._nested_name] is None:
            for name, value in self._nested().get_params().items():
                params[f"{self._nested_name}__{name}"] = value
        return params

    def set_params(self, **params: Any) -> Any:
        """Set parameters. Changing one of a default nested estimator creates it.

        Parameters
        ----------
        **params : dict
            Their names and values.

        Returns
        -------
        self : object
            The estimator.
        """
        name, prefix = self._nested_name, self._nested_name + "__"
        if params.get(name, getattr(self, name)) is None:
            inner = {
                key.removeprefix(prefix): params.pop(key)
                for key in list(params)
                if key.startswith(prefix)
            }
            nested = type(self)._nested_default()
            defaults = nested.get_params()
            if not all(
                k in defaults and _same(v, defaults[k]) for k, v in inner.items()
            ):
                params[name] = nested.set_params(**inner)
        return super().set_params(**params)  # type: ignore[misc]

    def _nested(self) -> Any:
        given = getattr(self, self._nested_name)
        return type(self)._nested_default() if given is None else given


def _same(value: Any, default: Any) -> bool:
    """Defaults are scalars or None. One that was pickled is equal, but another object."""
    is_flag = isinstance(default, bool) or isinstance(value, bool)
    if is_flag or not isinstance(value, str | Real):
        return value is default
    return bool(value == default)
