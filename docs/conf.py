"""Build with: sphinx-build -W docs docs/_build"""

from arviz_evidence import __version__

project = "arviz-evidence"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
