"""Fill the HTML templates. A page holds its pictures, runs no script, and fetches nothing."""

import base64
import io
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from helmfx._version import __version__
from helmfx.formats import FORMAT_VERSION, PAGE, value_text
from helmfx.model import is_list, shown_centroid, span
from helmfx.report.canvas import save_figure

_MOST_SHOWN = 6  # entries of a list; the stored case has them all


def embedded(figure: Figure, also_to: Path | None = None) -> str:
    """A figure as an address that holds its own content. It is drawn once, also for a file."""
    buffer = io.BytesIO()
    save_figure(figure, buffer)
    if also_to is not None:
        also_to.write_bytes(buffer.getvalue())
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def short(value: Any, digits: int = 3) -> str:
    """A value for a table's cell."""
    if isinstance(value, list | tuple):
        if len(value) > _MOST_SHOWN:
            return f"{len(value)} {'points' if is_list(value[0]) else 'values'}"
        return f"[{', '.join(short(entry, digits) for entry in value)}]"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "–" if value is None else value_text(value)


def score(value: float | None, measure: str) -> str:
    """A measure of quality. An error of size that is only rounding shows as 0."""
    return short(round(value, 5) + 0.0 if value and measure == "size_error" else value)


def flattened(table: Any, key: str = "", digits: int = 12) -> list[tuple[str, str]]:
    """A case's table as dotted keys and values."""
    if isinstance(table, list) and table and isinstance(table[0], dict):
        table = dict(enumerate(table))
    if not isinstance(table, dict):
        return [(key[1:], short(table, digits))]
    return [
        row for name, entry in table.items() for row in flattened(entry, f"{key}.{name}", digits)
    ]


def render(template: str, **values: Any) -> str:
    """Fill a template, given as "subpackage/file". It may extend those of `report`."""
    subpackage, name = template.split("/")
    return _templates(f"helmfx.{subpackage}").get_template(name).render(**values)


def write_page(folder: Path, template: str, **values: Any) -> None:
    page = render(template, **values)
    (folder / PAGE).write_text(page, encoding="utf-8", errors="backslashreplace")


@cache
def _templates(package: str) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(each) for each in (package, __package__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(short=short, span=span, centroid=shown_centroid, score=score)
    environment.globals.update(version=__version__, format_version=FORMAT_VERSION, fragment=False)
    return environment
