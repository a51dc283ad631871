"""The commands that only look at files. They need neither MPI nor DOLFINx."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from helmfx.cli.options import AllowGeo, AsJson
from helmfx.cli.text import aligned, numbers
from helmfx.runtime import launched_rank

_MOST_LISTED = 10


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A mesh or data file.")],
    facets: Annotated[
        Path | None, typer.Argument(metavar="[FACETS]", help="A file with the mesh's facet tags.")
    ] = None,
    as_json: AsJson = False,
    allow_geo: AllowGeo = False,
) -> None:
    """Say what a mesh or data file holds."""
    from helmfx.formats import describe_file, split_source

    facts = describe_file(split_source(file)[0], allow_geo=allow_geo, facets=facets)
    if launched_rank() == 0:
        print(json.dumps(facts, indent=2) if as_json else _description(facts))


def _description(facts: dict[str, Any]) -> str:
    if isinstance(sweep := facts.get("frequency"), tuple) and len(sweep) > _MOST_LISTED:
        ends = (numbers(end(sweep), 10) for end in (min, max))
        facts = facts | {"frequency": f"{len(sweep)} values from {' to '.join(ends)}"}
    if "tables" not in facts:
        return _facts_text(_with_true_sizes(facts) if "curved_volume" in facts else facts)
    rest = {key: value for key, value in facts.items() if value and key != "tables"}
    return "\n".join([_facts_text(rest), *map(_table_text, facts["tables"])])


def _facts_text(facts: Mapping[str, Any], indent: str = "") -> str:
    """A nested description, one fact a line."""
    lines = []
    for key, value in facts.items():
        name = key.replace("_", " ") if not indent else key
        if isinstance(value, list) and value and isinstance(value[0], Mapping):
            value = {str(entry["name"]): entry for entry in value}
        if isinstance(value, Mapping) and any(isinstance(each, Mapping) for each in value.values()):
            lines += [f"{indent}{name}:", _facts_text(value, indent + "  ")]
        elif isinstance(value, Mapping):
            entries = [
                f"{fact.replace('_', ' ')} {numbers(each, 6)}"
                for fact, each in value.items()
                if fact != "name" and each is not None
            ]
            lines.append(f"{indent}{name}: {', '.join(entries) or 'none'}")
        else:
            lines.append(f"{indent}{name}: {numbers(value, 10)}")
    return "\n".join(lines)


def _with_true_sizes(facts: dict[str, Any]) -> dict[str, Any]:
    """The size of curved cells takes the place of that of straight ones."""
    return {
        key: _with_true_sizes(value)
        if isinstance(value, dict)
        else facts.get(f"curved_{key}", value)
        for key, value in facts.items()
        if isinstance(value, dict) or key not in ("curved_volume", "curved_size")
    }


def _table_text(table: dict[str, Any]) -> str:
    rows = []
    for number, column in enumerate(table["each_column"], 1):
        text = "no numbers"
        if column["range"]:
            low, high = (numbers(end, 6) for end in column["range"])
            kind = "complex, of magnitude " * (column["values"] == "complex")
            missing = f", {column['missing']} missing" * bool(column["missing"])
            text = f"{kind}{low} to {high}, {column['distinct']} distinct{missing}"
        label = f" ({column['label']})" if column["label"] else ""
        rows.append((f"  column {number}{label}:", text))
    advice = ["Name each column in data.columns; their meaning is not plain from the file."]
    if table["guess"]:
        advice = [
            "A guess for the case's [data] section, to check against the laboratory's notes:",
            f"  {table['guess']}",
        ]
    return "\n".join(
        [
            f"table {table['name']}: {table['rows']} rows, {table['columns']} columns, "
            f"{table['header_lines']} header lines skipped",
            aligned(rows),
            *advice,
            "Also set data.frequency_unit and data.time_convention, if not Hz and exp(-iwt).",
        ]
    )


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The case to print.")] = None,
) -> None:
    """List the shipped cases, or print one to start from."""
    from helmfx.formats import example_text, example_titles

    text = aligned(list(example_titles().items())) if name is None else example_text(name).rstrip()
    if launched_rank() == 0:
        print(text)
