"""Where the scattered waves come from, whatever the scatterers are made of.

Any scatterer acts like currents J on it: the data is G·J, where G holds the receivers' fields and
their gradients. Take the norm of J at each place, over all sources and wavenumbers. The currents
with the least sum of those norms lie on the borders or inside them, and that problem is convex.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from helmfx.forward import Points, Readings
from helmfx.model import Floats, Numbers

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator


@dataclass(frozen=True, kw_only=True)
class CurrentSettings:
    places: int = 3000  # about so many points, one in each box of a grid, carry the currents
    wavenumbers: int = 4  # at most so many take part, evenly spread over the band
    weight: float = 0.08  # of the penalty, as a share of the least that leaves no current
    rounds: int = 5  # after each, the places without a current drop out
    steps: int = 30  # of the accelerated proximal gradient method, in a round


def current_sizes(forward: "ForwardOperator", data: Readings, settings: CurrentSettings) -> Floats:
    """The norm of the currents, on each pixel."""
    centroids, volumes = forward.pixels.centroids(), forward.pixels.volumes()
    steps = centroids / (volumes.sum() / settings.places) ** (1 / forward.pixels.dimension)
    central = np.argsort(np.linalg.norm(steps % 1 - 0.5, axis=1))
    _, first, owners = np.unique(steps[central] // 1, True, True, axis=0)
    places, rising = Points(centroids[central[first]], gradients=True), np.argsort(data.wavenumbers)
    spread = np.linspace(len(rising) - 1, 0, settings.wavenumbers).round().astype(int)
    some = data.at(np.unique(rising[spread]))
    born = forward.linearize(np.zeros(len(first)), some.wavenumbers, unknowns=places)[1]
    greens = np.array([each.mixtures.receivers.T @ each.S.factors for each in born.blocks()])
    return _sparse_currents(_balanced(greens), some, settings)[owners[np.argsort(central)]]


def _balanced(greens: Numbers) -> Numbers:
    """G with the axes wavenumber, place, pole and receiver. All places are equally strong in it.

    At each wavenumber, its largest singular value is 1.
    """
    greens = greens.mT / np.linalg.norm(greens.reshape(len(greens), 1, 1, -1), axis=3)[..., None]
    greens /= np.sqrt(np.sum(np.abs(greens) ** 2, axis=(0, 2, 3), keepdims=True)).clip(1e-300)
    flat = greens.reshape(len(greens), -1, greens.shape[3])
    return greens / np.linalg.eigvalsh(flat.conj().mT @ flat)[:, -1, None, None, None] ** 0.5


def _sparse_currents(greens: Numbers, data: Readings, settings: CurrentSettings) -> Floats:
    """The norm of each place's currents."""
    count, places, poles, receivers = greens.shape
    kind = np.complex64 if np.iscomplexobj(greens) or np.iscomplexobj(data.values) else np.float32
    target = (np.nan_to_num(data.values) / data.norms[:, None, None].clip(1e-300)).astype(kind)
    greens, measured, active = greens.astype(kind), data.measured, np.arange(places)

    def norms(currents: Numbers) -> Floats:
        parts = currents.view(np.float32).reshape(count, len(active), -1)
        return np.sqrt(np.einsum("kpx,kpx->p", parts, parts))

    currents = ahead = np.zeros((count, places * poles, target.shape[2]), kind)
    steepest = norms(greens.reshape(count, -1, receivers).conj() @ target).max()
    weight, momentum = settings.weight * steepest, 1.0
    for _ in range(settings.rounds):
        rows = greens[:, active].reshape(count, -1, receivers)
        adjoint = rows.conj()
        for _ in range(settings.steps):
            moved = adjoint @ (measured * (target - rows.mT @ ahead))
            moved += ahead
            moved *= (1 - weight / norms(moved).clip(weight)).repeat(poles)[:, None]
            momentum, before = (1 + math.sqrt(1 + 4 * momentum**2)) / 2, momentum
            ahead, currents = moved + (before - 1) / momentum * (moved - currents), moved
        stays = norms(currents) > 0
        active, stays = active[stays], stays.repeat(poles)
        currents, ahead = (each.compress(stays, axis=1) for each in (currents, ahead))
    return np.bincount(active, norms(currents), places)
