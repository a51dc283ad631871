"""The data at some wavenumbers as a linear function of the picture on the lattice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from helmfx.forward import LATTICE_ERROR, Lattice, Readings
from helmfx.inverse.waveform.penalty import Singles, Spectra
from helmfx.model import Floats, Mask, Numbers

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator, Linearisation


@dataclass(frozen=True, eq=False)
class Canvas:
    """The `lattice` over an operator's region. Pictures on it have a channel for each part."""

    forward: "ForwardOperator"
    lattice: Lattice
    spectra: Spectra

    @cached_property
    def centroids(self) -> Floats:
        return self.forward.pixels.centroids()

    def contrast(self, picture: Singles) -> Numbers:
        """q − q0 on the nodes."""
        if len(picture) == 1:
            return picture.ravel()
        return np.stack(list(picture), axis=-1).view(np.complex64).ravel()

    def picture(self, contrast: Numbers, channels: int) -> Singles:
        parts = np.array([contrast.real, contrast.imag][:channels], np.float32)
        return parts.reshape(channels, *self.lattice.shape) * self.spectra.inside

    def on_pixels(self, picture: Singles) -> Numbers:
        values = self.lattice.interpolated(self.contrast(picture), self.centroids)
        return values.astype(np.result_type(values, float))


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The `data`'s model, linearised `at` a picture and a `drift`. It solves on first use."""

    canvas: Canvas
    data: Readings
    at: Singles
    drift: float

    @cached_property
    def jacobian(self) -> "Linearisation":
        canvas = self.canvas
        return canvas.forward.linearize(
            canvas.contrast(self.at),
            self.data.wavenumbers,
            drift=self.drift,
            exact=False,
            unknowns=canvas.lattice,
        )[1]

    @cached_property
    def measured(self) -> Mask:
        return self.data.measured

    @cached_property
    def noise(self) -> Floats:
        """For each wavenumber, the norm of the noise and the solver's error together."""
        return np.hypot(self.data.deltas, LATTICE_ERROR * self.data.norms).clip(1e-100)

    @cached_property
    def weights(self) -> Floats:
        """For each wavenumber, one over the variance of an entry."""
        return self.measured.sum(axis=(1, 2)) / self.noise**2

    @cached_property
    def spectrum(self) -> Floats:
        """The spectrum of the Hessian JᴴWJ, for the `weights` W, by rings of spatial frequency."""
        spectra = self.canvas.spectra
        signals = self.signals(spectra.probe[None]) * self.measured
        return spectra.of(self.gradient(self.weights[:, None, None] * signals, 1)[0])

    def predicted(self, picture: Singles) -> Numbers:
        if picture is self.at:
            return self.jacobian.data
        return self.jacobian.data + self.signals(picture - self.at)

    def signals(self, change: Singles) -> Numbers:
        return self.jacobian.signals(self.canvas.contrast(change))

    def gradient(self, signals: Numbers, channels: int) -> Singles:
        gradient = self.jacobian.gradient(signals, is_real=channels == 1)
        return self.canvas.picture(gradient, channels)

    def solved_at(self, picture: Singles, drift: float) -> Self:
        return replace(self, at=picture, drift=drift)


class Window:
    """Several linear models as one, whose wavenumbers follow each other."""

    def __init__(self, models: Sequence[LinearModel], whole: Readings) -> None:
        self.models = models
        wavenumbers = [k for each in models for k in each.data.wavenumbers]
        self.data = whole.at([whole.wavenumbers.index(k) for k in wavenumbers])
        self.measured = np.concatenate([each.measured for each in models])
        self.noise = np.concatenate([each.noise for each in models])
        self.weights = np.concatenate([each.weights for each in models])
        self._ends = np.cumsum([len(each.noise) for each in models])[:-1]

    def predicted(self, picture: Singles) -> Numbers:
        return np.concatenate([each.predicted(picture) for each in self.models])

    def signals(self, change: Singles) -> Numbers:
        return np.concatenate([each.signals(change) for each in self.models])

    def gradient(self, signals: Numbers, channels: int) -> Singles:
        each = zip(self.models, np.split(signals, self._ends), strict=True)
        return np.sum([model.gradient(part, channels) for model, part in each], axis=0)

    def spectrum(self, factors: Floats) -> Floats:
        """The Hessian's spectrum, with each wavenumber's weight times one of the `factors`."""
        each = zip(self.models, np.split(factors, self._ends), strict=True)
        return np.sum([part.mean() * model.spectrum for model, part in each], axis=0)
