"""The site's settings for Sphinx. Build it with scripts/build-docs."""

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import helmfx
import helmfx.inverse

project, release = "helmfx", helmfx.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["*.ipynb"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False

default_role = "literal"  # the docstrings use single backticks, as Markdown does
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"helmfx {release}"
html_math_renderer = "mathml"  # browsers typeset it themselves, so the site needs no network
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["static"], ["site.css"]


def _extend(_: Sphinx, page: str, source: list[str]) -> None:
    """Add what would spoil the plain files: the navigation, and the docstrings."""
    if page == "index":
        for title, body in re.findall(r"(?ms)^## (.*?)$(.*?)(?=^## |\Z)", source[0]):
            pages = "\n".join(re.findall(r"(?m)^\| \[.*?\]\(([\w-]+)\.md\)", body))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{pages}\n```\n"
    for module in (helmfx, helmfx.inverse) if page == "reference" else ():
        source[0] += f"\n## {module.__name__}\n"
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                kind = "class" if isinstance(thing, type) else "function"
                bases = "\n   :inherited-members:" * (thing is helmfx.Result)
                source[0] += (
                    f"\n```{{eval-rst}}\n.. auto{kind}:: {module.__name__}.{name}{bases}\n```\n"
                )


def _as_rst(_: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """A docstring's table keeps its layout, and a bar elsewhere is an absolute value."""
    text = re.sub(
        r"(?m)(?:^\|.*\|\n)+",
        lambda t: "::\n\n" + re.sub(r"(?m)^\|", "    │", t[0]).replace("|", "│"),
        "\n".join(lines),
    )
    lines[:] = [each if ">>>" in each else each.replace("|", "\\|") for each in text.split("\n")]


def _mathml(writer: Any, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", _extend)
    app.connect("autodoc-process-docstring", _as_rst, priority=400)
    app.add_html_math_renderer("mathml", (_mathml, None), (_mathml, None))
