"""One Gauss–Newton step for the cost misfit²/2 + λ TV(a), with the contrast a in a box."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from helmfx.inverse.components import typical_size
from helmfx.inverse.iterate import Iterate
from helmfx.inverse.total_variation.admm import Admm
from helmfx.inverse.total_variation.linear_model import LinearModel
from helmfx.inverse.total_variation.settings import VariationSettings
from helmfx.inverse.total_variation.system import inverse_of
from helmfx.inverse.total_variation.variation import Variation
from helmfx.model import Floats, Mesh, Numbers, ResonanceError

type Box = tuple[Numbers, Numbers]
"""The least and the greatest contrast of each pixel. It is complex if absorption is sought too.
Any bounds on the contrast of the density follow."""


class PenalisedSteps:
    """Takes one step after another. An earlier step's Hessian serves for as long as it is alike."""

    def __init__(self, pixels: Mesh, box: Box, settings: VariationSettings) -> None:
        self.settings, self._absorbs = settings, np.iscomplexobj(box[0])
        self._count, self._size = len(pixels.cells), len(box[0])
        self._box = self._flat(box[0]), self._flat(box[1])
        self._variation = Variation(pixels, len(self._box[0]) // self._count, settings.power)
        self.admm = Admm(self._variation, *self._box)
        self.may_keep_hessian = True  # until a step has failed with an earlier one
        self._hessian_model: LinearModel | None = None
        self._edge_factors: Floats | float = 1.0

    def take(self, current: Iterate, weight: float, iterations: int) -> tuple[Iterate, float]:
        """The picture after a step with λ = `weight`, and λ. From the empty picture, λ is lower."""
        model, earlier = LinearModel(current, is_real=not self._absorbs), self._hessian_model
        if not (self.may_keep_hessian and earlier and model.is_like(earlier)):
            self._use_hessian(model)
        if current.unknowns.any():
            scale = typical_size(current.unknowns)
        else:
            first, scale = self._first_guess(model)
            weight = min(weight, first)

        def cost(picture: Iterate) -> float:
            return model.cost(picture.predicted) + weight * self.penalty(picture.unknowns)

        to_beat, multipliers = cost(current), self.admm.multipliers
        while True:
            for trial in self._trials(current, model, (weight, scale, iterations)):
                if cost(trial) < to_beat:
                    return trial, weight
            if self._hessian_model is model:
                return current, weight
            self.may_keep_hessian, self.admm.multipliers = False, multipliers
            self._use_hessian(model)

    def _trials(
        self, current: Iterate, model: LinearModel, penalty: tuple[float, float, int]
    ) -> Iterator[Iterate]:
        """The linearised optimum; then, if the Hessian is new, a corrected and shorter steps."""
        evaluate = partial(Iterate.of, current.errors, current.instrument)
        is_own = self._hessian_model is model
        target = self._optimum(current.unknowns, model.gradient, *penalty)
        with suppress(ResonanceError):
            yield (whole := evaluate(target))
            if is_own:
                # Near a resonance the cost's valley is narrow and bent, and a good step ends part
                # way up its side. A second one with the same Jacobian leads back down.
                yield evaluate(
                    self._optimum(target, model.gradient_with(whole.predicted), *penalty)
                )
        for share in self.settings.step_lengths if is_own else ():
            with suppress(ResonanceError):
                yield evaluate((1 - share) * current.unknowns + share * target)

    def _optimum(
        self, start: Numbers, gradient: Numbers, weight: float, scale: float, iterations: int
    ) -> Numbers:
        weights = (weight, self._edge_factors)
        return self._joined(
            self.admm.solve(self._flat(start), self._flat(gradient), weights, scale, iterations)
        )

    def _use_hessian(self, model: LinearModel) -> None:
        model.prepare_hessian()
        self._hessian_model = model
        self.admm.use(partial(self._hessian, model))

    def _hessian(self, model: LinearModel, change: Floats) -> Floats:
        return self._flat(model.hessian(self._joined(change)))

    def _first_guess(self, model: LinearModel) -> tuple[float, float]:
        """A λ at which a smooth picture already beats the empty one, and that picture's size."""
        jumps, gradient = self._variation.jumps, self._flat(model.gradient)
        smooth = inverse_of(jumps.T @ jumps)(gradient)
        slope, picture = float(gradient @ smooth), self._joined(smooth)
        length = slope / float(smooth @ self._hessian(model, smooth))
        weight = slope / 2 / self.penalty(picture) / length ** (self.settings.power - 1)
        return weight, length * typical_size(picture)

    def penalty(self, contrast: Numbers) -> float:
        """TV(a), with any factors from `spare_edges`."""
        return float(np.sum(self._edge_factors * self._variation(self._flat(contrast))))

    def spare_edges(self, contrast: Numbers, edge: float) -> None:
        """From now on, charge less where this picture jumps: half as much for a jump of `edge`."""
        if self.settings.power == 1:  # a smooth picture has no edges
            self._edge_factors = edge / (edge + self._variation(self._flat(contrast)))

    def clipped(self, contrast: Numbers) -> Numbers:
        return self._joined(self._flat(contrast).clip(*self._box))

    def _flat(self, contrast: Numbers) -> Floats:
        """The real parts, followed by the index's imaginary ones if absorption is sought.

        A picture of the index alone gets no contrast of the density.
        """
        real = (
            np.pad(contrast.real, (0, self._size - len(contrast)))
            if len(contrast) < self._size
            else contrast.real
        )
        return np.append(real, contrast.imag[: self._count]) if self._absorbs else real

    def _joined(self, values: Floats) -> Numbers:
        real, imaginary = np.split(values, [self._size])
        return (
            real + 1j * np.pad(imaginary, (0, self._size - self._count)) if self._absorbs else real
        )
