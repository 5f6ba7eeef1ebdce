"""The package's layers, as doc/contributing.rst draws them, read from its imports."""

import re
from importlib import import_module
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "sklearn_cauchy"
SOURCES = sorted(
    path.relative_to(PACKAGE)
    for path in PACKAGE.rglob("*")
    if path.suffix in {".py", ".pyi", ".pyx", ".pxd"}
)
# From the bottom up. A module may import its own layer and those before it.
LAYERS = [
    "_exports _typing _version _warnings exceptions",
    "_kernels",
    "_design",
    "_objective",
    "_core",
    "_solvers",
    "_parallel",
    "_selection",
    "_estimator _show_versions _summary",
    "datasets metrics",
    "bayes elastic_net greedy impute myriad random_projection regression subset thresholding",
    "_dictionary_learning _displays _imaging _signals "
    "coding feature_selection image plotting signal",
    "__init__",
]
HEIGHT = {name: i for i, layer in enumerate(LAYERS) for name in layer.split()}
BETWEEN_FAMILIES = {("_solvers.myriad.descent", "_solvers.subset.beam")}
STATEMENT = re.compile(
    r"^ *(?:from +(\S+) +)?c?import +(\([^)]*\)|[\w., ]+)(?:#.*)?$", re.MULTILINE
)


def imports(module, text):
    """Every name that the text imports, dotted from the top of its package."""
    for origin, names in STATEMENT.findall(text):
        dots = len(origin) - len(origin.lstrip("."))
        base = ["sklearn_cauchy", *module.split(".")][:-dots] if dots else []
        base += filter(None, origin.split("."))
        for name in re.findall(r"([\w.]+)(?: +as +\w+)?", names):
            yield [*base, *name.split(".")]


def faults(module, text):
    own = module.split(".")
    for top, *path in imports(module, text):
        if top == "sklearn" and HEIGHT[own[0]] <= HEIGHT["_solvers"]:
            yield "scikit-learn"
        elif top != "sklearn_cauchy":
            continue
        elif not path or HEIGHT.get(path[0], len(LAYERS)) > HEIGHT[own[0]]:
            yield "upward"
        elif (
            own[0] == path[0] == "_solvers"
            and own[1] != path[1]
            and (module, ".".join(path[:3])) not in BETWEEN_FAMILIES
        ):
            yield "another family"


@pytest.mark.parametrize("source", SOURCES, ids=Path.as_posix)
def test_imports_go_down_and_stay_in_the_family(source):
    module = ".".join(source.with_suffix("").parts)
    assert not list(faults(module, (PACKAGE / source).read_text("utf-8")))


@pytest.mark.parametrize(
    ("module", "line", "expected"),
    [
        ("_kernels.blas", "from .._design.design cimport Design", ["upward"]),
        (
            "_core.model",
            "    from .. import (\n  _typing,\n  _estimator,\n)",
            ["upward"],
        ),
        (
            "_core.model",
            "cimport sklearn_cauchy._solvers.greedy.omp as omp",
            ["upward"],
        ),
        ("_estimator.base", "from sklearn_cauchy import RobustOMP", ["upward"]),
        ("_solvers.greedy.omp", "from ..subset.beam cimport Beam", ["another family"]),
        ("_solvers.greedy.omp", "from .. import subset  # why", ["another family"]),
        ("_design.sample", "from sklearn.utils import check_array", ["scikit-learn"]),
        ("_solvers.greedy.omp", "from ..._core.irls cimport IRLS", []),
    ],
)
def test_the_reader_sees_each_kind_of_fault(module, line, expected):
    assert list(faults(module, line)) == expected


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("_imaging.features", "PatchFeatures"),
        ("_imaging.denoise", "denoise_image"),
        ("_imaging.reconstruct", "reconstruct_image"),
        ("_show_versions", "show_versions"),
    ],
)
def test_private_modules_that_pickles_name_stay_in_place(module, name):
    public = getattr(import_module("sklearn_cauchy"), name)
    assert getattr(import_module(f"sklearn_cauchy.{module}"), name) is public
