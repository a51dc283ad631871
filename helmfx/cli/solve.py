"""The commands that compute one case."""

import json
import os
import shlex
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from helmfx.cli.job import parallel_job, read_case
from helmfx.cli.options import AllowGeo, AsJson, CaseName, OutputFolder, Ranks, Settings
from helmfx.cli.text import aligned, numbers, summary_text
from helmfx.model import InputError, naming, notice
from helmfx.runtime import report_progress

if TYPE_CHECKING:
    from helmfx.model import Case, Measurements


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
    with parallel_job(ranks) as comm, ExitStack() as reservation:
        from helmfx.formats import Unfinished, inputs_of, reserved, result_files, split_source
        from helmfx.runtime import from_root, held, on_root

        case = read_case(comm, source, settings, allow_geo)
        if not data:
            on_root(comm, lambda: _check_simulable(case))
        on_root(comm, lambda: reservation.enter_context(reserved(output)))
        data_files = [split_source(each)[0] for each in data or ()]
        inputs = from_root(comm, lambda: [*inputs_of(case), *data_files])
        files = on_root(comm, lambda: result_files(output, inputs))
        given = from_root(comm, lambda: _read_data(data, case)) if data else None

        from helmfx.forward import Cache
        from helmfx.workflows import drawn_together, reconstruct_with, run_with, save_result

        cache, unfinished = Cache(comm), Unfinished(output, inputs)
        if given is None:
            result = run_with(cache, case, unfinished)
        else:
            result = reconstruct_with(cache, case, given, unfinished)
        report_progress("Writing the results")
        drawn = drawn_together(comm, result, case)
        on_root(comm, lambda: save_result(held(result), held(files), drawn))
        on_root(comm, unfinished.remove)
    if result is not None:
        print(summary_text(result, output))


def _check_simulable(case: "Case") -> None:
    """Point to `reconstruct` if the case was written for measured data."""
    from helmfx.model import pulse_of

    is_left_to_data = {
        "frequency": not (case.wavenumber or case.frequency or pulse_of(case)),
        "sources.count": case.sources is not None and not case.sources.size,
        "receivers.count": case.receivers is not None and not case.receivers.size,
        "noise.level": case.noise.level == "auto",
    }
    cure = f"for measured data, use `helmfx reconstruct {shlex.quote(case.source)} --data FILE`"
    if keys := [key for key, is_left in is_left_to_data.items() if is_left]:
        raise InputError(
            f"{case.source}: it leaves {', '.join(keys)} to the data, but run reads none; {cure}, "
            "or give the values to simulate with"
        )
    if not case.scatterers:
        notice(f"{case.source} has no scatterer, so run simulates data without one; {cure}")


def _read_data(sources: list[str], case: "Case") -> "Measurements":
    from helmfx.formats import load_measurements
    from helmfx.model import has_antennas, has_waves

    given = load_measurements(*sources, case=case)
    # The case could choose among the files, but then one that was named would go unused in silence.
    if not has_antennas(case) and has_waves(case) and len(sources) > len(case.wavenumbers):
        raise InputError(
            f"there are {len(sources)} --data files for {len(case.wavenumbers)} wavenumber(s); "
            "list each file's wavenumber, as in --set 'wavenumber=[1, 2.5]'"
        )
    return given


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
        from helmfx.formats import FileSet, check_destination, check_writable, save_measurements
        from helmfx.model import simulates_traces
        from helmfx.runtime import on_root
        from helmfx.workflows import simulate as simulate_case

        case = read_case(comm, source, settings, allow_geo)
        if (is_timed := simulates_traces(case)) and output.suffix.lower() != ".npz":
            raise InputError(f"{output} cannot hold time traces; end its name in .npz")
        with naming(case.source):
            count = 1 if is_timed else len(case.wavenumbers)
        check_destination(output, count)
        on_root(comm, lambda: check_writable(output, is_folder=False))
        measurements = simulate_case(case, comm=comm)

        def save() -> None:
            with FileSet.named(output).replacing() as staging:
                save_measurements(measurements, staging / output.name)

        on_root(comm, save)
    if comm.rank == 0:
        size = "×".join(map(str, measurements.V.shape))
        rows: list[tuple[str, object]] = [
            ("V", size),
            ("Noise δ", numbers(measurements.delta, 9)),
            ("Forward error", f"{numbers(measurements.forward_error, 2)} (relative, estimated)"),
        ]
        if rate := measurements.sampling_rate:
            rows = [("Traces", f"{size} (time, receiver, source), at {rate:g} samples a second")]
        print(aligned([*rows, ("Written to", output)]))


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
        from helmfx.formats import (
            CASE_FILE,
            RESULT_FILE,
            check_fields_destination,
            check_not_input,
            inputs_of,
            write_fields,
        )
        from helmfx.model import has_antennas
        from helmfx.runtime import from_root, on_root
        from helmfx.workflows import fields_of_case, fields_of_result, load_result, wavenumber_meant

        on_root(comm, lambda: check_fields_destination(output))
        is_result = from_root(comm, lambda: os.path.isfile(Path(source, RESULT_FILE)))  # noqa: PTH113
        case_name = str(Path(source, CASE_FILE)) if is_result else source
        case = read_case(comm, case_name, settings, allow_geo)
        on_root(comm, lambda: check_not_input(output, inputs_of(case)))
        k = wavenumber_meant(case, wavenumber, frequency)
        if is_result:
            result = replace(from_root(comm, lambda: load_result(source)), case=case)
            functions = fields_of_result(result, k, comm, scattered=scattered)
        else:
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
