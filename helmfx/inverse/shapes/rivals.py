"""Whether physics that the case leaves out would explain the data clearly better.

Each rival is a few regions under one more key of the case. It is fitted roughly, at the lower
wavenumbers, and only one that wins there is fitted to all the data.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from operator import itemgetter
from typing import Any

import numpy as np

from helmfx.inverse.instrument import Instrument
from helmfx.inverse.progress import progress
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.descent import fitted
from helmfx.inverse.shapes.fitted_model import FittedModel, model_for
from helmfx.inverse.shapes.model import Model, Tally
from helmfx.inverse.shapes.obstacles import (
    current_starts,
    from_currents,
    rough_obstacles,
    with_better_kinds,
)
from helmfx.inverse.shapes.posterior import Fit, Rival
from helmfx.inverse.shapes.topology import Topology
from helmfx.model import TE, Floats, Numbers, Prior, units_of


def rival_of(own: Model, predicted: Numbers, starts: Iterable[Sequence[Border]]) -> Rival | None:
    """The rival with the most evidence, among those that clearly beat a model's prediction.

    They begin from the `starts`; and if the prediction is poor, also from the currents.
    """
    errors, starts = own.errors, list(starts)
    if np.all(own.data.residual_norms(predicted) ** 2 <= errors.noise + errors.floor):
        return None
    # Absorption above all would gain by taking up an error of the calibration.
    instrument = Instrument(own.forward).with_calibration(own.data)
    recalibrated = instrument.fitted(own.data, predicted, *[errors.variances] * 3)
    squares = own.data.residual_norms(recalibrated.read(own.data, predicted)) ** 2
    is_poor, winners = not errors.misfit(predicted).fits, []
    for (physics, setting, model), fit in _rough_fits(own, starts, is_poor=is_poor):
        if fit is None or (_adds_obstacles(model, own) and fit.medium.is_material.all()):
            continue
        if _beats(fit, own, squares) and (fit := fitted(model, fit.unknowns)):
            is_near = fit.squares.sum() < own.settings.max_rival_share * squares.sum()
            if _beats(fit, own, squares) and (is_near or fit.is_explained):
                if _is_needless(fit, own):
                    return None
                winners.append(Rival(physics, setting, fit))
            if winners and fit.leaves_only_noise:
                break
    # A density that equals the index gives the equation of TE polarisation, which is simpler.
    for dense in [each.fit for each in winners if each.fit.model.has_density]:
        for physics, setting, model in (each for each in _models(own) if each[2].polarization):
            if (search := Topology(model)).consider(dense.unknowns):
                winners.append(Rival(physics, setting, search.fit))
    return min(winners, key=lambda rival: rival.fit.score, default=None)


def _rough_fits(
    own: Model, starts: Sequence[Sequence[Border]], *, is_poor: bool
) -> Iterator[tuple[tuple[str, str, Model], Fit | None]]:
    """Each rival with its best rough fit. Any costly searches come last, the most hopeful first."""
    unsettled, currents = [], cache(lambda: current_starts(own))
    for rival in _models(own):
        search = Topology(rival[2].rough, may_split=False)
        for start in starts:
            search.consider(start)
        if search.best and _adds_obstacles(rival[2], own):
            search.keep(with_better_kinds(search.best))
        if is_poor and not (search.best and search.best.leaves_only_noise):
            unsettled.append((search.best.score if search.best else math.inf, rival, search))
        else:
            yield rival, search.best
    for _, rival, search in sorted(unsettled, key=itemgetter(0)):
        if not progress().has_time():
            return
        if _adds_obstacles(model := rival[2], own):
            search.keep(rough_obstacles(model, currents))
        else:
            if not model.has_obstacles:
                search.keep(from_currents(model, currents()))
            search.improve()
        yield rival, search.best


def _adds_obstacles(rival: Model, own: Model) -> bool:
    return rival.has_obstacles and not own.has_obstacles


def _is_needless(rival: Fit, own: Model) -> bool:
    """Whether the case's own physics does as well from a rival's borders.

    The rival has then only found a way out of a false minimum.
    """
    if rival.model.has_obstacles != own.has_obstacles and not rival.medium.is_material.all():
        return False
    real = [e if own.absorbs else replace(e, strength=e.strength.real) for e in rival.unknowns]
    search = Topology(replace(own, instrument=rival.model.instrument, tally=Tally()))
    return search.consider(real) and not _beats(rival, own, search.fit.squares)


def _beats(fit: Fit, own: Model, squares: Floats) -> bool:
    """Whether a fit clearly beats these squared residuals, at the wavenumbers that it has."""
    settings, errors = own.settings, fit.model.errors
    places = list(map(own.data.wavenumbers.index, fit.model.data.wavenumbers))
    gain = errors.deviance(squares[places]) - errors.deviance(fit.squares)
    return gain > settings.min_rival_gain + settings.min_rival_gain_each * len(places)


def _models(own: Model) -> Iterator[tuple[str, str, Model]]:
    """The models with one more key each, as far as the kind of waves and the mesh allow.

    Those that a later one could imitate come first.
    """
    forward, prior, data = own.forward, own.prior, own.data
    instrument = own.instrument.with_calibration(data)
    settings = replace(own.settings, max_solves=own.settings.max_rival_solves)

    def with_prior(key: str) -> Model:
        keys: Any = {key: True}
        wider = Prior(**keys) if prior is None else replace(prior, **keys)
        return model_for(instrument, data, wider, settings)

    units, is_te = units_of(forward.domain), forward.domain.polarization == TE
    has_density = own.has_density or forward.domain.density != 1 or np.ptp(forward.densities)
    is_sound = has_density or (units.wave_speed is not None and not units.is_light)
    if forward.may_remesh and not own.has_obstacles:
        yield "metal, a hole or another obstacle", "prior.obstacles = true", with_prior("obstacles")
    if forward.may_remesh and forward.pixels.dimension == 2 and (is_te or not is_sound):
        other: Any = "TM" if is_te else TE
        model = FittedModel(instrument, data, prior, settings, Tally(), other)
        yield f"{other} polarisation", f'domain.polarization = "{other}"', model
    if np.iscomplexobj(data.values) and not own.absorbs:
        yield "absorption", "prior.absorbing = true", with_prior("absorbing")
    if forward.may_remesh and not (own.has_density or units.is_light or is_te):
        yield "a contrast of density", "prior.density = true", with_prior("density")
