"""The examples in the docstrings, the README and the manual are run."""

import doctest
import inspect
import pydoc
import re
import subprocess
import sys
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


@pytest.mark.parametrize("method", [sc.MRegressor.summary, sc.MRegressor.predict])
def test_docstring_of_a_method(method):
    failed, attempted = run(method.__doc__, method.__name__)
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("name", PUBLIC)
def test_see_also_names_things_that_exist(name):
    text = inspect.getdoc(PUBLIC[name])
    assert "%(" not in text
    entries = re.search(r"See Also\n-+\n(.*?)\n\n", text, re.DOTALL)[1].splitlines()
    for entry in entries:
        other = entry.split(" : ")[0]
        assert other != name
        assert other in PUBLIC or pydoc.locate(other) is not None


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


def test_the_quick_start_needs_no_extras(tmp_path):
    script = (
        "import runpy, sys;"
        "sys.modules.update(dict.fromkeys(['PIL', 'matplotlib', 'tqdm', 'dask']));"
        "runpy.run_path(sys.argv[1])"
    )
    command = [sys.executable, "-c", script, ROOT / "examples" / "quickstart.py"]
    output = subprocess.check_output(command, cwd=tmp_path, text=True)
    truth, ours, theirs = re.findall(r"\[.*\]", output)
    assert truth == ours != theirs
    robust, fragile = map(float, re.findall(r"PSNR (\S+)", output))
    assert robust > 20 > fragile
