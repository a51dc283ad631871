"""Judge an estimate, whichever method gave it: what it found, and whether to believe that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from helmfx.model import has_antennas
from helmfx.inverse import (
    RIG_ERROR,
    Misfit,
    Operator,
    StageEstimate,
    check_sign,
    completed,
    describe_components,
    found_pixels,
    pixel_misfit,
    without_specks,
)
from helmfx.model import (
    AUTO,
    DOUBTFUL,
    ITERATIVE,
    NOTHING_DETECTED,
    OK,
    Case,
    Data,
    Estimate,
    Floats,
    Mask,
    Mesh,
    absorbing_key,
    has_sign,
    least_contrast,
    method_of,
    stated_range,
    warn,
)
from helmfx.workflows.cleaning import notes_on
from helmfx.workflows.diagnosis import check_placement, check_rim, detectable_radii
from helmfx.workflows.suggestions import suggestions

_BLIND_RADIUS = 0.1  # as a share of the domain's radius: the size of the paper's small scatterers
_BLIND_THROUGHOUT = 0.99  # of the domain; the rest are a few pixels at its edge
_FILLED = 0.9  # of the pixels' volume; it leaves a rim of a twentieth of the radius
_FEWEST_PIXELS = {2: 3, 3: 10}  # a choice; fewer make up hardly more than one square or cube
_WIDE_PRIOR = 2  # a scatterer that is drawn twice too large has an overlap of 0.67
_LINEARISATION = 0.2  # one linear step leaves less than this share where its picture is good
# A rig's systematic errors, such as those of its calibration, mostly look like a scatterer, so the
# floor does not show them. On the Institut Fresnel's data, the exact fields of the true targets
# leave up to a quarter unexplained, which is two to three times the floor.
_TIMES_THE_FLOOR = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Verdict:
    """What an estimate shows, how well that fits the data, and what the data could not show."""

    found: Mask
    components: list[dict[str, Any]]
    specks: list[dict[str, Any]]
    misfit: Misfit
    detectable_radius: Floats
    blind: Mask
    blind_share: float
    notes: list[str]
    status: str


def judge(
    forward: Operator,
    data: Data,
    case: Case,
    estimate: StageEstimate,
    warnings: list[str],
    suspect: Callable[[], str] | None,
) -> Verdict:
    """Doubts join the run's `warnings`, which decide the status.

    In open space, `suspect` says what to check if the picture does not fit.
    """
    pixels, contrast = forward.pixels, estimate.contrast
    alpha = least_contrast(case, pixels, contrast)
    found = found_of(case, pixels, estimate)
    components, specks = estimate.components, list[dict[str, Any]]()
    if components is None:
        parts = describe_components(pixels, contrast, found)
        components, specks = without_specks(parts, pixels.dimension)
    misfit = _with_systematic_errors(
        case, data, estimate.misfit or pixel_misfit(forward, data, contrast)
    )
    radii = detectable_radii(forward, data, alpha)
    blind = radii > _BLIND_RADIUS * forward.length
    blind_share = float(np.average(blind, weights=pixels.volumes()))

    notes = [*notes_on(data.left_out), *_note_on_method(case), *estimate.notes]
    if data.is_only_noise:
        components, specks, found = [], [], np.zeros_like(found)
        warn(
            "nothing detected: the data cannot be told from noise; a scatterer may be absent, or "
            "smaller than visibility.png shows"
        )
    else:
        k = int(np.argmin(data.wavenumbers))
        if has_sign(case) and not has_antennas(case) and misfit.residuals[k] > misfit.sizes[k] / 2:
            # After such a failure, resonances are no excuse for the signs.
            V = completed(data.values[k]).matrix.real
            check_sign(data.wavenumbers[k], V, data.deltas[k], alpha, 0)
        is_doubted = bool(warnings)  # further guesses at the cause would then only mislead
        notes += suggestions(forward, data, case, estimate, misfit) if data.is_plausible else []
        if components and not is_doubted and estimate.medium is None:
            check_placement(pixels, components, radii)
        notes += _advice(case, misfit, estimate.is_linear, suspect)
        for doubt in estimate.doubts if misfit.fits else ():
            warn(doubt)
        if has_antennas(case) and not is_doubted:
            check_rim(pixels, found, "inversion.mesh" if case.inversion.mesh else "domain.radius")
        if not components:
            _warn_of_empty_picture(case)
        if (
            not (warnings or case.inversion.mesh)
            and np.average(found, weights=pixels.volumes()) > _FILLED
        ):
            warn(
                "what was found fills nearly all the pixels, so the background's index is probably "
                "wrong; check domain.index and the wavenumber"
            )
        if not warnings:
            _check_resolved(case, estimate, (radii / forward.length) ** pixels.dimension)
        if not warnings and estimate.medium is None:
            _check_pixels(components[0]["pixels"], pixels.dimension)
    if blind_share > 0:
        notes.append(
            f"the {'antennas' if has_antennas(case) else 'patterns'} are blind in "
            f"{max(1, round(100 * blind_share))} % of the domain at this "
            "noise (hatched in the picture), so a small scatterer could hide there"
        )
    return Verdict(
        found=found,
        components=components,
        specks=specks,
        misfit=misfit,
        detectable_radius=radii,
        blind=blind,
        blind_share=blind_share,
        notes=notes,
        status=NOTHING_DETECTED if data.is_only_noise else DOUBTFUL if warnings else OK,
    )


def _note_on_method(case: Case) -> list[str]:
    if has_sign(case) and not has_antennas(case) and absorbing_key(case) and method_of(case) == AUTO:
        return ["the monotonicity test needs a real index, so with absorption it is left out"]
    return []


def found_of(case: Case, pixels: Mesh, estimate: Estimate) -> Mask:
    if estimate.found is not None:
        return estimate.found
    return found_pixels(estimate.contrast, least_contrast(case, pixels, estimate.contrast))


def floor_of(data: Data) -> float | None:
    """The share of the data that no scatterer in the region could explain."""
    if data.floors is None:
        return None
    return float(np.linalg.norm(data.floors) / (np.linalg.norm(data.norms) or 1))


def _with_systematic_errors(case: Case, data: Data, misfit: Misfit) -> Misfit:
    """Allow for them, unless the user has said how large the errors are."""
    if not data._is_noise_a_floor:
        return misfit
    errors = RIG_ERROR * data.norms
    if case.data.calibration == "none":
        errors = np.minimum(errors, _TIMES_THE_FLOOR * data.deltas)
    return replace(
        misfit, allowed=tuple(np.maximum(misfit.allowed, errors).tolist()), is_pooled=True
    )


def _advice(
    case: Case, misfit: Misfit, is_linear: bool, suspect: Callable[[], str] | None
) -> list[str]:
    """What to try if the result does not fit. It is a warning unless linearising explains it."""
    if misfit.fits:
        return []
    explained = "a rig's errors" if misfit.is_pooled else "noise and resolution"
    fact = (
        f"the result does not fit the data: the misfit is {_short(100 * misfit.relative)} %, "
        f"{_short(misfit.excess)} times what {explained} explain"
    )
    assumed = "the prior's index range and " if case.prior else ""
    checks = f"check {assumed}the noise level, or add a lower wavenumber"
    if case.inversion.refine or case.inversion.outline or method_of(case) in ITERATIVE:
        warn(f"{fact}; {suspect() if suspect else checks}")
        return []
    stages = f"inversion.method={AUTO}" + " or inversion.refine=true" * has_sign(case)
    if not is_linear or np.any(
        misfit.residuals > _LINEARISATION * np.array(misfit.sizes) + misfit.allowed
    ):
        warn(f"{fact}; try {stages}, {checks}")
        return []
    return [f"{fact}, as is usual after one linear step; try {stages}"]


def _check_resolved(case: Case, estimate: StageEstimate, detectable: Floats) -> None:
    """Warn of a picture that may fit the data and still be wrong.

    `detectable` is the share of the domain that a scatterer must fill to be seen, at each pixel.
    """
    if np.mean(detectable > _BLIND_RADIUS**2) > _BLIND_THROUGHOUT:
        warn(
            "the domain is blind throughout: at this noise, a scatterer that fills 1 % of it "
            "could hide anywhere; add a higher wavenumber, or lower the noise"
        )
    elif estimate.is_linear:
        least, greatest = stated_range(case)
        if greatest / least > _WIDE_PRIOR:
            warn(
                "the picture assumes the prior's least contrast, so a stronger scatterer is drawn "
                f"up to {greatest / least:.2g} times too large; use inversion.method={AUTO}, or "
                "narrow the prior"
            )


def _check_pixels(count: int, dimension: int) -> None:
    if count < _FEWEST_PIXELS[dimension]:
        warn(
            f"the largest scatterer covers only {count} pixel(s), which show its place but not its "
            "shape; raise inversion.pixels"
        )


def _warn_of_empty_picture(case: Case) -> None:
    if not has_sign(case):
        warn("the data holds a signal, but the method found nothing; try another inversion.method")
    else:
        warn(
            "the data holds a signal, but no pixel reaches half the least contrast of the "
            "prior; widen the prior's index range, use more inversion.pixels, or check the "
            "unit of wavenumber"
        )


def _short(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"
