"""Sphinx builds the site from the top of the checkout, so that links work there as on GitHub."""

from typing import Any

import galahad_trs

project = html_title = "galahad_trs"
release = galahad_trs.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "examples/README.md",
    "docs/*.md",
    "docs/*.rst",
]
exclude_patterns = ["docs/package-page.md"]

html_theme = "furo"
html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_default_options = {"members": True}
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

CONTENTS = {
    "Start": ["self", "docs/tutorial"],
    "Use": [
        *("docs/guide", "docs/switching", "docs/recipes"),
        *("examples/README", "docs/troubleshooting"),
    ],
    "Reference": ["docs/reference", "docs/api", "docs/fields", "CHANGELOG"],
    "Background": ["docs/method", "docs/accuracy", "docs/performance", "docs/patches"],
    "Develop": ["CONTRIBUTING", "docs/building"],
}


def add_contents(app: Any, name: str, source: list[str]) -> None:
    """They are kept out of the README, where GitHub would show them as code."""
    if name == root_doc:
        for caption, pages in CONTENTS.items():
            source[0] += "\n".join(
                ["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""]
            )


def setup(app: Any) -> None:
    app.connect("source-read", add_contents)
