"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

CaseName = Annotated[
    str, typer.Argument(metavar="CASE", help="A TOML case file, or a shipped example's name.")
]
OutputFolder = Annotated[
    Path, typer.Option("-o", "--output", metavar="DIR", help="The folder for the results.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in noise.level=0.1."),
]
Ranks = Annotated[
    int | None,
    typer.Option("-n", "--ranks", min=1, metavar="RANKS", help="Run on this many MPI ranks."),
]
AllowGeo = Annotated[
    bool, typer.Option("--allow-geo", help="Run .geo files, which are programs, if you trust them.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
