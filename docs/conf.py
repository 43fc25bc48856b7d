"""Builds the manual as a site: `sphinx-build -W docs build/site`. Nothing is fetched."""

from importlib.metadata import version as installed_version

project = html_title = "iptr"
release = installed_version("iptr")
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme = "furo"
html_show_copyright = False

# The pages are plain Markdown, with GitHub's anchors. Only the index needs MyST's directives.
source_suffix = {".md": "markdown", ".myst": "markdown", ".rst": "restructuredtext"}
myst_heading_anchors = 3

smartquotes = False  # the text has primes, as in A'y, and flags
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False


def setup(app):
    from pygments.lexers import TextLexer

    app.add_lexer("mps", TextLexer)
