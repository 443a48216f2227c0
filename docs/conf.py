"""Sphinx settings. Build with ``sphinx-build -W docs docs/_build``; the build needs no network."""

import adaptive_cluster

project = "adaptive_cluster"
version = release = adaptive_cluster.__version__

extensions = [
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "py:obj"

autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "ResultsWrapper, BaseException",
}
numpydoc_show_class_members = False

plot_include_source = True
plot_formats = [("png", 130)]
plot_html_show_formats = False
plot_html_show_source_link = False

html_theme = "furo"
html_title = f"{project} {version}"
html_show_copyright = False


def setup(app):
    # A warning fails the build even without -W.
    app._fail_on_warnings = True
