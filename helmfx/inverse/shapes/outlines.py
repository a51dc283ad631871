"""The stage `inversion.outline`: star-shaped borders, on a mesh that follows them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from helmfx.forward import Points, Readings
from helmfx.inverse.components import describe_components, found_pixels, without_specks
from helmfx.inverse.error_model import ErrorModel
from helmfx.inverse.estimate import StageEstimate
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.descent import fitted
from helmfx.inverse.shapes.description import described
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.posterior import Fit
from helmfx.inverse.shapes.topology import Topology
from helmfx.inverse.shapes.uncertainty import Uncertainty
from helmfx.model import (
    NOTE,
    Finding,
    Floats,
    Mask,
    Prior,
    Scatterer,
    contrast_bounds,
    contrast_range,
    warn,
)

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator

_LIMITS = "outlines suit star-shaped scatterers of constant index, clear of the boundary"


@dataclass(frozen=True, kw_only=True)
class OutlineSettings:
    """What outlines need beyond the `ShapeSettings`."""

    min_noise: float = 1e-5  # below this share of ‖V‖_F, the few Fourier terms limit the fit
    mesh_error: float = 3e-3  # times δ: a tenth of the noise in one entry of a 33×33 matrix
    last_refinement: float = 0.7  # the last fit's cells have half the area of the search's
    last_gain: float = 0.02  # the last fit then ends within a seventh of a standard deviation
    # A curve must keep clear at this multiple of its size: less needs tiny cells in the gaps, and
    # more excludes scatterers that lie close together. A new disk needs room to move.
    clearance: float = 1.04
    first_clearance: float = 1.2
    min_radius: float = 0.1  # times a star's mean radius; less needs tiny cells
    keep_out: float = 1.3  # no disk is added within this multiple of a curve, whose terms act there


@dataclass(frozen=True, eq=False)
class StarModel(Model):
    """Stars that lie apart. Their mesh suits a relative `error`, with its cells made `finer`."""

    outline: OutlineSettings = field(default_factory=OutlineSettings)
    error: float = 1e-6
    finer: float = 1.0

    @cached_property
    def errors(self) -> ErrorModel:
        deltas = np.maximum(self.data.deltas, self.outline.min_noise * self.data.norms)
        return ErrorModel(replace(self.data, deltas=deltas))

    def admits(self, medium: PiecewiseMedium) -> bool:
        borders = enumerate(medium.borders)
        return all(
            self._is_clear(each, medium.without(n), self.outline.clearance) for n, each in borders
        )

    def placed(self, borders: Sequence[Border]) -> list[Border]:
        """Free borders become disks. What does not fit is shrunk, or else left out."""
        placed: list[Border] = []
        for border in borders:
            clearance = self.outline.clearance if border.is_star else self.outline.first_clearance
            is_clear = partial(self._is_clear, others=placed, clearance=clearance)
            if star := self._shrunk(border if border.is_star else border.as_disk(), is_clear):
                placed.append(star)
        return placed

    def has_room(self, medium: PiecewiseMedium, points: Floats) -> Mask:
        return ~np.any(
            [each.scaled(self.outline.keep_out).holds(points) for each in medium.borders], axis=0
        )

    def _is_clear(self, star: Border, others: Sequence[Border], clearance: float) -> bool:
        radii = np.einsum("sd,sd->s", star.points - star.shape[:2], star.sphere.directions)
        if radii.min() <= self.outline.min_radius * abs(radii.mean()):
            return False
        wider = star.scaled(clearance)
        outside = np.vstack([self.forward.boundary, *(each.points for each in others)])
        return (
            not wider.holds(outside).any()
            and not any(
                each.scaled(self.outline.clearance).holds(star.points).any() for each in others
            )
            and bool(self.forward.contains(star.shape[None, :2])[0])
        )

    def unknowns(self, medium: PiecewiseMedium, points: Floats, rims: Sequence[slice]) -> Points:
        indices = (self.forward.background + medium.contrasts).clip(0).tolist()
        stars = list(map(Scatterer, map(Border.star, medium.borders), indices))
        return Points(points, stars, self.error, self.finer, max(self.forward.wavenumbers))


def fit_outlines(
    forward: "ForwardOperator",
    data: Readings,
    prior: Prior,
    contrast: Floats,
    settings: OutlineSettings,
) -> Fit | None:
    """Start from the pixels' `contrast`; None if no curve can be placed."""
    noise = np.min(data.deltas / np.where(data.norms > 0, data.norms, 1))
    error = settings.mesh_error * max(noise, settings.min_noise)
    model = StarModel(Instrument(forward), data, prior, outline=settings, error=error)
    search = Topology(model)
    search.keep(fitted(model, model.placed(_disks_for(model, prior, contrast)), from_lowest=True))
    search.improve()
    if (fit := search.best) is None:
        return None
    exact = replace(model.settings, min_gain=settings.last_gain)
    return (
        fitted(replace(model, settings=exact, finer=settings.last_refinement), fit.unknowns) or fit
    )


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
        for p in parts[: model.settings.max_borders]
    ]


def outline_stage(
    forward: "ForwardOperator",
    data: Readings,
    prior: Prior,
    start: StageEstimate,
    settings: OutlineSettings | None = None,
) -> StageEstimate:
    """Outlines fitted from the pixels of `start`; or, with a doubt, those pixels."""
    settings, predicted = settings or OutlineSettings(), forward(start.contrast)
    before = replace(start, predicted=predicted, model_errors=None, is_linear=False)
    if (fit := fit_outlines(forward, data, prior, start.contrast, settings)) is None:
        warn("no-outline", f"no outline could be fitted, so the result is the pixels'; {_LIMITS}")
        return before
    errors = ErrorModel(data, model_errors := settings.min_noise * data.norms)
    misfit, of_pixels = errors.misfit(fit.predicted), errors.misfit(predicted)
    facts = {**before.facts, "outline_solves": fit.model.tally.solves}
    is_worse = np.linalg.norm(misfit.residuals / errors.allowed) > np.linalg.norm(
        of_pixels.residuals / errors.allowed
    )
    comparison = (
        f"the best outlines leave a misfit of {100 * misfit.relative:.3g} % and the pixels "
        f"{100 * of_pixels.relative:.3g} %"
    )
    if is_worse and not misfit.fits:
        warn("worse-outlines", f"{comparison}, so the result is the pixels'; {_LIMITS}")
        return replace(before, facts=facts)
    components, notes = described(Uncertainty(fit))
    if not misfit.fits:
        message = f"the intervals do not hold, since the outlines miss the data; {_LIMITS}"
        notes.append(Finding("void-intervals", message, NOTE))
    # Otherwise the pixels gain only by fitting noise.
    if is_worse and np.any(fit.squares > fit.model.errors.noise):
        message = f"{comparison}, so the curves may miss some detail; {_LIMITS}"
        notes.append(Finding("missed-detail", message, NOTE))
    contrast = fit.picture()
    return replace(
        before,
        contrast=np.where(
            contrast != 0, contrast.clip(*contrast_bounds(prior, forward.background)), 0
        ),
        found=None,
        medium=fit.medium,
        predicted=fit.predicted,
        model_errors=model_errors,
        components=components,
        facts=facts,
        findings=[*(each for each in before.findings if each.severity == NOTE), *notes],
    ).given_by("outline")
