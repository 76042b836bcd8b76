"""Sphinx's settings. ``make docs`` builds the site, and needs no network."""

import sys
from pathlib import Path

DOCS = Path(__file__).parent
sys.path[:0] = [str(DOCS.parent), str(DOCS / "_extensions")]

import gpusketch  # noqa: E402

project = "gpusketch"
release = gpusketch.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "api_reference",
]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]

myst_heading_anchors = 3  # the anchors that a repository's viewer makes
smartquotes_action = "D"  # dashes only: quotes in the text are mostly Python's
default_role = "py:obj"

autodoc_mock_imports = ["torch"]
autodoc_typehints = "none"  # api_reference shows them as they are written
autosummary_ignore_module_all = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
add_module_names = False
python_maximum_signature_line_length = 88
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"gpusketch {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
suppress_warnings = ["config.cache"]  # autosummary's context holds a function
