"""How Sphinx builds the manual as a site, for `make docs`.

The project's root is the source folder, so the pages' links work both here and as plain Markdown.
"""

import dataclasses
import re
import shutil
from pathlib import Path

import cfbeam
from cfbeam.settings import Options

project, release = "cfbeam", cfbeam.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "benchmarks/README.md"]
exclude_patterns = [".*", "build", "outputs"]

myst_heading_anchors = 3
default_role = "literal"
highlight_language = "text"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"cfbeam {release}"
html_show_copyright = False

PUBLIC_MEMBERS = {
    "Channels": {"network", "band", "mean_gain", "to"},
    "Solution": {"sum_rate", "save", "load"},
    "Comparison": {"table", "user_rates", "differences", "plot", "save"},
}
"""The methods and properties that stay compatible. The classes' others are the package's own."""


def add_contents(app, page, source):
    """The README's table of the manual's pages is the site's table of contents."""
    if page == root_doc:
        pages = re.findall(r"\]\(([\w/-]+)\.md\)", source[0].partition("## Manual")[2])
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *pages, "```\n"])


def skip_inner_members(app, what, name, member, skip, options):
    if what == "class":
        return name not in PUBLIC_MEMBERS.get(app.env.current_document.autodoc_class, ())
    return skip


def show_public_arguments(app, what, name, member, options, signature, returned):
    """An option class takes its fields, and a `Comparison` is made only by functions."""
    if what == "class" and issubclass(member, Options):
        return f"({', '.join(f'{field.name}={field.default!r}' for field in dataclasses.fields(member))})", None
    return ("", None) if name == "cfbeam.Comparison" else None


def add_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("autodoc-skip-member", skip_inner_members)
    app.connect("autodoc-process-signature", show_public_arguments)
    app.connect("build-finished", add_front_page)
