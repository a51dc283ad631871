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
html_show_sphinx = html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["static"], ["site.css"]

_INDEX = re.compile(
    r"((?<![a-zA-Z_.]{2})_(?:[a-zF1N]|ij|min|max)\b|(?<=V)\^δ|(?<=\b[qruΩ])0(?:_[ij])?\b)"
)


def _extend(_: Sphinx, page: str, source: list[str]) -> None:
    """Add what would spoil the plain files: the navigation, and the docstrings."""
    if page == "index":
        for title, body in re.findall(r"(?ms)^## (.*?)$(.*?)(?=^## |\Z)", source[0]):
            pages = "\n".join(re.findall(r"(?m)^\| \[.*?\]\(([\w-]+)\.md\)", body))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{pages}\n```\n"
    for module in (helmfx, helmfx.inverse) if page == "api" else ():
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


def _without_modules(*arguments: Any) -> None:
    """Types go by their public names."""
    lines = arguments[-1]
    lines[:] = [
        re.sub(r"\b(?:helmfx|collections|numpy)[\w.]*\.", "", each)
        if each.startswith(":vartype")
        else each
        for each in lines
    ]


def _lower_indices(_: Sphinx, tree: nodes.document, page: str) -> None:
    """Set S_m, q0 and V^δ in running text as they are in the formulas."""
    for text in list(tree.findall(nodes.Text)):
        if isinstance(text.parent, nodes.paragraph | nodes.strong | nodes.reference):
            first, *rest = _INDEX.split(text.astext())
            parts: list[nodes.Node] = [nodes.Text(first)]
            for index, after in zip(rest[::2], rest[1::2], strict=True):
                kind = nodes.superscript if index.startswith("^") else nodes.subscript
                parts += [kind(text=index.lstrip("_^").replace("_", ",")), nodes.Text(after)]
            text.parent.replace(text, parts)


def _mathml(writer: Any, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", _extend)
    app.connect("autodoc-process-docstring", _as_rst, priority=400)
    app.connect("autodoc-process-docstring", _without_modules, priority=600)
    app.connect("doctree-resolved", _lower_indices)
    app.add_html_math_renderer("mathml", (_mathml, None), (_mathml, None))
