"""The commands that compute one case."""

import json
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from helmfx.cli.job import parallel_job, read_case
from helmfx.cli.options import AllowGeo, AsJson, CaseName, OutputFolder, Ranks, Settings
from helmfx.cli.text import aligned, numbers, summary_text
from helmfx.model import InputError, has_antennas, has_waves, naming
from helmfx.runtime import report_progress

if TYPE_CHECKING:
    from helmfx.model import Case, Measurements
    from helmfx.runtime import Comm
    from helmfx.workflows import Result


def run(
    source: CaseName,
    output: OutputFolder,
    settings: Settings = None,
    ranks: Ranks = None,
    allow_geo: AllowGeo = False,
) -> None:
    """Simulate the case's scatterers, add its noise, and reconstruct."""
    _reconstruct(source, None, output, settings, ranks, allow_geo)


def reconstruct(
    source: CaseName,
    data: Annotated[
        list[str],
        typer.Option(
            metavar="FILE",
            help="Measurements; FILE:NAME picks one array. Repeat it for more wavenumbers.",
        ),
    ],
    output: OutputFolder,
    settings: Settings = None,
    ranks: Ranks = None,
    allow_geo: AllowGeo = False,
) -> None:
    """Reconstruct from given data, adding no noise."""
    _reconstruct(source, data, output, settings, ranks, allow_geo)


def _reconstruct(
    source: str,
    data: list[str] | None,
    output: Path,
    settings: list[str] | None,
    ranks: int | None,
    allow_geo: bool,
) -> None:
    with parallel_job(ranks) as comm:
        from helmfx.runtime import from_root, held, on_root

        case = read_case(comm, source, settings, allow_geo)
        _check_output(comm, output, is_folder=True)
        given = from_root(comm, lambda: _read_data(data, case)) if data else None

        from helmfx.formats import Unfinished
        from helmfx.forward import Cache
        from helmfx.workflows import reconstruct_with, run_with

        cache, files = Cache(comm), Unfinished(output)
        if given is None:
            result = run_with(cache, case, files)
        else:
            result = reconstruct_with(cache, case, given, files)
        report_progress("Writing the results")
        on_root(comm, lambda: _save(held(result), output, [source, *(data or ())]))
        on_root(comm, files.remove)
    if result is not None:
        print(summary_text(result, output))


def _read_data(sources: list[str], case: "Case") -> "Measurements":
    from helmfx.formats import load_measurements

    given = load_measurements(*sources, case=case)
    # The case could choose among the files, but then one that was named would go unused in silence.
    if not has_antennas(case) and has_waves(case) and len(sources) > len(case.wavenumbers):
        raise InputError(
            f"there are {len(sources)} --data files for {len(case.wavenumbers)} wavenumber(s); "
            "list each file's wavenumber, as in --set 'wavenumber=[1, 2.5]'"
        )
    return given


def _save(result: "Result", folder: Path, inputs: list[str]) -> None:
    from helmfx.formats import originals_kept

    beside = result.case.data.background or result.case.data.incident or ""
    with originals_kept(folder, [*inputs, beside]) as copies:
        result.save(folder)
    for original, copy in copies.items():
        print(f"note: the results replace your {original}, which is now {copy}", file=sys.stderr)


def _check_output(comm: "Comm", output: Path, *, is_folder: bool) -> None:
    from helmfx.formats import check_writable
    from helmfx.runtime import on_root

    on_root(comm, lambda: check_writable(output, is_folder=is_folder))


def simulate(
    source: CaseName,
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="FILE", help=".npz, or .csv for the bare matrix."),
    ],
    settings: Settings = None,
    ranks: Ranks = None,
    allow_geo: AllowGeo = False,
) -> None:
    """Write the case's measurements, with its noise."""
    with parallel_job(ranks) as comm:
        from helmfx.formats import check_destination, save_measurements
        from helmfx.runtime import on_root
        from helmfx.workflows import simulate as simulate_case

        case = read_case(comm, source, settings, allow_geo)
        with naming(case.source):
            count = len(case.wavenumbers)
        check_destination(output, count)
        _check_output(comm, output, is_folder=False)
        measurements = simulate_case(case, comm=comm)
        on_root(comm, lambda: save_measurements(measurements, output))
    if comm.rank == 0:
        rows = [
            ("V", "×".join(map(str, measurements.V.shape))),
            ("Noise δ", numbers(measurements.delta, 9)),
            ("Forward error", f"{numbers(measurements.forward_error, 2)} (relative, estimated)"),
            ("Written to", output),
        ]
        print(aligned(rows))


def fields(
    source: Annotated[
        str,
        typer.Argument(metavar="CASE", help="A case, as for run; or the folder of a result."),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help=".xdmf, or .bp for VTX.")
    ],
    wavenumber: Annotated[
        float | None, typer.Option(metavar="K", help="Which wavenumber, if the case has several.")
    ] = None,
    frequency: Annotated[
        float | None, typer.Option(metavar="HZ", help="Which frequency, in place of that.")
    ] = None,
    scattered: Annotated[
        bool, typer.Option("--scattered", help="Leave out the field of the empty domain.")
    ] = False,
    settings: Settings = None,
    ranks: Ranks = None,
    allow_geo: AllowGeo = False,
) -> None:
    """Write the wave field of each pattern or source, for ParaView."""
    with parallel_job(ranks) as comm:
        from helmfx.formats import CASE_FILE, RESULT_FILE, check_fields_destination, write_fields
        from helmfx.runtime import from_root, on_root
        from helmfx.workflows import fields_of_case, fields_of_result, load_result, wavenumber_meant

        on_root(comm, lambda: check_fields_destination(output))
        if from_root(comm, lambda: os.path.isfile(Path(source, RESULT_FILE))):  # noqa: PTH113
            case = read_case(comm, str(Path(source, CASE_FILE)), settings, allow_geo)
            result = replace(from_root(comm, lambda: load_result(source)), case=case)
            k = wavenumber_meant(case, wavenumber, frequency)
            functions = fields_of_result(result, k, comm, scattered=scattered)
        else:
            case = read_case(comm, source, settings, allow_geo)
            k = wavenumber_meant(case, wavenumber, frequency)
            functions = fields_of_case(case, k, comm, scattered=scattered)
        report_progress("Writing the fields")
        write_fields(comm, functions, output)
    if comm.rank == 0:
        kind = "scattered" if scattered else "total"
        of = "source" if has_antennas(case) else "pattern"
        what = f"{len(functions)} {kind} fields u; the time step is the {of}'s number, from 1"
        print(aligned([("Fields", what), ("Written to", output)]))


def inertia(
    source: CaseName,
    radii: Annotated[
        str | None, typer.Option(metavar="R,R,...", help="Radii of Ω0, in place of the prior's.")
    ] = None,
    as_json: AsJson = False,
    settings: Settings = None,
    ranks: Ranks = None,
    allow_geo: AllowGeo = False,
) -> None:
    """Count d(q̃), the negative eigenvalues of K − k²M."""
    with parallel_job(ranks) as comm:
        from helmfx.model import prior_of
        from helmfx.workflows import negative_eigenvalues

        case = read_case(comm, source, settings, allow_geo)
        chosen = None if radii is None else _radii(radii)
        counts = negative_eigenvalues(case, chosen, comm=comm)
    if comm.rank != 0:
        return
    prior = prior_of(case)
    shown = [prior.support_radius] if chosen is None else list(chosen)
    if as_json:
        print(json.dumps({"radii": shown, "negative_eigenvalues": counts}))
    else:
        names = [numbers(radius or prior.support_region or "whole domain") for radius in shown]
        print(aligned([("Ω0", "d"), *zip(names, map(numbers, counts), strict=True)]))


def _radii(text: str) -> list[float]:
    try:
        radii = [float(radius) for radius in text.split(",")]
    except ValueError:
        radii = [0.0]
    if not all(0 < radius < 1e30 for radius in radii):
        raise InputError(f"--radii {text}: give positive numbers, as in --radii 0.2,0.4,0.6")
    return radii
