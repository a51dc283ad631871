"""The commands that run many cases."""

import re
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Annotated

import typer

from helmfx.cli.job import parallel_job
from helmfx.cli.options import AllowGeo, OutputFolder, Ranks, Settings
from helmfx.cli.text import aligned
from helmfx.model import InputError, NumericalError


def study(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A TOML file with a case and a sweep.")
    ],
    output: OutputFolder,
    settings: Settings = None,
    ranks: Ranks = None,
    ranks_per_run: Annotated[
        int, typer.Option(min=1, metavar="RANKS", help="Give each run this many of the ranks.")
    ] = 1,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Do only part I of N, counted from 1.")
    ] = None,
    merge: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Take finished runs from a shard's folder. Repeat it."),
    ] = None,
    figures: Annotated[
        bool, typer.Option("--figures", help="Give each run its pictures and its report too.")
    ] = False,
    allow_geo: AllowGeo = False,
) -> None:
    """Sweep keys of a case. Running it again resumes."""
    part = None if shard is None else _shard(shard)
    with parallel_job(ranks) as comm:
        from helmfx.formats import PAGE, parse_setting
        from helmfx.studies import FAILED, PAIRS, TABLE, tally
        from helmfx.studies import study as run_study

        result = run_study(
            file,
            output,
            overrides=dict(map(parse_setting, settings or ())),
            ranks_per_run=ranks_per_run,
            shard=part,
            merge=merge or (),
            figures=figures,
            allow_geo=allow_geo,
            comm=comm,
        )
    if comm.rank == 0:
        places = [("Table", output / TABLE), ("Report", output / PAGE)]
        places += [("Pairs", output / PAIRS)] * (output / PAIRS).exists()
        print(aligned([("Runs", tally(result)), *places]))
    if sum(row["status"] == FAILED for row in result.rows) == result.runs:
        raise NumericalError(f"every run failed; {output / TABLE} gives the causes")


def _shard(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not found:
        raise InputError(f"--shard {text}: write I/N with I from 1 to N, as in --shard 2/8")
    return int(found[1]), int(found[2])


def reproduce(
    output: OutputFolder,
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer pixels, patterns and noise draws.")
    ] = False,
    ranks: Ranks = None,
) -> None:
    """Run every experiment of the paper, and test its claims."""
    with parallel_job(ranks) as comm:
        from helmfx.formats import PAGE
        from helmfx.paper import reproduce as run_experiments

        findings = run_experiments(output, quick=quick, comm=comm)
    if comm.rank == 0:
        for claim, its_findings in groupby(findings, key=itemgetter("claim")):
            print(claim)
            for each in its_findings:
                label = f"{each['objective']}: " if each["objective"] else ""
                print(f"  {'holds' if each['holds'] else 'FAILS'}  {label}{each['measured']}")
        print(f"\nReport  {output / PAGE}")
