"""How Sphinx builds the website, for `./run docs`.

The source folder is the repository's root and the README is the front page, so that the same
relative links work in the repository and on the site.
"""

import re
import shutil
from importlib import metadata
from pathlib import Path

project = "spectrum-env"
release = metadata.version(project)
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/api/*.rst"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
default_role = "code"  # docstrings mark names as Markdown does
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings describe each argument, and the types are long
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Attributes", "params_style")]  # one entry may describe several

html_theme = "furo"
html_title = project
html_show_copyright = False
html_show_sourcelink = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def toctree(pages: list[str], *options: str) -> str:
    return "\n".join(["\n```{toctree}", *options, "", *pages, "```\n"])


def add_navigation(app, page: str, source: list[str]) -> None:
    """The pages hold no Sphinx syntax, so the menu is made from the README's tables of them."""
    if page == root_doc:
        for title, rows in re.findall(r"^\| (.+) \| \|\n((?:\|.*\n)+)", source[0], re.MULTILINE):
            pages = re.findall(r"^\| \[.*?\]\((.+?)\)", rows, re.MULTILINE)
            source[0] += toctree(pages, ":hidden:", f":caption: {title}")
    elif page == "docs/api":
        packages = ["env", "baselines", "agents", "lab"]
        source[0] += toctree([f"api/spectrum_{name}" for name in packages], ":maxdepth: 2")


def add_index(app, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app) -> None:
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
