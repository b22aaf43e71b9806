"""Sphinx's settings for the manual as a site, which `make site` builds."""

import re
from pathlib import Path

import hpcsig

# The package loads these on first use, and Sphinx documents only what it finds loaded.
vars(hpcsig).update({name: getattr(hpcsig, name) for name in hpcsig.__all__})

project, release = "hpcsig", hpcsig.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4  # as GitHub names them, so that the same links work in both places
smartquotes = False
default_role = "literal"

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"hpcsig {release}"
html_show_search_summary = False  # a browser would not fetch the excerpts from a disk
html_copy_source = html_show_copyright = False


def _menu(section):
    """Return the hidden table of contents for a heading of the README and its table of pages."""
    caption = section.partition("\n")[0]
    links = re.findall(r"^\| \[(.+?)\]\((.+?)\)", section, re.M)
    pages = "\n".join(f"{title} <{path}>" for title, path in links)
    return f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def _front_page(app, name, source):
    """Put the README in place of index.md. Each of its tables gives a part of the site's menu."""
    if name == "index":
        text = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8")
        text = re.sub(r"\]\((?!http|#)", "](../", text).replace("](../docs/", "](")
        menus = [_menu(section) for section in text.split("\n### ")[1:]]
        source[0] = "\n".join([text, *menus])
    else:
        source[0] = source[0].replace("](../README.md", "](index.md")


def _is_internal(app, what, name, member, skip, options):
    return skip or (member.__doc__ or "").startswith("Internal:")


def _drop_internal_attributes(app, what, name, member, options, lines):
    lines[:] = re.sub(r"(?m)^\S.*\n +Internal:.*(\n +.*)*\n?", "", "\n".join(lines)).split("\n")


def _keep_bars(app, what, name, member, options, lines):
    """In a docstring, |x| is a norm and not one of reStructuredText's substitutions."""
    lines[:] = [re.sub(r"(`+[^`]*`+)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def setup(app):
    """Connect the hooks."""
    app.connect("source-read", _front_page)
    app.connect("autodoc-skip-member", _is_internal)
    app.connect("autodoc-process-docstring", _keep_bars)
    app.connect("autodoc-process-docstring", _drop_internal_attributes, priority=0)  # as written
