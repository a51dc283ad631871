"""Borders, and models to try them on."""

from dataclasses import replace

import numpy as np
from support.cases import distance

from helmfx import ForwardOperator
from helmfx.forward import with_operator
from helmfx.forward.experiments.closed.readings import SymmetricReadings
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.posterior import Fit
from helmfx.inverse.shapes.roughness import Orders
from helmfx.model import unit_ball_volume


def ball(center, radius, jump):
    dimension = len(center)
    volume = unit_ball_volume(dimension) * radius**dimension
    return Border.ellipsoid(np.array(center), np.eye(dimension), volume, jump)


def star(center, radius, jump, terms=()):
    """`terms` are a_2, b_2, a_3, …, as shares of the radius."""
    disk = ball(center, radius, jump).as_disk()
    disk.shape[3 : 3 + len(terms)] = radius * np.array(terms)
    orders = Orders(frozenset(2 + int(n) // 2 for n in np.flatnonzero(terms)))
    return replace(disk, roughness=orders).with_jump(jump)


def data_of(values, wavenumbers, delta=1.0):
    ones = np.ones(len(values))
    return SymmetricReadings(
        values=np.array(values),
        wavenumbers=wavenumbers,
        deltas=delta * ones,
        delta_sources=("noise.delta",) * len(values),
        errors=0 * ones,
        is_only_noise=False,
    )


def with_model(comm, case, work, kind=Model):
    """What `work` makes of a model of the case's operator, on every rank."""

    def on_root(forward):
        values = forward(np.zeros(len(forward.pixels.cells))) + 1
        return work(kind(Instrument(forward), data_of(values, forward.wavenumbers)))

    return comm.bcast(with_operator(ForwardOperator(case), on_root))


def jacobian_error(model, borders):
    """Against a central difference in a random direction, at the worst wavenumber."""
    fit = Fit.of(model, medium := PiecewiseMedium.of(borders))
    change = fit.deviations * np.random.default_rng(0).normal(size=len(fit.deviations))
    above, below = (Fit.of(model, medium.moved(h * change)).residuals for h in (1e-5, -1e-5))
    each = zip(fit.jacobians, above, below, strict=True)
    return max(distance(change @ J, (b - a) / 2e-5) for J, a, b in each)
