from sklearn_cauchy import __version__

project = "sklearn_cauchy"
copyright = "2026, the sklearn_cauchy developers"
release = __version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]

autodoc_typehints = "none"
numpydoc_show_class_members = False
TASKS = ["tables", "columns", "signals", "pictures", "dictionaries", "papers"]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "subsection_order": [f"../examples/{task}" for task in TASKS],
    "within_subsection_order": "ExampleTitleSortKey",
    "nested_sections": False,
    "ignore_pattern": r"quickstart\.py",
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_sidebars = {"contributing": [], "install": [], "changelog": []}
