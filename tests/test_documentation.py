"""The examples in the docstrings, the README and the manual are run."""

import doctest
import inspect
from pathlib import Path

import pytest

import sklearn_cauchy as sc

ROOT = Path(__file__).parents[1]
PUBLIC = {
    name: member
    for module in [sc, sc.datasets, sc.metrics, sc.plotting]
    for name in module.__all__
    if inspect.isclass(member := getattr(module, name)) or inspect.isfunction(member)
}
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run(text, name):
    examples = doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
    return doctest.DocTestRunner(optionflags=FLAGS).run(examples)


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name):
    failed, attempted = run(PUBLIC[name].__doc__, name)
    assert attempted > 0
    assert failed == 0
    assert f"   {name}\n" in (ROOT / "doc" / "api.rst").read_text("utf-8").replace(
        ".", "   "
    )


@pytest.mark.parametrize(
    "page",
    [
        page
        for page in [ROOT / "README.rst", *sorted(ROOT.glob("doc/*.rst"))]
        if ">>>" in page.read_text("utf-8")
    ],
    ids=lambda page: page.name,
)
def test_page(page):
    assert run(page.read_text("utf-8"), page.name).failed == 0
