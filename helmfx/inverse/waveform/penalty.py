"""The penalty on a picture on the lattice, as a quadratic form that touches it at that picture.

A picture is an array of one or two channels: the real part, and any absorption. The channels share
their edges, each in units of its own size.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
import scipy  # its subpackages load on first use
from numpy.typing import NDArray

from helmfx.inverse.waveform.settings import WaveformSettings
from helmfx.model import Floats, Mask

type Singles = NDArray[Any]
"""Real values on the lattice, in single precision."""


class Spectra:
    """The spatial frequencies of pictures that vanish outside the nodes `inside`."""

    def __init__(self, inside: Mask) -> None:
        count, self.inside = len(inside), inside
        self._axes = tuple(range(-inside.ndim, 0))
        turns = np.ix_(*[scipy.fft.fftfreq(count)] * (inside.ndim - 1), scipy.fft.rfftfreq(count))
        self.rings = np.rint(count * np.sqrt(sum(each**2 for each in turns))).astype(int)
        tapers = np.ix_(*[np.cos(np.pi * scipy.fft.fftfreq(count)) ** 4] * inside.ndim)
        self._taper = reduce(np.multiply, tapers)  # against the ripples of an image that is cut off
        self.laplacian = np.asarray(sum(4 * np.sin(np.pi * each) ** 2 for each in turns), "f4")

    @cached_property
    def probe(self) -> Singles:
        """A point in the middle, whose image under an operator shows that one's spectrum."""
        return scipy.fft.fftshift(
            np.eye(1, self.inside.size, dtype="f4").reshape(self.inside.shape)
        )

    def of(self, image: Singles) -> Floats:
        """The mean spectrum in each ring, of the operator that turns the `probe` into an image."""
        spectrum, rings = (
            scipy.fft.rfftn(scipy.fft.ifftshift(image) * self._taper).real,
            self.rings.ravel(),
        )
        means = np.bincount(rings, spectrum.ravel()) / np.bincount(rings).clip(1)
        return np.abs(means)

    def filtered(self, picture: Singles, factors: Singles) -> Singles:
        spectrum = scipy.fft.rfftn(picture, axes=self._axes)
        spectrum *= factors
        return scipy.fft.irfftn(spectrum, self.inside.shape, self._axes) * self.inside


@dataclass(frozen=True, eq=False)
class Penalty:
    """Σ_c `scales`_c Σ_x `weights`_x |∇a_c(x)|², over the channels c and the nodes x.

    `factors` is the spectrum of the inverse of its Hessian plus the data's, if the weights were
    even. That is the preconditioner.
    """

    weights: Singles
    scales: Singles
    factors: Singles

    @classmethod
    def at(
        cls,
        picture: Singles,
        spectra: Spectra,
        data: tuple[Floats, float],
        choice: tuple[bool, float],
        settings: WaveformSettings,
    ) -> Self:
        """The penalty with its weight λ, which makes it a share of the values that are determined.

        `data` holds the spectrum of the data's Hessian and the number of values measured. `choice`
        says whether the penalty is smooth rather than total variation, and gives a factor for λ.
        """
        (spectrum, measured), (is_smooth, factor) = data, choice
        scales = _scales(picture, settings)
        squares = np.sum(scales * np.square(_differences(picture)), axis=(0, 1))
        weights = np.ones_like(squares)
        if not is_smooth:
            typical = squares.sum() / np.sqrt(squares).sum()
            weights = (squares + (settings.rounding * typical) ** 2) ** -0.5
        size = float(np.sum(weights * squares))
        mean = float(np.exp(np.log(weights[spectra.inside]).mean()))
        nodes = np.bincount(spectra.rings.ravel()) * (spectra.inside.sum() / spectra.rings.size)
        slopes = (2 * np.pi * np.arange(len(spectrum)) / len(spectra.inside)) ** 2
        determined = measured
        for _ in range(5):  # each of λ and the number depends on the other
            weight = factor * settings.penalty_share * determined / size
            seen = nodes @ (spectrum / (spectrum + weight * mean * slopes + 1e-300))
            determined = 1 / (1 / seen + 1 / measured)
        roots = spectrum**0.25  # their weighted mean is ruled by the band that the data sees
        levelled = (
            spectrum + settings.spectrum_floor * np.average(roots, weights=nodes * roots) ** 4
        )
        return cls._of(np.float32(weight) * weights, weight * mean, scales, spectra, levelled)

    @classmethod
    def for_empty(
        cls,
        picture: Singles,
        spectra: Spectra,
        spectrum: Floats,
        phase: float,
        settings: WaveformSettings,
    ) -> Self:
        """A smooth penalty that equals the data's Hessian for waves with this `phase` a node."""
        weight = spectrum[round(phase * len(spectra.inside) / (2 * np.pi))] / phase**2
        weights = np.full(spectra.inside.shape, weight, np.float32)
        return cls._of(weights, weight, _scales(picture, settings), spectra, spectrum)

    @classmethod
    def _of(
        cls, weights: Singles, mean: float, scales: Singles, spectra: Spectra, spectrum: Floats
    ) -> Self:
        both = spectrum.astype(np.float32)[spectra.rings] + float(mean) * scales * spectra.laplacian
        return cls(weights, scales, 1 / both)

    def gradient(self, picture: Singles) -> Singles:
        """Half the gradient of the quadratic form."""
        gradient = np.zeros_like(picture)
        for axis, difference in enumerate(_differences(picture), start=1):
            difference *= self.weights
            gradient += np.roll(difference, 1, axis)
            gradient -= difference
        return self.scales * gradient


def variation(picture: Singles) -> float:
    """The total variation of the real part."""
    return float(np.linalg.norm(_differences(picture[:1]), axis=0).sum())


def _differences(picture: Singles) -> list[Singles]:
    """Along each axis. The picture vanishes at the lattice's faces, so it may wrap around."""
    return [np.roll(picture, -1, axis) - picture for axis in range(1, picture.ndim)]


def _scales(picture: Singles, settings: WaveformSettings) -> Singles:
    """For each channel, the squared size of the real part over its own."""
    first, least, most = settings.loss_ratios
    sizes = [np.linalg.norm(each) for each in picture]
    ratio = np.clip(sizes[-1] / sizes[0], least, most) if all(sizes) else first
    return np.array([1, ratio**-2][: len(picture)], np.float32).reshape(-1, *[1] * picture[0].ndim)
