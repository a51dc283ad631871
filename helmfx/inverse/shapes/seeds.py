"""Small balls of each kind, at the places where they would explain most of a residual.

In long waves, a sound-hard ball of the volume v adds v·(c∇u_r·∇u_s − k²q u_r u_s) to the data, with
c = 2 in the plane and 3/2 in space. A sound-soft or a penetrable one adds a multiple of u_r u_s.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from helmfx.forward import JacobianBlock, Points
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.fitted_model import split
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.posterior import Fit
from helmfx.model import HALF_SPACE, HARD, SOFT, Floats, Numbers, unit_ball_volume


def seeds(model: Model, fit: Fit | None, places: Floats) -> Iterator[list[Border]]:
    """For each kind that promises enough, balls to choose from; beside a fit or else alone."""
    data, settings, dimension = model.data, model.settings, places.shape[1]
    if fit is None:
        points = Points(places, gradients=True)
        blocks = model.forward.linearize(np.zeros(len(places)), data.wavenumbers, unknowns=points)[
            1
        ]
        cells, residuals = blocks.blocks(), data.values
    else:
        places = places[model.has_room(fit.medium, places)]
        if not len(places) or (probed := Fit.of(model, fit.medium, places)) is None:
            return
        cells, residuals = (
            [each[-len(places) :] for each in probed.blocks],
            data.values - fit.predicted,
        )
    squares = data.residual_norms(data.values - residuals) ** 2
    variances, sums = model.errors.variances(squares), np.zeros((5, len(places)))
    q0 = model.background_at(places)[:, None]
    if model.domain.exterior == HALF_SPACE and (
        wide := _wide_ball(model, places, cells, residuals)
    ):
        yield [wide]
    for block, residual, measured, variance in zip(
        cells, residuals, data.measured, variances, strict=True
    ):
        plain, slopes = (each.columns(measured) for each in split(block))
        signals = np.array([dimension / (dimension - 1) * slopes - q0 * plain, plain])
        matches, sizes = signals.conj() @ residual[measured], np.vecdot(signals, signals).real
        sums += (
            np.array([*matches.real, *sizes, np.abs(matches[1]) ** 2 / sizes[1].clip(1e-300)])
            / variance
        )
    strengths, least = (
        sums[:2] / sums[2:4].clip(1e-300),
        settings.min_seed_share * np.sum(squares / variances),
    )
    gains = [strengths[0].clip(0) * sums[0], sums[4], strengths[1] * sums[1] * (fit is None)]
    largest = (
        unit_ball_volume(dimension) * (settings.max_seed_radius * model.forward.length) ** dimension
    )

    def ball(place: int, volume: float, jump: float = 0.0) -> Border:
        made = Border.ellipsoid(places[place], np.eye(dimension), min(volume, largest), jump)
        return model.with_channels(made)

    for kind in np.argsort([-each.max() for each in gains], kind="stable"):
        if gains[kind][best := int(gains[kind].argmax())] < min(
            least, settings.min_significance**2
        ):
            return
        if kind == 0:
            yield [ball(best, strengths[0, best]).as_obstacle(HARD)]
        elif kind == 1:  # in the plane, its signal hardly tells its size
            yield [ball(best, largest * share**dimension).as_obstacle(SOFT) for share in (0.2, 0.5)]
        else:
            jump = q0[best, 0].real * (1 if strengths[1, best] > 0 else -0.5)
            yield [ball(best, strengths[1, best] / jump, jump)]


def _wide_ball(
    model: Model, places: Floats, cells: Sequence[JacobianBlock], residuals: Numbers
) -> Border | None:
    """The weak ball of any size that explains most, if that is enough.

    From one side only its near and its far face echo, and a small ball would take one of those.
    """
    forward, settings, dimension = model.forward, model.settings, places.shape[1]
    cell = forward.pixels.volumes().sum() / settings.places
    spacing, gaps = cell ** (1 / dimension), cdist(places, places)
    radii = np.arange(1.25 * spacing, 1.5 * settings.max_seed_radius * forward.length, spacing / 3)
    covers = ((radii[:, None, None] - gaps) / spacing + 0.5).clip(0, 1).reshape(-1, len(places))
    matches, squares, whole = np.zeros(len(covers)), np.full(len(covers), 1e-300), 0.0
    for block, residual, measured in zip(cells, residuals, model.data.measured, strict=True):
        signals = cell * split(block)[0].columns(measured)
        matches += covers @ (signals.conj() @ residual[measured]).real
        squares += np.vecdot(covers @ (signals.conj() @ signals.T).real, covers)
        whole += np.linalg.norm(residual[measured]) ** 2
    if (gains := matches**2 / squares).max(initial=0) < settings.min_explained_share * whole:
        return None
    size, place = divmod(best := int(gains.argmax()), len(places))
    volume, jump = (
        unit_ball_volume(dimension) * radii[size] ** dimension,
        matches[best] / squares[best],
    )
    return model.with_channels(Border.ellipsoid(places[place], np.eye(dimension), volume, jump))
