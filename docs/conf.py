"""How Sphinx builds the website, for `./run docs`.

The source folder is the repository's root and the README is the front page, so that the same
relative links work in the repository and on the site.
"""

import inspect
import re
import shutil
from importlib import import_module, metadata
from pathlib import Path

from sphinx.util import logging
from sphinx.util.inspect import stringify_signature

project = "spectrum-env"
release = metadata.version(project)
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/api/*.rst"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
myst_enable_extensions = ["attrs_inline"]  # for link_to_listings
default_role = "code"  # docstrings mark names as Markdown does
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings describe each argument, and the types are long
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Attributes", "params_style")]  # one entry may describe several

PACKAGES = ["spectrum_env", "spectrum_baselines", "spectrum_agents", "spectrum_lab"]

SOURCE_LINK = re.compile(r"\]\(\.\./([\w/]+\.(?:py|toml|yml))\)")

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
        source[0] += toctree([f"api/{package}" for package in PACKAGES], ":maxdepth: 2")


def link_to_listings(app, page: str, source: list[str]) -> None:
    """Sphinx would offer a source file as a download, but the manual sends people to read it."""
    source[0] = SOURCE_LINK.sub(r"](../source/\1.html){.external}", source[0])


def listings(app):
    """A page for each source file that the manual links to."""
    root = Path(app.srcdir)
    manual = "".join(page.read_text("utf-8") for page in root.glob("docs/*.md"))
    for name in sorted(set(SOURCE_LINK.findall(manual))):
        path = root / name
        language = path.suffix[1:].replace("yml", "yaml")
        code = app.builder.highlighter.highlight_block(path.read_text("utf-8"), language)
        body = f"<h1>{path.name}</h1><p>This is <code>{name}</code> in the repository.</p>{code}"
        yield f"source/{name}", {"title": path.name, "body": body}, "page.html"


def show_fields(app, kind, name, documented, options, signature, returned):
    """Sphinx would show a model's `__new__`, which takes any arguments in order to check them."""
    if kind == "class" and signature == "(*args, **kwargs)":
        fields = inspect.signature(documented.__init__.__get__(documented))
        text = stringify_signature(fields, show_annotation=False, show_return_annotation=False)
        return text, None
    return None


def check_coverage(app, environment) -> None:
    """Sphinx leaves out, with no warning, a name that it cannot find or that has no docstring."""
    documented = environment.domains["py"].objects
    for package in [*PACKAGES, "spectrum_env.jax", "spectrum_agents.sb3"]:
        for name in import_module(package).__all__:
            if f"{package}.{name}" not in documented:
                logging.getLogger(__name__).warning(f"the API reference lacks {package}.{name}")


def add_index(app, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app) -> None:
    app.connect("source-read", add_navigation)
    app.connect("source-read", link_to_listings)
    app.connect("html-collect-pages", listings)
    app.connect("autodoc-process-signature", show_fields)
    app.connect("env-check-consistency", check_coverage)
    app.connect("build-finished", add_index)
