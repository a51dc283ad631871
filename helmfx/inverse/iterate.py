"""A picture on the pixels, with the data that the full model gives for it."""

from dataclasses import dataclass
from typing import Self

from helmfx.inverse.error_model import ErrorModel
from helmfx.inverse.instrument import Instrument, InstrumentSlopes
from helmfx.model import Floats, Numbers


def by_channel(instrument: Instrument, unknowns: Numbers) -> tuple[Numbers, Floats | None]:
    """The contrast of the index, and any of the density."""
    count = len(instrument.forward.pixels.cells)
    return unknowns[:count], unknowns[count:].real if len(unknowns) > count else None


@dataclass(frozen=True, eq=False)
class Iterate:
    """The pixels' contrast as `unknowns`, its `raw` data, and what the `instrument` makes of that.

    If the density is sought, its contrast follows that of the index. The `misfit` has the weights
    of the `errors`. This is a `State` of the driver.
    """

    errors: ErrorModel
    unknowns: Numbers
    raw: Numbers
    instrument: Instrument
    predicted: Numbers
    misfit: float

    @classmethod
    def of(
        cls,
        errors: ErrorModel,
        instrument: Instrument,
        contrast: Numbers,
        raw: Numbers | None = None,
    ) -> Self:
        """One solve, unless its `raw` data is known. The instrument is fitted to the contrast."""
        data = errors.data
        if raw is None:
            index, density = by_channel(instrument, contrast)
            raw = instrument.forward(
                index, data.wavenumbers, drift=instrument.solved_drift, density_contrast=density
            )
        instrument = instrument.fitted(data, raw, *[errors.weighted_variances] * 3)
        predicted = instrument.read(data, raw)
        misfit = errors.weighted(data.residual_norms(predicted))
        return cls(errors, contrast, raw, instrument, predicted, misfit)

    def picture(self) -> Numbers:
        return by_channel(self.instrument, self.unknowns)[0]

    @property
    def is_explained(self) -> bool:
        """Whether the errors may account for the misfit."""
        return self.misfit <= self.errors.weighted(self.errors.allowed)

    def instrument_slopes(self) -> InstrumentSlopes | None:
        """None if the instrument has no unknowns."""
        if not len(self.instrument.values):
            return None
        data = self.errors.data
        variances = self.errors.weighted_variances(data.residual_norms(self.predicted) ** 2)
        return self.instrument.linearised(data, self.raw, variances)
