"""Put a run's findings together as a `Result`, on rank 0."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from helmfx._version import __version__
from helmfx.formats import FORMAT_VERSION
from helmfx.forward import Experiment, tolerance_of
from helmfx.inverse import (
    Misfit,
    Solution,
    advice,
    describe_components,
    dice,
    found_pixels,
    location_errors,
    without_specks,
)
from helmfx.meshing import Scene, Sizing, mesh_boundaries
from helmfx.model import (
    DOUBTFUL,
    NOTHING_DETECTED,
    OK,
    Case,
    Floats,
    Ints,
    Measurements,
    Mesh,
    Noise,
    contrast_range,
    objective_of,
    pixel_count,
    squeezed,
    warn,
)
from helmfx.runtime import PETSc, SLEPc, dolfinx
from helmfx.workflows.data import Channel
from helmfx.workflows.diagnosis import check_placement, check_sign
from helmfx.workflows.result import Result

_BLIND_RADIUS = 0.1  # as a share of the domain's radius
_STAGES = ("mesh", "forward", "inertia", "sensitivity", "bounds", "sdp")


@dataclass(frozen=True, eq=False)
class LinearFindings:
    """What the paper's method gave."""

    solution: Solution
    beta: Floats
    counts: Ints
    detectable_radius: Floats
    is_only_noise: bool


@dataclass(frozen=True, eq=False)
class LastStage:
    """The final contrast and its misfit. A stage may give its own `components`, further `facts`
    for the summary, and `notes` for the reader."""

    contrast: Floats
    misfit: Misfit
    components: list[dict[str, Any]] | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()


def filled_in(case: Case, experiment: Experiment, used: Measurements) -> Case:
    """The case with the defaults that depend on the problem written out."""
    count = None if case.inversion.mesh else pixel_count(case, experiment.geometry.dimension)
    tolerance = tolerance_of(experiment, case.scatterers, case.forward)
    # The stored data is symmetrised, so a second estimate of its noise would differ.
    noise = Noise(delta=used.delta) if case.noise.level == "auto" else case.noise
    return replace(
        case,
        noise=noise,
        forward=replace(case.forward, tolerance=tolerance),
        inversion=replace(case.inversion, pixels=count, objective=objective_of(case)),
    )


def summarise(
    case: Case,
    experiment: Experiment,
    truth: Scene,
    pixels: Mesh,
    measurements: Measurements,
    channels: Sequence[Channel],
    limits: Sequence[int],
    linear: LinearFindings,
    last: LastStage,
    warnings: list[str],
    seconds: dict[str, float],
) -> Result:
    """The true scatterers serve here, and only here, to score and draw."""
    alpha, solution = contrast_range(case)[0], linear.solution
    has_later_stage = case.inversion.refine or case.inversion.outline
    found = found_pixels(last.contrast, alpha)
    if last.components is None:
        parts = describe_components(pixels, last.contrast, found)
        components, specks = without_specks(parts, pixels.dimension)
    else:
        components, specks = last.components, []
    blind = linear.detectable_radius > _BLIND_RADIUS * experiment.geometry.length
    blind_share = float(np.average(blind, weights=pixels.volumes()))
    lowest = int(np.argmin(case.wavenumbers))
    if not linear.is_only_noise and last.misfit.residuals[lowest] > channels[lowest].size / 2:
        check_sign(channels[lowest], alpha, 0)  # after such a failure, resonances are no excuse
    if components and not warnings:
        check_placement(pixels, components, linear.detectable_radius)
    notes = [*last.notes, *_remarks(case, linear, last, bool(components), blind_share, pixels)]
    status = DOUBTFUL if warnings else OK if components else NOTHING_DETECTED
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "status": NOTHING_DETECTED if linear.is_only_noise else status,
        "warnings": list(warnings),
        "notes": notes,
        "components": components,
        "specks": specks,
    }
    if case.scatterers:
        labels = truth.labels(pixels.centroids())
        summary["dice"] = dice(pixels, found, labels >= 0)
        if has_later_stage:
            summary["linear_dice"] = dice(
                pixels, found_pixels(solution.contrast, alpha), labels >= 0
            )
        true_volume = sum(map(truth.volume, range(len(truth.parts))))
        summary |= location_errors(pixels, labels, true_volume, components)
    summary |= {
        "misfit": last.misfit.relative,
        "fits_data": last.misfit.fits,
        "residual": squeezed(last.misfit.residuals),
        "allowed_residual": squeezed(last.misfit.allowed),
        "wavenumber": squeezed(case.wavenumbers),
        "delta": squeezed([channel.delta for channel in channels]),
        "delta_source": squeezed([channel.delta_source for channel in channels]),
        "forward_error": squeezed(measurements._each("forward_error")),
        "negative_eigenvalues": squeezed(limits) if alpha > 0 else None,
        "objective": solution.objective,
        "objective_name": objective_of(case),
        "relative_gap": solution.relative_gap,
        "solver": solution.solver,
        "iterations": solution.iterations,
        "unique": solution.unique,
        **last.facts,
        "pixels": len(pixels.cells),
        "patterns": experiment.size,
        "blind_share": blind_share,
        "seconds": dict.fromkeys(_STAGES, 0.0) | seconds,
        "ranks": experiment.comm.size,
        "versions": _versions(),
    }
    return Result(
        points=pixels.points,
        cells=pixels.cells,
        contrast=last.contrast,
        linear_contrast=solution.contrast if has_later_stage else None,
        beta=linear.beta,
        negative_counts=linear.counts,
        detectable_radius=linear.detectable_radius,
        found=found,
        blind=blind,
        **_drawing(experiment, truth),
        summary=summary,
        case=filled_in(case, experiment, measurements),
        measurements=measurements,
    )


def _remarks(
    case: Case, linear: LinearFindings, last: LastStage, found: bool, blind: float, pixels: Mesh
) -> list[str]:
    notes = []
    if linear.is_only_noise:
        warn(
            "nothing detected: the data cannot be told from noise; a scatterer may be absent, or "
            "smaller than visibility.png shows"
        )
    else:
        notes += advice(case, last.misfit, pixels.dimension)
        if not found:
            warn(
                "the data holds a signal, but no pixel reaches half the least contrast of the "
                "prior; widen the prior's index range, use more inversion.pixels, or check the "
                "unit of wavenumber"
            )
    if blind > 0:
        notes.append(
            f"the patterns are blind in {max(1, round(100 * blind))} % of the domain at this noise "
            "(hatched in the picture), so a small scatterer could hide there"
        )
    return notes


def _drawing(experiment: Experiment, truth: Scene) -> dict[str, Any]:
    geometry, excitation = experiment.geometry, experiment.excitation
    share, bend = (0.01, 0.08) if geometry.dimension == 2 else (0.12, 0.2)
    sizing = Sizing(share * geometry.length)
    for surface in truth.shapes.values():
        sizing = sizing.with_features(
            surface.patches.centers(), bend * surface.curvature_radii(), 1
        )
    boundary = geometry.boundary.with_breaks(excitation.jumps)
    boundary_mesh = mesh_boundaries(geometry, boundary, truth.interfaces, sizing, order=1)
    outer, inner = (
        boundary_mesh.facets[: boundary_mesh.loops[-1]],
        boundary_mesh.facets[boundary_mesh.loops[-1] :],
    )
    excited = np.any(excitation.values(outer.centers()), axis=1)
    return {"boundary": outer.nodes, "true_boundary": inner.nodes, "excited": excited}


@cache
def _versions() -> dict[str, str]:
    def installed(name: str) -> str:
        try:
            return metadata.version(name)
        except metadata.PackageNotFoundError:  # built by hand, as gmsh often is
            return "unknown"

    return {
        "helmfx": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
        **{name: installed(name) for name in ("gmsh", "cvxpy", "numpy", "scipy")},
    }
