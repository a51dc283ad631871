"""The paper in one call."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from helmfx.formats import FileSet, PathLike, reserved, write_csv
from helmfx.paper.claim import Claim
from helmfx.paper.claims import claims_of, count_maps
from helmfx.paper.experiments import (
    EXPERIMENTS,
    FULL,
    QUICK,
    Outcomes,
    gather_outcomes,
    run_studies,
)
from helmfx.runtime import (
    Comm,
    Listener,
    communicator,
    from_root,
    listening,
    on_root,
    report_progress,
    reporting_to,
)

_COLUMNS = ("figure", "claim", "test", "objective", "measured", "holds")


def reproduce(
    output: PathLike,
    *,
    quick: bool = False,
    progress: Listener | None = None,
    comm: Comm | None = None,
) -> list[dict[str, Any]]:
    """Run every experiment of the paper, and test its claims. Collective.

    Args:
        output: The folder for the studies, the figures and the report. Running again resumes.
        quick: Takes fewer pixels, patterns and noise draws.
        progress: Gets each line of progress on rank 0, as `print` would.
        comm: The MPI communicator of the ranks that take part; by default, all.

    Returns:
        The rows of `claims.csv`, as dictionaries.
    """
    comm, folder, scale = communicator(comm), Path(output), QUICK if quick else FULL
    with reporting_to(progress, comm.rank), ExitStack() as reservation:
        on_root(comm, lambda: reservation.enter_context(reserved(folder)))
        studies = run_studies(scale, folder, comm)

        def conclude() -> list[dict[str, Any]]:
            report_progress("Counting negative eigenvalues against r0")
            with listening(None):
                outcomes = gather_outcomes(scale, studies)
            report_progress("Drawing the figures")
            claims = sorted(claims_of(outcomes), key=lambda claim: claim.figure)
            with FileSet(folder / "claims.sha256", seal="claims.csv").replacing() as staging:
                write_csv(staging / "claims.csv", _COLUMNS, _rows(claims))
                _write_report(outcomes, claims, staging, quick=quick, draws=scale.draws)
            return _rows(claims)

        return from_root(comm, conclude)


def _rows(claims: Sequence[Claim]) -> list[dict[str, Any]]:
    values = (
        (claim.figure, claim.text, claim.test, each.objective, each.measured, each.holds)
        for claim in claims
        for each in claim.findings
    )
    return [dict(zip(_COLUMNS, row, strict=True)) for row in values]


def _write_report(
    outcomes: Outcomes, claims: Sequence[Claim], folder: Path, *, quick: bool, draws: int
) -> None:
    from helmfx.paper import figures as drawing

    first_draws = {level: results[0] for level, results in count_maps(outcomes).items()}
    sample = next(iter(first_draws.values()))
    figures = {
        "inertia": drawing.inertia_figure(outcomes.radii, outcomes.inertia),
        "meshes": drawing.meshes_figure(outcomes.forward_cells, outcomes.forward_order, sample),
        "counts": drawing.counts_figure(first_draws),
    }
    for name, each in EXPERIMENTS.items():
        if name not in figures:
            grid = {
                level: {kind: outcomes.results(name, level, kind)[0] for kind in each.objectives}
                for level in each.levels
            }
            figures[name] = drawing.objectives_figure(grid, sample)
    drawing.write_reproduction_report(figures, claims, sample, folder, quick=quick, draws=draws)
