"""Gather the evidence on an estimate, and put it through every check."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from helmfx.forward import ForwardOperator, Readings, Recording
from helmfx.inverse import (
    ErrorModel,
    StageEstimate,
    describe_components,
    found_pixels,
    without_specks,
)
from helmfx.model import (
    DOUBT,
    DOUBTFUL,
    NOTHING_DETECTED,
    OK,
    Finding,
    Mask,
    Mesh,
    Survey,
    least_contrast,
    quantities_of,
    report,
    solves_on_grid,
    with_quantities,
)
from helmfx.runtime import stage
from helmfx.workflows.verdict import echoes, fit, instrument, picture, visibility
from helmfx.workflows.verdict.evidence import Evidence, VerdictSettings

# When a check is made. After one doubt, further guesses at its cause would only mislead.
ALWAYS, WITH_SIGNAL, WITH_SOUND_INPUT, WITHOUT_DOUBT = range(4)

CHECKS: Sequence[tuple[Callable[[Evidence], Iterable[Finding]], int]] = (
    (instrument.left_out, ALWAYS),
    (echoes.clipped, ALWAYS),
    (picture.no_signal, ALWAYS),
    (fit.out_of_time, ALWAYS),
    (fit.other_physics, ALWAYS),
    (fit.skipped_cycle, WITH_SOUND_INPUT),
    (fit.resonance, WITH_SIGNAL),
    (fit.wrong_sign, WITH_SIGNAL),
    (fit.absorption, WITH_SIGNAL),
    (instrument.gains_or_drift, WITH_SIGNAL),
    (visibility.unplaced, WITH_SOUND_INPUT),
    (fit.misfit, WITH_SIGNAL),
    (fit.of_the_method, ALWAYS),
    (picture.at_rim, WITH_SOUND_INPUT),
    (picture.empty, WITH_SIGNAL),
    (picture.filled, WITHOUT_DOUBT),
    (visibility.blind_throughout, WITHOUT_DOUBT),
    (picture.wide_prior, WITHOUT_DOUBT),
    (picture.coarse_pixels, WITHOUT_DOUBT),
    (picture.few_pixels, WITHOUT_DOUBT),
    (visibility.partly_blind, ALWAYS),
    (echoes.one_side, ALWAYS),
)
# A picture of echoes may be right although it leaves most of the data unexplained.
ECHO_CHECKS: Sequence[tuple[Callable[[Evidence], Iterable[Finding]], int]] = (
    (instrument.left_out, ALWAYS),
    (echoes.clipped, ALWAYS),
    (fit.out_of_time, ALWAYS),
    (echoes.short_window, ALWAYS),
    (echoes.few_frequencies, ALWAYS),
    (echoes.coarse_grid, ALWAYS),
    (echoes.narrow_domain, WITHOUT_DOUBT),
    (echoes.wrong_speed, WITHOUT_DOUBT),
    (picture.no_signal, WITHOUT_DOUBT),
    (echoes.echo_at_rim, ALWAYS),
    (echoes.one_side, ALWAYS),
)


class Verdict(NamedTuple):
    """The `findings` are those of the whole run, and decide the `status`."""

    evidence: Evidence
    findings: list[Finding]
    status: str


def judge(evidence: Evidence) -> Verdict:
    """A check may repeat an earlier finding with another severity, which then replaces it."""
    findings = {each.message: each for each in evidence.earlier}

    def is_doubted() -> bool:
        return any(each.severity == DOUBT for each in findings.values())

    has_signal, has_sound_input = not evidence.data.is_only_noise, not is_doubted()
    for check, when in CHECKS if evidence.estimate.reflectivity is None else ECHO_CHECKS:
        is_due = (True, has_signal, has_signal and has_sound_input, not is_doubted())[when]
        is_due = is_due and (when == ALWAYS or not evidence.rival)  # whose symptoms the rest are
        for finding in check(evidence) if is_due else ():
            findings[finding.message] = finding
            report(finding)
    status = DOUBTFUL if is_doubted() else OK
    is_empty = any(each.code == "nothing-detected" for each in findings.values())
    return Verdict(evidence, list(findings.values()), NOTHING_DETECTED if is_empty else status)


def evidence_on(
    estimate: StageEstimate,
    forward: ForwardOperator,
    recording: Recording,
    data: Readings,
    earlier: Sequence[Finding],
) -> Evidence:
    """Every picture on the pixels gets its allowed misfit by one rule, whichever method gave it."""
    case, pixels, contrast = recording.case, forward.pixels, estimate.contrast
    found, alpha = found_of(case, pixels, estimate), least_contrast(case, pixels, estimate.strength)
    components, specks = estimate.components, list[dict[str, Any]]()
    if data.is_only_noise:
        found, components = np.zeros_like(found), []
    elif components is None:
        quantities = quantities_of(case, estimate.index(forward.backgrounds))
        if estimate.density_contrast is not None:
            quantities["density"] = case.domain.density * (
                forward.densities + estimate.density_contrast
            )
        components, specks = without_specks(
            describe_components(pixels, contrast, found, **quantities), pixels.dimension
        )
    else:
        components = [with_quantities(case, each) for each in components]
    is_echoes = estimate.reflectivity is not None
    checking = "Checking the result against the full model" * (
        not solves_on_grid(case) and not is_echoes
    )
    with stage("misfit", checking, inclusive=True):
        predicted = estimate.predicted
        if predicted is None:
            predicted = forward(contrast, density_contrast=estimate.density_contrast)
        errors = ErrorModel(data, ErrorModel.max_unresolved * data.norms)
        if is_echoes:  # without the pulse, no echo tells a size
            radii = np.where(
                echoes.unrecorded(case, recording.given.capture, pixels), np.inf, np.nan
            )
        elif solves_on_grid(case):
            radii = visibility.radii_in_large_region(recording.experiment, pixels, data, alpha)
        else:
            born = forward.linearize(np.zeros(len(contrast)))[1]
            radii = visibility.detectable_radii(pixels, born.singular_values(), data, alpha)
            if estimate.model_errors is None:
                errors = ErrorModel.of_pixels(data, pixels, contrast, born)
        if estimate.model_errors is not None:
            errors = ErrorModel(data, estimate.model_errors)
    return Evidence(
        forward=forward,
        case=case,
        recording=recording,
        data=data,
        estimate=estimate,
        earlier=list(earlier),
        misfit=errors.misfit(predicted),
        least_contrast=alpha,
        found=found,
        components=components,
        specks=specks,
        detectable_radius=radii,
        settings=VerdictSettings(),
    )


def found_of(case: Survey, pixels: Mesh, estimate: StageEstimate) -> Mask:
    """The pixels that belong to a scatterer."""
    if estimate.found is not None:
        return estimate.found
    return found_pixels(estimate.strength, least_contrast(case, pixels, estimate.strength))
