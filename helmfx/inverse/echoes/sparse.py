"""The sparse fit: the strengths c and the pulse that minimise ½‖residual‖² + Σ weight·|c|."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from helmfx.inverse.echoes.clutter import Clutter, clutter_of
from helmfx.inverse.echoes.scan import Reflectors, Scan
from helmfx.inverse.progress import progress
from helmfx.model import Floats, Ints, Numbers, duration_of

_PULSE_RIDGE = 1e-3  # of the strongest wavenumber's weight
_DELAYS = 401  # at which the peak of a pulse's envelope is sought


@dataclass(frozen=True, eq=False)
class SparseFit:
    """Points at `places` with their `strengths`, and the migration of the `rest` of the data."""

    places: Ints
    strengths: Numbers
    pulse: Numbers
    predicted: Numbers
    rest: Floats
    clutter: Clutter

    def picture(self, scan: Scan) -> Floats:
        """Each point as a small Gaussian, on top of the rest.

        Points that lie together are drawn as high as their migration, so that the heights of flaws,
        walls and clutter compare as they do in that.
        """
        dots = np.zeros(scan.grid.shape)
        dots.flat[self.places] = np.abs(self.strengths)
        labels, count = ndimage.label(ndimage.maximum_filter(dots, (2 * scan.spot).astype(int)))
        for axis, width in enumerate(np.maximum(scan.settings.dot_width * scan.spot, 2)):
            steps = np.arange(-math.ceil(2 * width), math.ceil(2 * width) + 1)
            dots = ndimage.convolve1d(
                dots, 0.5 ** ((2 * steps / width) ** 2), axis, mode="constant"
            )
        tops = np.full((2, count + 1), 1e-300)
        for top, values in zip(tops, (scan.migration, dots), strict=True):
            np.maximum.at(top, labels.take(self.places), values.take(self.places))
        ceiling = ndimage.maximum_filter(scan.migration, (2 * scan.spot).astype(int))
        return np.maximum(dots * (tops[0] / tops[1])[labels], self.rest.clip(max=ceiling))


def sparse_fit(scan: Scan, factor: float) -> SparseFit:
    """The weight falls from round to round. It is multiplied by a `factor`."""
    settings, pulse = scan.settings, scan.pulse.astype(complex)
    rest = scan.migration
    nothing = np.zeros(0, int), np.zeros(0, complex), pulse, np.zeros_like(scan.values)
    fit = SparseFit(*nothing, rest, clutter_of(scan, rest))
    peak = rest.max(initial=0, where=rest > settings.clutter_weight * fit.clutter.level)
    # Where the migration has only the flank of an echo, a point would stand for the model's errors.
    nearby = ndimage.maximum_filter(rest, (settings.flank_spots * scan.spot).astype(int) | 1)
    factors = factor * (nearby / 2 / rest.clip(1e-300)).clip(1, 1e6) ** 2
    for number, share in enumerate(settings.weights):
        weights = factors * np.maximum(share * peak, settings.clutter_weight * fit.clutter.level)
        places = _candidates(scan, fit, weights)
        if not len(places) or (number and not progress().has_time()):
            break
        misfit = float(np.linalg.norm(scan.residual(fit.predicted)))
        progress().report("Fitting points and the pulse", scan.data.wavenumbers, misfit)
        fit = _refitted(scan, fit, scan.reflectors(places), weights.take(places))
    return fit


def _candidates(scan: Scan, fit: SparseFit, weights: Floats) -> Ints:
    """The fit's own places first, then those beside them, then those that ask to join."""
    sizes = np.ceil(scan.spot).astype(int) | 1
    # The peak of a weak echo comes before the flanks of a strong one.
    heights = fit.rest * (fit.rest / ndimage.maximum_filter(fit.rest, sizes).clip(1e-300)) ** 4
    urgency = heights * (fit.rest > weights)
    is_own = np.zeros(scan.grid.shape, bool)
    is_own.flat[fit.places] = True
    urgency += fit.rest * ndimage.maximum_filter(is_own, 3)
    urgency = np.where(is_own, np.inf, urgency * scan.grid.is_inside).ravel()
    wanted = np.flatnonzero(urgency)
    return np.sort(wanted[np.argsort(-urgency[wanted], kind="stable")[: scan.settings.max_points]])


def _refitted(scan: Scan, fit: SparseFit, points: Reflectors, weights: Floats) -> SparseFit:
    strengths, pulse, predicted = fitted_points(scan, points, weights, fit)
    rest, is_used = scan.migrated(scan.residual(predicted)), strengths != 0
    kept = points.places[is_used], strengths[is_used]
    return SparseFit(*kept, pulse, predicted, rest, clutter_of(scan, rest))


def fitted_points(
    scan: Scan, points: Reflectors, weights: Floats, start: SparseFit | None = None
) -> tuple[Numbers, Numbers, Numbers]:
    """The strengths, the pulse and the predicted data, as a `SparseFit` has them.

    The strengths are fitted for the pulse of the `start`, and again for the pulse that they give.
    """
    strengths, pulse, filled = np.zeros(len(weights), complex), scan.pulse + 0j, scan.values
    if start is not None:
        strengths[np.searchsorted(points.places, start.places)] = start.strengths
        pulse, filled = start.pulse, scan.residual(start.predicted) + start.predicted
    for is_last in (False, True):
        gram, products = points.gram(pulse), points.products(filled, pulse)
        strengths = lasso(gram, products, weights, strengths, scan.settings.proximal_steps)
        unpulsed = points.unpulsed(strengths, pulse)
        if not is_last and strengths.any():
            pulse = fitted_pulse(scan, unpulsed)
    return strengths, pulse, unpulsed * pulse[:, None, None]


def lasso(gram: Numbers, products: Numbers, weights: Floats, start: Numbers, steps: int) -> Numbers:
    """The c that minimises ½cᴴGc − Re cᴴb + Σ weight·|c|, by accelerated proximal steps."""
    length = 1 / linalg.eigvalsh(gram, subset_by_index=[len(gram) - 1] * 2)[0]
    moved = (np.eye(len(gram)) - length * gram).astype(np.complex64)
    pull, shrink = (length * products).astype(np.complex64), (length * weights).astype(np.float32)
    now = ahead = start.astype(np.complex64)
    for step in range(steps):
        free = moved @ ahead + pull
        before, now = now, free * (1 - shrink / np.maximum(np.abs(free), shrink))
        ahead = now + step / (step + 3) * (now - before)
    return now.astype(complex)


def fitted_pulse(scan: Scan, unpulsed: Numbers) -> Numbers:
    """The short pulse that fits best, moved so that its envelope peaks at the time 0.

    A free factor for each wavenumber could also stand for a second flaw behind the first.
    """
    wavenumbers, unpulsed = np.array(scan.data.wavenumbers), unpulsed * scan.data.measured
    products = np.sum(unpulsed.conj() * scan.values, axis=(1, 2))
    squares = np.sum(np.abs(unpulsed) ** 2, axis=(1, 2))
    reach = 2 * math.pi * duration_of((wavenumbers.min(), wavenumbers.max()))
    kinship = np.exp(-((np.subtract.outer(wavenumbers, wavenumbers) * reach / 3) ** 2) / 2)
    system = squares[:, None] * kinship + _PULSE_RIDGE * squares.max() * np.eye(len(squares))
    pulse = kinship @ np.linalg.solve(system, products)
    reach = min(reach, math.pi / np.diff(np.sort(wavenumbers)).max(initial=1e-300))
    phases = np.exp(-1j * np.outer(np.linspace(-reach, reach, _DELAYS), wavenumbers))
    pulse = pulse * phases[np.abs(phases @ pulse).argmax()]
    return pulse / (np.abs(pulse).max() or 1)
