"""An estimator declares each parameter once, as a field of a dataclass is declared."""

from __future__ import annotations

from dataclasses import dataclass
from inspect import get_annotations
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dataclasses import dataclass as with_parameters
else:

    def with_parameters(cls: type) -> type:
        """Gives the class a dataclass's ``__init__``, and nothing else of one. Dask looks at
        the fields alone, and would take two fits of a dataclass for the same object."""
        annotations = get_annotations(cls)
        fields = {
            name: vars(cls)[name] for name in annotations.keys() & vars(cls).keys()
        }
        for name in fields:
            delattr(cls, name)
        fields |= {"__annotations__": annotations, "__module__": cls.__module__}
        cls._declared = dataclass(type(cls.__name__, (cls._declared,), fields))
        cls.__init__ = cls._declared.__init__
        return cls


__all__ = ["with_parameters"]
