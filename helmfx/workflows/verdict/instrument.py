"""Findings on the instrument: faulty sensors, unequal gains, and a drift of the background.

A picture bends to take up part of a fault, and puts a faint haze around its scatterers. So the haze
counts as residual, and what a change of the scatterers themselves could explain does not.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from helmfx.inverse import SPIKE, ErrorModel, Instrument, typical_size
from helmfx.model import (
    DOUBT,
    DRIFT,
    GAINS,
    NOTE,
    Finding,
    Floats,
    has_empty_data,
    has_sensors,
    solves_on_grid,
)
from helmfx.runtime import stage
from helmfx.workflows.omissions import EXCLUDED
from helmfx.workflows.verdict.evidence import Evidence

_MOST_NAMED = 12


def left_out(evidence: Evidence) -> Iterator[Finding]:
    """What helmfx has left out unasked."""

    def name(entry: Mapping[str, Any]) -> str:
        places = ", ".join(f"{key} {value:g}" for key, value in entry.items() if key != "reason")
        return (
            f"a spike ({places})" if entry["reason"] == SPIKE else f"{places} ({entry['reason']})"
        )

    names = [name(entry) for entry in evidence.data.left_out if entry["reason"] != EXCLUDED]
    more = f", and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    if names:
        listed = f"{', '.join(names[:_MOST_NAMED])}{more}"
        yield Finding(
            "left-out", f"left out as faulty: {listed}; to keep them, set data.screen = false", NOTE
        )


def gains_or_drift(evidence: Evidence) -> Iterator[Finding]:
    """A fault that has bent the picture is a doubt. One within the allowed errors is a note."""
    case, data, estimate, misfit = evidence.case, evidence.data, evidence.estimate, evidence.misfit
    # What one linear step leaves of the data can look like gains.
    possible = {GAINS: has_sensors(case) and not estimate.is_linear, DRIFT: has_empty_data(case)}
    names = [name for name in possible if possible[name] and name not in case.inversion.estimate]
    if evidence.is_cut_short:
        return
    if not (names and data.is_plausible and estimate.strength.any() and misfit.residuals.any()):
        return
    if solves_on_grid(case):  # its data is plentiful, so the lowest wavenumber tells enough
        lowest = [int(np.argmin(data.wavenumbers))]
        noise = (data.independent_noise / misfit.residuals)[lowest] ** 2
        if np.all(1 - noise < evidence.settings.min_drift_share):
            return
        some = ErrorModel(data.at(lowest)).misfit(misfit.predicted[lowest])
        evidence = replace(evidence, data=data.at(lowest), misfit=some)
    with stage("misfit"):
        faults = dict(_faults(evidence, names))
    listed = ", ".join(f'"{each}"' for each in (*case.inversion.estimate, *faults))
    key = f"inversion.estimate = [{listed}]"
    severity = NOTE if misfit.fits and data.is_noise_a_floor else DOUBT
    for name, (share, values) in faults.items():
        cure = f"would explain {100 * share:.0f} % of the squared residual; set {key}"
        if name == DRIFT:
            what = f"a change of the background's index by about {100 * values[0]:+.2g} %"
            yield Finding("drift", f"{what} {cure}", severity)
        else:
            what = f"gains that are off by about {100 * np.sqrt(np.mean(values**2)):.2g} %"
            yield Finding("gains", f"{what} {cure}", severity)


def _faults(evidence: Evidence, names: list[str]) -> Iterator[tuple[str, tuple[float, Floats]]]:
    """The named faults that would clearly help, each with the share it explains and its values."""
    data, misfit, settings = evidence.data, evidence.misfit, evidence.settings
    weights, count = 1 / data.norms.clip(1e-100), data.counts.sum()
    drift = evidence.estimate.instrument.solved_drift if evidence.estimate.instrument else 0.0
    residual, changes = _linearised(evidence, drift, weights)
    whole = float(residual @ residual)
    squares, vectors = np.linalg.eigh(changes @ changes.T)
    taken = (vectors / np.sqrt(squares.clip(1e-12 * squares[-1]) + whole / count)).T @ changes
    left = whole - float(np.sum((taken @ residual) ** 2))
    is_alone = not changes.any()  # the picture stays as the fault has bent it, and so does not fit
    for name in names:
        instrument = Instrument.of(evidence.forward, data, [name]).solved_at(drift)
        slopes = instrument.linearised(data, misfit.predicted, np.ones(len(weights))).slopes
        signals = sparse.hstack([w * each for w, each in zip(weights, slopes, strict=True)], "csr")
        shared = signals @ taken.T
        pull = signals @ residual - shared @ (taken @ residual)
        hessian = (signals @ signals.T).toarray() - shared @ shared.T
        best = np.linalg.solve(hessian + left / count * instrument.precision, pull)
        chance = len(best) / count
        share = float((best @ pull / left - chance) / max(1 - chance, 0.3))
        least = settings.min_drift_share if name == DRIFT else settings.min_gains_share
        if (
            share > max(least, settings.min_chi_square / count)
            and (is_alone or misfit.relative**2 * (1 - share) < settings.max_remaining_misfit**2)
            and best @ pull > evidence.estimate.is_linear * settings.min_linear_share * whole
        ):
            yield name, (share, best)


def _linearised(evidence: Evidence, drift: float, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted residual without the haze, and its changes by the scatterers, one a row."""
    forward, data, contrast = evidence.forward, evidence.data, evidence.estimate.contrast
    # The picture has too many unknowns to sample, or is more than the pixels' contrast.
    if solves_on_grid(evidence.case) or evidence.estimate.strength is not contrast:
        residuals = data.real_residuals(evidence.misfit.predicted)
        residual = np.concatenate(list(map(np.multiply, weights, residuals)))
        return residual, np.zeros((1, len(residual)))
    sizes, centroids, settings = np.abs(contrast), forward.pixels.centroids(), evidence.settings
    gaps = cKDTree(centroids[sizes > settings.haze_level * sizes.max()]).query(centroids)[0]
    near = np.flatnonzero(is_near := gaps < settings.haze_distance * forward.length)
    chosen = np.sort(np.random.default_rng(0).permutation(near)[: settings.scatterer_samples])
    jacobian = forward.linearize(contrast, drift=drift, exact=False)[1]
    residuals = data.real_residuals(
        evidence.misfit.predicted - jacobian.signals(contrast * ~is_near)
    )
    units = [1, 1j] if np.iscomplexobj(contrast) else [1]
    changes = [
        weight * data.as_real(np.vstack([block.acting(u) * block.columns(measured) for u in units]))
        for weight, block, measured in zip(
            weights, jacobian.blocks(chosen), data.measured, strict=True
        )
    ]
    scale = typical_size(contrast) * (len(near) / len(chosen)) ** 0.5
    return np.concatenate(list(map(np.multiply, weights, residuals))), scale * np.hstack(changes)
