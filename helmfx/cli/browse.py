"""The commands that only look at files. They need neither MPI nor DOLFINx."""

import json
from pathlib import Path
from typing import Annotated

import typer

from helmfx.cli.options import AllowGeo, AsJson
from helmfx.cli.text import aligned, facts_text
from helmfx.runtime import launched_rank


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A mesh or data file.")],
    as_json: AsJson = False,
    allow_geo: AllowGeo = False,
) -> None:
    """Say what a mesh or data file holds."""
    from helmfx.formats import describe_file, split_source

    facts = describe_file(split_source(file)[0], allow_geo=allow_geo)
    if launched_rank() == 0:
        print(json.dumps(facts, indent=2) if as_json else facts_text(facts))


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The case to print.")] = None,
) -> None:
    """List the shipped cases, or print one to start from."""
    from helmfx.formats import example_text, example_titles

    text = aligned(list(example_titles().items())) if name is None else example_text(name).rstrip()
    if launched_rank() == 0:
        print(text)
