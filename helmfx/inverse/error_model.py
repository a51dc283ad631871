"""The one model of the data's errors, by which methods weigh the data and results are judged.

At each wavenumber, the residual of the true medium has three parts:

- noise, which is independent from entry to entry, and of which a picture can take up little;
- the error of the model, such as the coarseness of the pixels, whose size is known;
- the errors of the rig, whose size is unknown unless the user has stated δ.

The last two look like signal.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from helmfx.forward import MODEL_ERROR, Readings
from helmfx.model import Floats, Mesh, Numbers

if TYPE_CHECKING:
    from helmfx.forward import Linearisation


@dataclass(frozen=True, eq=False)
class Misfit:
    """For each wavenumber: the norms of the residual, of what is `allowed`, and of the data.

    If `is_pooled`, the allowances are rough, and count only on average.
    """

    residuals: Floats
    allowed: Floats
    sizes: Floats
    predicted: Numbers
    is_pooled: bool

    @property
    def relative(self) -> float:
        return float(np.linalg.norm(self.residuals) / (np.linalg.norm(self.sizes) or 1))

    @property
    def excess(self) -> float:
        """How many times larger than allowed the residuals are."""
        ratios = self.residuals / np.maximum(self.allowed, 1e-300)
        return float(ratios.mean() if self.is_pooled else ratios.max())

    @property
    def fits(self) -> bool:
        return self.excess <= 1


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The errors of some `data`, under a model whose own errors have the norms `model_errors`.

    At each wavenumber, the rig's errors are `scales` times their usual share of the data.
    """

    data: Readings
    model_errors: Floats | float = 0.0
    scales: Floats | float = 1.0

    noise_margin: float = 1.1  # a right result leaves 0.7 δ of the paper's noise, and δ at the most
    # A rig's errors have three parts, which add in squares: the floor δ; the error of its incident
    # field; and errors that look like a scatterer's field. The last may be so many times δ, up to
    # this share of the data. On the Institut Fresnel's five files, the true targets' exact fields
    # leave 0.7 to 1.15 times that sum.
    hidden_per_floor: float = 3.0
    max_hidden_error: float = 0.15
    rig_margin: float = 1.25
    # A share of the data beyond this is signal, or a mistake in the case, and no error.
    max_error: float = 0.3
    # An error that looks like signal counts as so many independent values at each wavenumber. It is
    # a choice, for about the gains and phases of a ring of antennas.
    rig_error_freedom: float = 20
    # The pixels' coarseness excuses at most this share of the data. Without a limit, the ragged
    # picture of a false minimum would excuse its own misfit.
    max_unresolved: float = 0.02

    @classmethod
    def of_pixels(
        cls, data: Readings, pixels: Mesh, contrast: Numbers, born: "Linearisation"
    ) -> Self:
        """For a picture, whose coarseness is the change of its data if it is blurred over a pixel.

        `born` is the Jacobian in the empty domain.
        """
        volumes, corners = pixels.volumes(), pixels.cells
        around, mass = np.zeros(len(pixels.points)), np.zeros(len(pixels.points), contrast.dtype)
        for sums, weights in ((around, volumes), (mass, volumes * contrast)):
            np.add.at(sums, corners.ravel(), weights.repeat(corners.shape[1]))
        blurred = (mass[corners] / around[corners]).mean(axis=1)
        change, whole = (
            np.linalg.norm(born.signals(each), axis=(1, 2))
            for each in (blurred - contrast, contrast)
        )
        errors = change + MODEL_ERROR[pixels.dimension] * whole
        return cls(data, np.minimum(errors, cls.max_unresolved * data.norms))

    # What a right result may leave.

    @cached_property
    def allowed(self) -> Floats:
        """The norm of the largest such residual at each wavenumber."""
        data = self.data
        noise = self.noise_margin * data.deltas
        hidden = np.minimum(self.hidden_per_floor * data.deltas, self.max_hidden_error * data.norms)
        incident = data.norms * (0 if data.incident_errors is None else data.incident_errors)
        rig = self.rig_margin * np.sqrt(data.deltas**2 + hidden**2 + incident**2)
        if not data.is_plausible:  # what looks like noise may then be a wrongly described signal
            rig = np.minimum(rig, most := self.max_error * data.norms)
            noise = np.where(np.equal(data.delta_sources, "estimated"), noise.clip(max=most), noise)
        return np.maximum(noise + self.model_errors, rig * data.is_noise_a_floor)

    def misfit(self, predicted: Numbers) -> Misfit:
        data = self.data
        return Misfit(
            data.residual_norms(predicted),
            self.allowed,
            data.norms,
            predicted,
            data.is_noise_a_floor,
        )

    # The weights of a least-squares fit, which stay fixed while it runs.

    @cached_property
    def weights(self) -> Floats:
        """One over each wavenumber's error, scaled to give the empty picture the misfit 1.

        The error is δ; or if that is only a floor, a share of the data, as a rig's errors are.
        """
        data = self.data
        errors = (data.norms if data.is_noise_a_floor else data.deltas).clip(1e-100) * self.scales
        return 1 / errors / np.linalg.norm(data.norms / errors)

    def weighted(self, norms: Floats) -> float:
        """The misfit of residuals with these norms."""
        return float(np.linalg.norm(self.weights * norms))

    def weighted_variances(self, squares: Floats) -> Floats:
        """The variance of an entry under the `weights`, for residuals with these squared norms."""
        misfit = max(self.weighted(np.sqrt(squares)), MODEL_ERROR[2])
        return (misfit / self.weights) ** 2 / self.data.counts.sum()

    def scales_after(self, predicted: Numbers) -> Floats:
        """The `scales` after a fit: a wavenumber that fits worse than most has larger errors."""
        shares = self.data.residual_norms(predicted) / self.data.norms.clip(1e-100)
        ratios = np.maximum(shares / max(np.median(shares), MODEL_ERROR[2]), 1)
        return ratios if self.data.is_noise_a_floor else np.ones_like(ratios)

    # The likelihood. A squared residual counts as noise up to `noise`, and as an error beyond it.

    @cached_property
    def noise(self) -> Floats:
        """The largest squared residual that the independent noise may leave."""
        return (self.data.residual_per_noise * self.data.independent_noise) ** 2

    @cached_property
    def floor(self) -> Floats:
        """The squared errors of the model and of the data's file or simulation."""
        return np.square(self.model_errors + self.data.errors)

    @cached_property
    def _counts(self) -> Floats:
        return self.data.counts

    def variances(self, squares: Floats) -> Floats:
        """The variance of the error along any one signal: the inverse slope of `deviance`."""
        white = np.clip(squares, self.noise / 4, self.noise) / self._counts
        return white + (self.floor + (squares - self.noise).clip(0)) / self._freedom

    def white_variances(self, squares: Floats) -> Floats:
        """The `variances` if the whole residual were independent from entry to entry."""
        return np.maximum(squares, self.noise / 4 + self.floor) / self._counts

    def deviance(self, squares: Floats) -> float:
        """−2 log likelihood of the residuals with these squared norms, up to a constant."""
        least, edge = self.noise / 4, self.noise
        below = (np.minimum(squares, least) - least) / self.variances(least)
        white = self._counts * np.log(
            self.variances(squares.clip(least, edge)) / self.variances(edge)
        )
        error = self._freedom * np.log(self.variances(squares.clip(edge)) / self.variances(edge))
        return float(np.sum(below + white + error))

    def has_errors(self, squares: Floats) -> bool:
        """Whether errors count for more than the noise does."""
        return bool(np.sum(self.variances(squares) / self.variances(self.noise)) > 2 * len(squares))

    @cached_property
    def _freedom(self) -> Floats:
        return np.minimum(self._counts, self.rig_error_freedom)
