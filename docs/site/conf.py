"""Sphinx's settings. The source folder is the checkout, so that links work as they do there."""

project = html_title = "jaxmode"
root_doc = "docs/site/index"
include_patterns = ["README.md", "docs/**", "experiments/results/*.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
html_extra_path = ["index.html"]

default_role = "literal"
myst_heading_anchors = 3
# The experiments' tables have third-level titles.
suppress_warnings = ["myst.header"]
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_custom_sections = [("Options", "params_style")]
toc_object_entries_show_parents = "hide"
