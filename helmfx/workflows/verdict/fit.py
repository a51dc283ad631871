"""Findings on how an estimate fits the data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from helmfx.forward import completed
from helmfx.inverse import is_delayed, sign_findings
from helmfx.model import (
    AUTO,
    DOUBT,
    NOTE,
    Finding,
    gradient_key,
    has_sign,
    solves_on_grid,
    waves_named,
)
from helmfx.workflows.verdict.evidence import Evidence


def other_physics(evidence: Evidence) -> Iterator[Finding]:
    """Whether physics that the case leaves out explains the data clearly better."""
    if (rival := evidence.rival) is not None:
        # A rival may take up an error of the data too, but then hardly down to the noise.
        is_sure = rival.fit.leaves_only_noise or evidence.misfit.fits
        cause = None if is_sure else evidence.recording.likely_cause(evidence.data)
        flaw = "wrongly described" if evidence.data.is_calibrated else "not calibrated, or misread"
        otherwise = (
            f". If the target has none of that, the data is {flaw}; {cause}" if cause else ""
        )
        yield Finding(
            "other-physics",
            f"set {rival.setting}: with {rival.physics}, a few regions leave a misfit of "
            f"{_short(100 * rival.fit.misfit)} %, and so explain the data better than this result, "
            f"which leaves {_short(100 * evidence.misfit.relative)} %{otherwise}",
        )


def misfit(evidence: Evidence) -> Iterator[Finding]:
    """A result that does not fit is in doubt, unless linearising explains that."""
    misfit, case, estimate = evidence.misfit, evidence.case, evidence.estimate
    if misfit.fits:
        return
    explained = "a rig's errors" if misfit.is_pooled else "noise and resolution"
    fact = (
        f"the result does not fit the data: the misfit is {_short(100 * misfit.relative)} %, "
        f"{_short(misfit.excess)} times what {explained} explain"
    )
    assumed = "the prior's index range and " if case.prior else ""
    checks = f"check {assumed}the noise level, or add a lower wavenumber"
    may_refine = has_sign(case) and not gradient_key(case)
    stages = f"inversion.method={AUTO}" + " or inversion.refine=true" * may_refine
    usual = evidence.settings.max_linear_misfit * misfit.sizes + misfit.allowed
    if (
        estimate.predicted is not None and not estimate.is_linear
    ):  # the full model has been fitted already
        yield Finding(
            "misfit", f"{fact}; {evidence.recording.likely_cause(evidence.data) or checks}"
        )
    elif estimate.is_linear and np.all(misfit.residuals <= usual):
        yield Finding(
            "linear-misfit", f"{fact}, as is usual after one linear step; try {stages}", NOTE
        )
    else:
        yield Finding("misfit", f"{fact}; try {stages}, {checks}")


def out_of_time(evidence: Evidence) -> Iterator[Finding]:
    if evidence.is_cut_short:
        limit = evidence.case.inversion.max_seconds
        yield Finding(
            "out-of-time",
            f"the method was stopped by inversion.max_seconds = {limit:g}; raise that, or go on "
            "with this result as inversion.start",
        )


def skipped_cycle(evidence: Evidence) -> Iterator[Finding]:
    """Whether the object delays even the longest wave so much that a cycle may be skipped.

    Such a picture can fit one frequency, but not another that is well apart from it.
    """
    data, case, fits = evidence.data, evidence.case, evidence.misfit.fits
    is_confirmed = max(data.wavenumbers) >= evidence.settings.min_band * min(data.wavenumbers)
    if (fits and is_confirmed) or evidence.is_cut_short or not solves_on_grid(case):
        return
    if is_delayed(evidence.forward, data, evidence.estimate.contrast):
        lowest = waves_named(case, [min(data.wavenumbers)])
        yield Finding(
            "skipped-cycle",
            f"a cycle {'may have been' if fits else 'was probably'} skipped: the object shifts the "
            f"phase of even the lowest frequency ({lowest}) by a good part of a period; add a "
            f"lower frequency{', or give a rough picture as inversion.start' * (not fits)}",
        )


def resonance(evidence: Evidence) -> Iterator[Finding]:
    """A resonance nearby is only a note, unless the result does not fit the data."""
    for finding in () if evidence.misfit.fits else evidence.earlier:
        if finding.code == "near-resonance":
            yield replace(finding, severity=DOUBT)


def wrong_sign(evidence: Evidence) -> Iterator[Finding]:
    """If half the data is left unexplained, resonances are no excuse for its eigenvalues' signs."""
    data, misfit = evidence.data, evidence.misfit
    k = int(np.argmin(data.wavenumbers))
    has_index = has_sign(evidence.case) and evidence.estimate.obstacle is None
    if has_index and data.is_symmetric and misfit.residuals[k] > misfit.sizes[k] / 2:
        V = completed(data.values[k]).matrix.real
        yield from sign_findings(data.wavenumbers[k], V, data.deltas[k], evidence.least_contrast, 0)


def absorption(evidence: Evidence) -> Iterator[Finding]:
    """Whether the scatterers seem to absorb, though the prior does not allow for that."""
    data, case, fits = evidence.data, evidence.case, evidence.misfit.fits
    if not data.is_plausible or (case.prior and case.prior.absorbing):
        return
    if fits and evidence.estimate.medium is not None:  # absorption was tried as a rival, and lost
        return
    cure = "set prior.absorbing = true"
    if data.lost_power is None:
        if np.iscomplexobj(data.values) and not fits:
            message = f"the scatterers may absorb more or less than the background does; {cure}"
            yield Finding("absorption", message)
    elif data.lost_power > evidence.settings.max_lost_power[fits]:
        cure += (
            "" if data.is_calibrated else ". Or the data is not calibrated; see data.calibration"
        )
        yield Finding(
            "absorption",
            f"the scatterers give back less power than they take from the waves, by "
            f"{100 * data.lost_power:.0f} % of the forward amplitude, so they probably "
            f"absorb; {cure}",
        )


def of_the_method(evidence: Evidence) -> Iterator[Finding]:
    """What the method has said. A misfit is the greater doubt, and hides the method's own."""
    estimate = evidence.estimate
    yield from (Finding("method-note", note, NOTE) for note in estimate.notes)
    yield from (each for each in estimate.findings if each.severity == NOTE or evidence.misfit.fits)


def _short(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"
