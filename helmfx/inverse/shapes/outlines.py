"""The stage `inversion.outline`: star-shaped borders, on a mesh that follows them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from helmfx.inverse.components import describe_components, found_pixels, without_specks
from helmfx.inverse.derivative import Probed
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.interface import Misfit, Operator, StageEstimate
from helmfx.inverse.misfit import measure_misfit, pixel_misfit
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.descent import climbed, fitted
from helmfx.inverse.shapes.description import described
from helmfx.inverse.shapes.likelihood import Likelihood
from helmfx.inverse.shapes.medium import Medium
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.posterior import Fit
from helmfx.inverse.shapes.segmentation import MOST_BORDERS
from helmfx.inverse.shapes.topology import Topology
from helmfx.inverse.shapes.uncertainty import Uncertainty
from helmfx.model import Data, Floats, Mask, Prior, Scatterer, contrast_bounds, contrast_range, warn

_LIMITS = "outlines suit star-shaped scatterers of constant index, clear of the boundary"
_LEAST_NOISE = 1e-5  # as a share of ‖V‖_F; below it, the few Fourier terms limit the fit
_MESH_ERROR = 3e-3  # as a share of δ, so a tenth of the noise in one entry of a 33×33 matrix
_FINER = 0.7  # the last fit's cells, beside those of the search: half the area each
_LAST_GAIN = 0.02  # so the last fit ends within a seventh of a standard deviation

# These are empirical. A curve must keep clear at this multiple of its size: less needs tiny cells
# in the gaps, and more excludes scatterers that lie close together. A new disk needs room to move.
_CLEARANCE, _CLEARANCE_AT_FIRST = 1.04, 1.2
_NARROWEST = 0.1  # the least radius, as a share of the mean; less needs tiny cells
_KEEP_OUT = 1.3  # no disk is added within this multiple of a curve, whose own terms act there


@dataclass(frozen=True, eq=False)
class StarModel(Model):
    """Stars that lie apart. Their mesh suits a relative `error`, with its cells made `finer`."""

    error: float = 1e-6
    finer: float = 1.0

    @cached_property
    def likelihood(self) -> Likelihood:
        deltas = np.maximum(self.data.deltas, _LEAST_NOISE * self.data.norms)
        return Likelihood.of(replace(self.data, deltas=deltas), 0)

    def admits(self, medium: Medium) -> bool:
        borders = enumerate(medium.borders)
        return all(self._is_clear(each, medium.without(n), _CLEARANCE) for n, each in borders)

    def placed(self, borders: Sequence[Border]) -> list[Border]:
        """Free borders become disks. What does not fit is shrunk, or else left out."""
        placed: list[Border] = []
        for border in borders:
            clearance = _CLEARANCE if border.is_star else _CLEARANCE_AT_FIRST
            is_clear = partial(self._is_clear, others=placed, clearance=clearance)
            if star := self._shrunk(border if border.is_star else border.as_disk(), is_clear):
                placed.append(star)
        return placed

    def has_room(self, medium: Medium, points: Floats) -> Mask:
        return ~np.any([each.scaled(_KEEP_OUT).holds(points) for each in medium.borders], axis=0)

    def _is_clear(self, star: Border, others: Sequence[Border], clearance: float) -> bool:
        radii = np.einsum("sd,sd->s", star.points - star.shape[:2], star.sphere.directions)
        if radii.min() <= _NARROWEST * abs(radii.mean()):
            return False
        wider = star.scaled(clearance)
        outside = np.vstack([self.forward.boundary, *(each.points for each in others)])
        return (
            not wider.holds(outside).any()
            and not any(each.scaled(_CLEARANCE).holds(star.points).any() for each in others)
            and bool(self.forward.contains(star.shape[None, :2])[0])
        )

    def _probe(self, medium: Medium, points: Floats, masses: Floats) -> list[Probed] | None:
        indices = (self.forward.background + medium.contrasts).clip(0).tolist()
        stars = list(map(Scatterer, map(Border.star, medium.borders), indices))
        return self.forward.follow(stars, points, self.data.wavenumbers, self.error, self.finer)


def fit_outlines(forward: Operator, data: Data, prior: Prior, contrast: Floats) -> Fit | None:
    """Start from the pixels' `contrast`; None if no curve can be placed."""
    noise = np.min(data.deltas / np.where(data.norms > 0, data.norms, 1))
    model = StarModel(
        Instrument(forward), data, prior, error=_MESH_ERROR * max(noise, _LEAST_NOISE)
    )
    search = Topology(model)
    search.keep(climbed(model, model.placed(_disks_for(model, prior, contrast))))
    search.improve()
    if (fit := search.best) is None:
        return None
    return fitted(replace(model, finer=_FINER), fit.medium.borders, gain=_LAST_GAIN) or fit


def _disks_for(model: Model, prior: Prior, contrast: Floats) -> list[Border]:
    """A disk for each component of the picture, as strong as it and with a middling index."""
    least, greatest = contrast_range(prior, model.forward.background)
    found = found_pixels(contrast, min(abs(least), np.abs(contrast).max())) & (contrast * least > 0)
    parts = without_specks(describe_components(model.forward.pixels, contrast, found), 2)[0]
    jump = least * math.sqrt(greatest / least)
    return [
        Border.ellipsoid(
            np.array(p["centroid"]), np.eye(2), p["volume"] * p["contrast"] / jump, jump
        )
        for p in parts[:MOST_BORDERS]
    ]


def outline_stage(
    forward: Operator, data: Data, prior: Prior, start: StageEstimate
) -> StageEstimate:
    """Outlines fitted from the pixels of `start`; or, with a warning, those pixels."""
    of_pixels = pixel_misfit(forward, data, start.contrast)
    before = replace(start, misfit=of_pixels, is_linear=False)
    if (fit := fit_outlines(forward, data, prior, start.contrast)) is None:
        warn(f"no outline could be fitted, so the result is the pixels'; {_LIMITS}")
        return before
    misfit = measure_misfit(data, fit.predicted, _LEAST_NOISE * data.norms)
    facts = {**before.facts, "outline_solves": fit.model.tally.solves}
    is_worse = _cost(misfit, misfit) > _cost(of_pixels, misfit)
    comparison = (
        f"the best outlines leave a misfit of {100 * misfit.relative:.3g} % and the pixels "
        f"{100 * of_pixels.relative:.3g} %"
    )
    if is_worse and not misfit.fits:
        warn(f"{comparison}, so the result is the pixels'; {_LIMITS}")
        return replace(before, facts=facts)
    components, notes = described(Uncertainty(fit))
    if not misfit.fits:
        notes.append(f"the intervals do not hold, since the outlines miss the data; {_LIMITS}")
    # Otherwise the pixels gain only by fitting noise.
    if is_worse and np.any(fit.squares > fit.model.likelihood.noise):
        notes.append(f"{comparison}, so the curves may miss some detail; {_LIMITS}")
    contrast = fit.medium.at(forward.pixels.centroids())
    return replace(
        before,
        contrast=np.where(
            contrast != 0, contrast.clip(*contrast_bounds(prior, forward.background)), 0
        ),
        found=None,
        medium=fit.medium,
        doubts=(),
        misfit=misfit,
        components=components,
        facts=facts,
        notes=[*before.notes, *notes],
    ).given_by("outline")


def _cost(misfit: Misfit, scale: Misfit) -> float:
    return float(np.linalg.norm(np.divide(misfit.residuals, scale.allowed)))
