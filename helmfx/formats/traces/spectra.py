"""From traces to spectra: the band, the window, the frequencies, and the Fourier transform.

A trace d(t) has the spectrum ∫ d(t) exp(+iωt) dt, which belongs to the time factor exp(−iωt).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.formats.traces.delay import delay_in
from helmfx.formats.traces.health import (
    Levels,
    are_clipped,
    band_in,
    dead_elements,
    mean_spectrum,
    noise_in,
    pick,
)
from helmfx.formats.traces.layouts import Traces, traces_in_memory
from helmfx.formats.traces.windows import Windows
from helmfx.model import (
    AXES,
    MIGRATION,
    SPARSE,
    Capture,
    Complexes,
    DataFormat,
    Floats,
    InputError,
    Ints,
    Measurements,
    Receivers,
    Sources,
    Survey,
    antennas_of,
    are_one_set,
    band_of,
    frequencies_at,
    has_antennas,
    has_waves,
    images_echoes,
    naming_data,
    prefixed,
    with_counts,
)
from helmfx.runtime import check_memory, report_progress

# The band's ends lie so far below the spectrum's peak. A fit of the full model gains from its
# lowest frequencies however weak they are, and a picture of echoes does not.
_BAND_ENDS = {True: 10 ** (-15 / 20), False: 10 ** (-20 / 20)}
_FITTED_FREQUENCIES = 8  # for the full model
_COPIES = 6  # of the spectra, on their way to a method


def with_capture[T: Survey](case: T, capture: Capture | Traces) -> T:
    """The case with the sampling of some traces, and with the array if it leaves that to them."""
    data = case.data
    keys: dict[str, Any] = {key: getattr(capture, key) for key in ("sampling_rate", "start_time")}
    keys |= {"axes": data.axes or AXES, "allow_missing": True}
    if data.incident:
        keys["quantity"] = "total"
        if case.is_open and not (case.pulse or case.inversion.method in (MIGRATION, SPARSE)):
            keys["calibration"] = "opposite"
    with prefixed("data."):
        data = replace(data, **keys)
    case = replace(case, data=data)
    if case.sources is not None or capture.positions is None or not has_antennas(case):
        return case
    dimension, positions = getattr(case.domain.shape, "dimension", 2), capture.positions
    if dimension == 2 and np.ptp(positions[:, 1]) > 1e-6 * np.ptp(positions[:, 0]):
        raise InputError('its elements form a matrix; give domain.shape = "box"')
    width = None if capture.widths is None else capture.widths[: dimension - 1].squeeze().tolist()
    array = {
        "positions": positions[:, [0, 2] if dimension == 2 else [0, 1, 2]].tolist(),
        "width": width if np.all(width) else None,
    }
    return replace(case, sources=Sources(**array), receivers=Receivers(**array))


def as_spectra(given: Measurements, case: Survey) -> Measurements:
    """The same measurements, unless they are traces."""
    if given.capture is not None:
        with naming_data(given):
            _check_choices(given.capture, case.data)
    is_described = case.data.axes and given.capture is None and given.setup is None
    if given.sampling_rate is None and not is_described:
        return given
    with naming_data(given):
        spectra = spectra_of(traces_in_memory(given, case), case, is_own=given.setup is not None)
    return replace(
        spectra, setup=given.setup, surface_modes=given.surface_modes, source=given.source
    )


def _check_choices(capture: Capture, data: DataFormat) -> None:
    """Spectra cannot be taken anew, so the case must not ask for others."""
    spans = {"band": (data.band, capture.band), "window": (data.window, capture.window)}
    keys = [k for k, (asked, own) in spans.items() if asked and not _holds(asked, own)]
    for key in keys + ["start_time"] * (data.start_time not in (0, capture.start_time)):
        raise InputError(
            f"it holds spectra that were taken with another data.{key}; give the traces themselves"
        )


def _holds(outer: Any, inner: Any) -> bool:
    slack = 1e-9 * np.abs(outer).max()
    return bool(outer[0] - slack <= min(inner) and max(inner) <= outer[1] + slack)


def spectra_of(traces: Traces, case: Survey, *, is_own: bool = False) -> Measurements:
    """The spectra that the case's method needs, with the `Capture` that says how they were taken.

    A simulation `is_own`. Its pulse has no delay, and white noise is all its error.
    """
    case = _with_counts(with_capture(case, traces), traces.counts)
    windows, is_echoes = Windows.of(case, traces), images_echoes(case)
    if not (is_echoes or case.pulse or case.data.incident):
        shot = ", give a shot without the object as data.incident" * case.is_open
        echoes = f', or picture the echoes with inversion.method = "{SPARSE}"' * has_antennas(case)
        raise InputError(
            "this method needs calibrated data, but nothing tells the pulse in these traces; add a "
            f"[pulse] section{shot}{echoes}"
        )
    report_progress("Reading the traces")
    if not (levels := Levels.of(traces)).powers.any():
        raise InputError("all its traces are constant; check that the capture was saved in full")

    def spectrum(windows: Windows) -> Floats:
        weights = windows.weights(traces.times, levels.sampled)
        return mean_spectrum(weights * levels.traces, traces.sampling_rate)

    if (band := _stated_band(case, traces)) is None:
        band = band_in(mean_spectrum(levels.traces, traces.sampling_rate), _BAND_ENDS[is_echoes])
        band = band or _likely_band(case, traces)
        band = band_in(spectrum(windows.for_band(band)), _BAND_ENDS[is_echoes]) or band
    is_timed = is_own or case.pulse or case.data.incident
    delay = 0.0 if is_timed else delay_in(traces, levels, case, band)
    windows = windows.for_band(band, delay)
    frequencies = _frequencies(case, band, windows, levels.powers.size)
    # A pair that was measured in one order only stands for both.
    origins = np.arange(levels.powers.size).reshape(traces.counts)
    if not has_antennas(case) or are_one_set(case):
        origins = np.where(levels.powers > 0, origins, origins.T)
    dead = dead_elements(powers := levels.powers.ravel()[origins])
    live = np.setdiff1d(np.arange(traces.counts[1]), dead[1])
    shown = origins[:, source := int(live[len(live) // 2])]
    values, kept, clipped = _transformed(traces, levels, frequencies, windows, shown)
    pulse = np.exp(2j * np.pi * frequencies * delay)
    pulse *= _pulse_at(case, frequencies) if case.pulse and not is_echoes else 1
    values = np.where(powers > 0, values[:, origins], np.nan) / pulse[:, None, None]
    capture = Capture(
        sampling_rate=traces.sampling_rate,
        start_time=traces.start_time,
        samples=len(traces.times),
        delay=delay,
        band=band,
        window=(float(windows.spans().min()), float(windows.spans().max())),
        spectrum=(used := spectrum(windows)),
        noise=noise_in(used),
        source=source,
        traces=kept,
        windows=np.broadcast_to(windows.spans(shown), (2, len(shown))),
        clipped=clipped,
        dead_receivers=dead[0],
        dead_sources=dead[1],
        positions=traces.positions,
        widths=traces.widths,
    )
    deltas = (capture.noise * np.count_nonzero(powers) ** 0.5 / np.abs(pulse)).tolist()
    facts = {"frequency": frequencies.tolist(), "delta": deltas if is_own else None}
    return Measurements(values, capture=capture, **facts)


def _frequencies(case: Survey, band: tuple[float, float], windows: Windows, pairs: int) -> Floats:
    """The case's own, or else even steps. For echoes, no two times in a window are confused."""
    if not (frequencies := _given_frequencies(case)).size:
        count = math.ceil(np.diff(windows.spans(), axis=0).max() * (band[1] - band[0])) + 1
        count = _FITTED_FREQUENCIES if windows.echoes is None else max(count, 2)
        frequencies = np.linspace(*band, count)
    what = f"the spectra of {pairs:,} pairs at {len(frequencies):,} frequencies need"
    cure = "check data.sampling_rate and the units, or narrow data.band or the domain"
    check_memory(what, 16 * _COPIES * len(frequencies) * pairs, 1, cure)
    return frequencies


def _with_counts(case: Survey, counts: tuple[int, int]) -> Survey:
    if not has_antennas(case):
        return case
    for key, own, count in zip(("receivers", "sources"), antennas_of(case), counts, strict=True):
        if own.size not in (None, count):
            raise InputError(
                f"it has {count} {key}, but the case has {own.size}; correct [{key}], or leave it "
                "out if the file describes its array"
            )
    return with_counts(case, counts)


def _given_frequencies(case: Survey) -> Floats:
    return frequencies_at(case, case.wavenumbers if has_waves(case) else ())


def _stated_band(case: Survey, traces: Traces) -> tuple[float, float] | None:
    given, band = _given_frequencies(case), case.data.band
    if band and band[1] * np.ptp(traces.times) < 1:
        raise InputError(
            f"data.band ends at {band[1]:g} Hz, where a trace holds less than one period; give it "
            "in Hz"
        )
    if not given.size:
        return (band[0], band[1]) if band else None
    if band and not _holds(band, given):
        raise InputError("the case has a frequency outside data.band; remove one of the two keys")
    if given.max() >= traces.sampling_rate / 2:
        raise InputError(
            f"the case asks for {given.max():g} Hz, above half the sampling rate of "
            f"{traces.sampling_rate:g} Hz; leave frequency out, or check data.sampling_rate"
        )
    return float(given.min()), float(given.max())


def _likely_band(case: Survey, traces: Traces) -> tuple[float, float]:
    """For traces that hold only noise: the pulse's, or that which an array of this pitch has."""
    highest = 0.4 * traces.sampling_rate
    if case.pulse:
        low, high = band_of(case.pulse, _BAND_ENDS[True])
        return min(low, highest / 2), min(high, highest)
    places = antennas_of(case)[1].vectors(getattr(case.domain.shape, "dimension", 2))
    pitch = np.linalg.norm(np.diff(places, axis=0), axis=1).min(initial=math.inf)
    high = min((case.domain.wave_speed or math.nan) / pitch / 2 or highest, highest)
    return high / 2, high


def _pulse_at(case: Survey, frequencies: Floats) -> Floats:
    assert case.pulse is not None
    if (heights := case.pulse.spectrum(frequencies)).min() < 1e-3:
        raise InputError(
            f"the pulse holds next to nothing at {frequencies[heights.argmin()]:.4g} Hz; check "
            "pulse.frequency, or narrow data.band"
        )
    return heights


def _transformed(
    traces: Traces, levels: Levels, frequencies: Floats, windows: Windows, shown: Ints
) -> tuple[Complexes, np.ndarray, Any]:
    """All pairs' spectra, the traces of the `shown` pairs, and the `Capture.clipped` shares."""
    times, spans = traces.times, windows.spans()
    first, last = np.searchsorted(times, [spans.min(), spans.max()]).tolist()
    phases = 2 * np.pi * np.outer(frequencies, times[first:last])
    waves = np.vstack([np.cos(phases), np.sin(phases)]) / traces.sampling_rate
    sums, wanted = np.zeros((len(waves), len(levels.means))), np.unique(shown)
    kept, counts = np.zeros((len(times), len(wanted)), np.float32), np.zeros(2, int)
    is_clipped = np.zeros((2, len(levels.means)), bool)
    for samples, pairs, values in traces.blocks():
        at_peaks, beneath = levels.near_peaks(values)
        counts += np.count_nonzero(at_peaks), beneath
        values -= levels.means[pairs].astype(values.dtype)
        pick(kept[samples], wanted, pairs, values)
        start, stop = np.clip([first, last], samples.start, samples.stop).tolist()
        rows = slice(start - samples.start, stop - samples.start)
        weights = windows.weights(times[start:stop], pairs)
        is_clipped[:, pairs] |= [np.any(at_peaks[rows] & (weights > 0.5), 0), at_peaks.any(axis=0)]
        own = waves[:, start - first :][:, : stop - start].astype(values.dtype)
        sums[:, pairs] += own @ (values[rows] * weights)
    shares = is_clipped.sum(axis=1) / np.count_nonzero(levels.powers) * are_clipped(*counts)
    real, imaginary = np.split(sums, 2)
    return real + 1j * imaginary, kept[:, np.searchsorted(wanted, shown)], tuple(shares.tolist())
