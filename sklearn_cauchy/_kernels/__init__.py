"""Arithmetic that knows no statistics."""

from importlib.util import find_spec

if find_spec(f"{__name__}._cyutility") is None:
    raise ImportError(
        "This copy of sklearn_cauchy is not compiled. Python is probably running inside "
        "the source folder: leave it, or build in place with `pip install -e .`."
    )
