"""The method "waveform": a picture of any texture, in a region of many wavelengths."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from helmfx.forward import LATTICE_ERROR, Lattice, Readings
from helmfx.inverse.driver import continued
from helmfx.inverse.error_model import ErrorModel
from helmfx.inverse.estimate import StageEstimate
from helmfx.inverse.instrument import NARROW_INTERVALS, Instrument
from helmfx.inverse.waveform.descent import Descent
from helmfx.inverse.waveform.models import Canvas
from helmfx.inverse.waveform.penalty import Singles, Spectra
from helmfx.inverse.waveform.settings import DEFAULTS, WaveformSettings
from helmfx.inverse.waveform.texture import objects_in
from helmfx.model import (
    NOTE,
    SMOOTH,
    WAVEFORM,
    Finding,
    InputError,
    Inversion,
    Prior,
    Start,
    Survey,
    contrast_bounds,
    gradient_key,
)
from helmfx.runtime import report_progress, stage

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator

_RESTARTED = Finding(
    "uniform-start",
    "the object delays the waves so much that the descent began with a uniform object",
    NOTE,
)


def check_waveform_case(case: Survey, losses: str | None) -> None:
    cure = 'set inversion.method = "auto"'
    if not case.is_open:
        raise InputError(f'inversion.method = "{WAVEFORM}" is for open space; {cure}')
    if name := gradient_key(case):
        raise InputError(f'inversion.method = "{WAVEFORM}" does not go with {name}; {cure}')
    for key in ("refine", "outline"):
        if getattr(case.inversion, key):
            raise InputError(f'inversion.{key} does not go with the method "{WAVEFORM}"; remove it')


def kept_jacobians(wavenumbers: Sequence[float], dimension: int) -> float:
    """The memory of the Jacobians that the method holds at once, over that of the largest."""
    held = sorted(wavenumbers)[-DEFAULTS.max_kept - DEFAULTS.max_joining :]
    return sum((k / held[-1]) ** dimension for k in held) + 1


def waveform(
    forward: "ForwardOperator",
    data: Readings,
    prior: Prior | None,
    inversion: Inversion,
    settings: WaveformSettings = DEFAULTS,
) -> StageEstimate:
    """The picture that explains the data with the least penalty, within the prior if any."""
    if data.is_only_noise:
        empty = np.zeros(len(forward.pixels.cells))
        return StageEstimate(empty, predicted=np.zeros_like(data.values)).given_by(WAVEFORM)
    with stage("waveform", inclusive=True):
        canvas = _canvas(forward, max(data.wavenumbers), settings)
        bounds, start = _bounds_and_start(canvas, prior, inversion)
        choice = (inversion.penalty == SMOOTH, inversion.weight or 1.0)
        descent = Descent(canvas, data, bounds, choice, settings)
        # The penalty would raise the mean gain, to make do with a fainter picture.
        instrument = replace(Instrument.of(forward, data, inversion.estimate), is_level=True)
        reached = continued(descent, data, instrument, start)
        picture, instrument, steps = reached.unknowns, reached.instrument, descent.steps
        findings = [_RESTARTED] * descent.has_restarted
        del descent, reached  # with their Jacobians
    with stage("misfit", inclusive=True):
        estimate = _estimate(canvas, data, picture, instrument, steps)
    return replace(estimate, findings=[*findings, *estimate.findings])


def _canvas(forward: "ForwardOperator", wavenumber: float, settings: WaveformSettings) -> Canvas:
    wavelength = 2 * math.pi / (wavenumber * forward.background**0.5)
    nodes, fewest = (
        each[forward.pixels.dimension - 2]
        for each in (settings.nodes_per_wavelength, settings.min_nodes)
    )
    spacing = min(wavelength / nodes, 2 * forward.length / fewest)
    lattice = Lattice.over(forward.center, forward.length, spacing)
    return Canvas(forward, lattice, Spectra(lattice.within(forward.length)))


def _bounds_and_start(
    canvas: Canvas, prior: Prior | None, inversion: Inversion
) -> tuple[tuple[Singles, Singles], Singles]:
    """The least and the greatest value of each channel on the nodes, and the first picture."""
    nodes, channels = canvas.lattice.positions(), 1 + bool(prior and prior.absorbing)
    inside, q0 = canvas.spectra.inside.ravel(), np.full(len(nodes), canvas.forward.background)
    q0[inside] = canvas.forward.background_at(nodes[inside]).real
    low, high = contrast_bounds(prior, q0)
    shape = (channels, *canvas.lattice.shape)
    # At an edge, a smooth picture overshoots. So the absorption is bounded only in the result.
    ends = [np.minimum(low, 0), np.full(len(low), -np.inf)], [np.maximum(high, 0), low + np.inf]
    lower, upper = (np.array(each[:channels], np.float32).reshape(shape) for each in ends)
    if not isinstance(inversion.start, Start):
        return (lower, upper), np.zeros(shape, np.float32)
    start = canvas.picture(inversion.start.contrast_at(nodes), channels)
    return (lower, upper), start.clip(lower, upper)


def _estimate(
    canvas: Canvas, data: Readings, picture: Singles, instrument: Instrument, steps: int
) -> StageEstimate:
    """The picture on the pixels, with its data at all wavenumbers under the full model."""
    forward, lattice, values = canvas.forward, canvas.lattice, canvas.contrast(picture)
    report_progress("Checking the result against the full model, at all frequencies")
    raw = forward(values, drift=instrument.solved_drift, unknowns=lattice)
    variances = ErrorModel(data).weighted_variances
    instrument = instrument.fitted(data, raw, variances)
    predicted, facts, findings = instrument.read(data, raw), dict[str, Any](), []
    if len(instrument.values):
        slopes = instrument.linearised(data, raw, variances(data.residual_norms(predicted) ** 2))
        facts, findings = instrument.facts(data, slopes.root), [NARROW_INTERVALS]
    contrast, found = canvas.on_pixels(picture), np.zeros(len(forward.pixels.cells), bool)
    if np.iscomplexobj(contrast):  # no material gives off power
        contrast.imag = np.maximum(contrast.imag, -instrument.backgrounds.imag)
    if picture.any():
        margin, facts["textured"] = objects_in(values.reshape(lattice.shape))
        found = lattice.interpolated(margin, canvas.centroids) > 0
    return StageEstimate(
        contrast,
        found=found,
        predicted=predicted,
        model_errors=2 * LATTICE_ERROR * data.norms,
        findings=findings,
        details={"steps": steps, "nodes": int(canvas.spectra.inside.sum())},
        facts=facts,
        instrument=instrument,
    ).given_by(WAVEFORM)
