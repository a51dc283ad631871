"""Put the outcome of a run together as a `Result`."""

import importlib
import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

from helmfx._version import __version__
from helmfx.formats import FORMAT_VERSION, method_name, with_start_file
from helmfx.forward import Problem, Readings, Truth
from helmfx.inverse import StageEstimate, objective_of
from helmfx.meshing import Scene
from helmfx.model import (
    DOUBT,
    MONOTONICITY,
    NOTE,
    QUANTITIES,
    Capture,
    Case,
    Floats,
    Mesh,
    Noise,
    finite,
    images_echoes,
    per_matrix,
    pixel_count,
    quantities_of,
    squeezed,
    stated_range,
)
from helmfx.runtime import PETSc, RootOnly, SLEPc, dolfinx, held, on_root, timed
from helmfx.workflows.data import as_measurements
from helmfx.workflows.drawing import drawing
from helmfx.workflows.result import Result
from helmfx.workflows.scores import dice, location_errors, overlap, picture_errors, truth_of
from helmfx.workflows.verdict.evidence import Evidence
from helmfx.workflows.verdict.judge import Verdict, found_of

_OVERSHOOT = 0.005  # the share of the pixels that a picture's range leaves out at each end
_STAGES = ("mesh", "forward", "inertia", "sensitivity", "bounds", "sdp")
# Every summary has these keys, but only the monotonicity method has values for them.
_OF_THE_PROGRAM = (
    "negative_eigenvalues",
    "objective",
    "objective_name",
    "relative_gap",
    "solver",
    "iterations",
    "unique",
)


class Outcome(NamedTuple):
    """The `method` with its own estimate, and the verdict on the estimate of the last stage."""

    method: Any
    first: StageEstimate
    verdict: Verdict


def filled_in(case: Case, problem: Problem, data: Readings, method: Any) -> Case:
    """The case with the defaults that depend on the problem written out."""
    inversion = with_start_file(case).inversion
    count = None if inversion.mesh else pixel_count(case, problem.geometry().dimension)
    count = inversion.pixels if images_echoes(case) else count  # a count would not give that grid
    objective = inversion.objective
    if method == MONOTONICITY:
        has_obstacles = case.prior and case.prior.obstacles
        objective = objective_of(inversion, 1 if has_obstacles else stated_range(case)[0])
        method = inversion.method  # a case of the paper's method stays as every release wrote it
    # The stored data is symmetrised, so a second estimate of its noise would differ.
    is_estimated = case.noise.level == "auto" and data.is_symmetric
    noise = Noise(delta=squeezed(data.deltas.tolist())) if is_estimated else case.noise
    return replace(
        case,
        noise=replace(noise, replaces_stored=None),
        forward=replace(case.forward, tolerance=problem.tolerance(case.scatterers)),
        inversion=replace(inversion, pixels=count, objective=objective, method=method),
    )


def summarise(
    truth: Truth, data: Readings, capture: Capture | None, outcome: RootOnly[Outcome]
) -> RootOnly[Result]:
    """The `Result` of a run, which the truth serves only to score and to draw. Collective."""
    case, problem = truth.case, truth.problem
    experiment, materials_at = problem.experiment(), truth.materials()
    scene, mesh, measurements = (
        truth.scene(),
        problem.pixels(),
        as_measurements(problem, data, capture),
    )

    def result(pixels: Mesh, scene: Scene, seconds: dict[str, float]) -> Result:
        method, first, (evidence, findings, status) = held(outcome)
        last, misfit, floors = evidence.estimate, evidence.misfit, data.floors
        size = np.linalg.norm(data.norms) or 1
        index, further = last.index(evidence.forward.backgrounds), _further_materials(evidence)
        quantities = quantities_of(case, index) if last.reflectivity is None else {}
        errors = {}
        if case.scatterers and last.reflectivity is None:
            errors = picture_errors(case, held(materials_at), pixels, index, quantities | further)
        has_later_stage = case.inversion.refine or case.inversion.outline
        summary = {
            "format_version": FORMAT_VERSION,
            "status": status,
            "warnings": [each.message for each in findings if each.severity == DOUBT],
            "notes": [each.message for each in findings if each.severity == NOTE],
            "findings": list(map(asdict, findings)),
            "method": method_name(method),
            "components": evidence.components,
            "specks": evidence.specks,
            "left_out": list(data.left_out),
            **_scores(case, scene, pixels, held(outcome)),
            **errors,
            "misfit": misfit.relative,
            "floor": None if floors is None else float(np.linalg.norm(floors) / size),
            "fits_data": misfit.fits,
            "residual": squeezed(misfit.residuals.tolist()),
            "allowed_residual": squeezed(misfit.allowed.tolist()),
            "least_residual": None if floors is None else squeezed(floors.tolist()),
            "wavenumber": squeezed(case.wavenumbers),
            "delta": squeezed(data.deltas.tolist()),
            "delta_source": squeezed(data.delta_sources),
            "forward_error": squeezed(per_matrix(measurements, "forward_error")),
            **dict.fromkeys(_OF_THE_PROGRAM),
            "stage": method_name(method),
            **last.facts,
            **({"traces": _traces(capture)} if capture else {}),
            **({"range": _range(evidence, quantities)} if last.facts.get("textured") else {}),
            "details": _details(case, method, last),
            "pixels": len(pixels.cells),
            "patterns": data.values.shape[2],
            "receivers": data.values.shape[1],
            "blind_share": evidence.share_of(evidence.blind),
            "seconds": dict.fromkeys(_STAGES, 0.0) | seconds,
            "ranks": experiment.comm.size,
            "versions": _versions(),
        }
        return Result(
            points=pixels.points,
            cells=pixels.cells,
            contrast=last.contrast.real,
            absorption=np.array(last.contrast.imag),
            **quantities,
            **further,
            linear_contrast=first.contrast.real if has_later_stage else None,
            reflectivity=last.reflectivity,
            beta=last.beta,
            negative_counts=last.negative_counts,
            detectable_radius=evidence.detectable_radius,
            found=evidence.found,
            blind=evidence.blind,
            **drawing(experiment, scene),
            predicted=misfit.predicted,
            summary=summary,
            case=filled_in(case, problem, data, method),
            measurements=measurements,
        )

    with timed() as seconds:
        return on_root(problem.comm, lambda: result(held(mesh), held(scene), seconds))


def _traces(capture: Capture) -> dict[str, Any]:
    keys = ("samples", "sampling_rate", "start_time", "delay", "band", "window")
    return {key: np.array(getattr(capture, key)).tolist() for key in keys}


def _further_materials(evidence: Evidence) -> dict[str, Any]:
    """The density and the obstacles' share of each pixel, where the case defines them."""
    case, estimate, forward = evidence.case, evidence.estimate, evidence.forward
    arrays, density = {}, estimate.density_contrast
    is_known = case.domain.density != 1 or any(e.density is not None for e in case.background)
    is_known = is_known and estimate.reflectivity is None
    if is_known or density is not None or (case.prior and case.prior.density):
        arrays["density"] = case.domain.density * (
            forward.densities + (0 if density is None else density)
        )
    if case.prior and case.prior.obstacles:
        shares = estimate.obstacle
        arrays["obstacle"] = np.zeros(len(estimate.contrast)) if shares is None else shares
    return arrays


def _range(evidence: Evidence, quantities: Mapping[str, Floats]) -> dict[str, Any]:
    """The lowest and the highest value in what was found, less a few pixels that overshoot."""
    index = evidence.estimate.index(evidence.forward.backgrounds)
    values = {"index": index.real, **({"absorption": index.imag} if index.imag.any() else {})}
    chosen = evidence.found if evidence.found.any() else slice(None)
    return {
        key: finite(np.quantile(each[chosen], [_OVERSHOOT, 1 - _OVERSHOOT]))
        for key, each in (values | dict(quantities)).items()
    }


def _details(case: Case, method: Any, estimate: StageEstimate) -> dict[str, Any]:
    """The method's details, with a built-in method's materials in the user's units too."""
    details = dict(estimate.details)
    if not callable(method) and details.get("indices"):
        indices = details["indices"] + 1j * np.array(details.get("absorptions", 0))
        details |= {QUANTITIES[k]: finite(v) for k, v in quantities_of(case, indices).items()}
    return details


def _scores(case: Case, truth: Scene, pixels: Mesh, outcome: Outcome) -> dict[str, float]:
    first, evidence = outcome.first, outcome.verdict.evidence
    if not case.scatterers:
        return {}
    labels, volume = truth_of(case, truth, pixels, pixels.centroids())
    if first.reflectivity is not None:  # a spot tells no size
        errors = location_errors(pixels, labels, volume, evidence.components)
        return {key: value for key, value in errors.items() if key == "position_error"}
    scores = {"dice": dice(pixels, evidence.found, labels >= 0)}
    scores["overlap"] = overlap(case, truth, pixels, evidence.found, evidence.estimate.medium)
    if case.inversion.refine or case.inversion.outline:
        found = found_of(case, pixels, first)
        scores["linear_dice"] = dice(pixels, found, labels >= 0)
        scores["linear_overlap"] = overlap(case, truth, pixels, found, first.medium)
    return scores | location_errors(pixels, labels, volume, evidence.components)


@cache
def _versions() -> dict[str, str]:
    def installed(name: str) -> str:
        try:
            return metadata.version(name)
        except (
            metadata.PackageNotFoundError
        ):  # conda's gmsh has no such record, nor a hand-built one
            with suppress(ImportError, OSError, AttributeError):
                return importlib.import_module(name).__version__
            return "unknown"

    return {
        "helmfx": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
        **{name: installed(name) for name in ("gmsh", "cvxpy", "numpy", "scipy")},
    }
