"""What passes between helmfx and a method: the prepared data in, an estimate out."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from helmfx.model.arrays import Floats, Mask, Numbers, matrix_norms


@dataclass(frozen=True, eq=False, kw_only=True)
class Data:
    """The measurements as a method gets them: checked, and in the order of the case.

    NumPy takes it for its `values`, so `forward(contrast) - data` is the residual.

    Attributes:
        values: The data, of shape (K, receivers, sources) for K wavenumbers, like the result of
            the `ForwardOperator`. In a closed domain it is the symmetric V^δ, which is a length,
            and complex only with absorption. In open space it is the complex scattered field.
            It is NaN where nothing was measured, or where something was left out.
        wavenumbers: The K wavenumbers, in the inverse unit of length.
        deltas: For each wavenumber, δ: the Frobenius norm of the noise, in the unit of `values`.
        delta_sources: For each wavenumber, how δ was chosen, as in `summary.json`.
        errors: For each wavenumber, the part of δ that is no noise, but the error of a simulation
            or the rounding in a file.
        is_only_noise: Whether nothing in the data stands out from the noise.
        floors: In open space, for each wavenumber, the norm of what no scatterer in the region
            could explain. None in a closed domain, or if there is too little data to tell.
        white_noise: In open space, for each wavenumber, the part of δ that is independent from
            entry to entry. The rest are errors of the rig. None in a closed domain.
        is_plausible: False if the data shows that the case is wrong, so that no picture is right.
        lost_power: In open space with a uniform, lossless background: the power that the waves
            lose beyond what is scattered, as a share of the forward amplitude. Otherwise None.
        reference: What was computed for the empty domain and subtracted, in the shape of `values`.
            None if that was measured, or if the data was given as a difference.
        left_out: The sensors and entries that were left out, as in `summary.json`.
    """

    values: Numbers
    wavenumbers: tuple[float, ...]
    deltas: Floats
    delta_sources: tuple[str, ...]
    errors: Floats
    is_only_noise: bool
    floors: Floats | None = None
    white_noise: Floats | None = None
    is_plausible: bool = True
    lost_power: float | None = None
    reference: Numbers | None = None
    left_out: Sequence[Mapping[str, Any]] = ()

    @property
    def norms(self) -> Floats:
        """The Frobenius norm of the data at each wavenumber."""
        return matrix_norms(self.values)

    @property
    def measured(self) -> Mask:
        """Which entries of `values` were measured."""
        return ~np.isnan(self.values)

    def residual(self, predicted: ArrayLike) -> Numbers:
        """The data less a prediction, and 0 where nothing was measured.

        Args:
            predicted: An array with the shape of `values`, such as the operator gives.
        """
        return np.where(self.measured, self.values - predicted, 0)

    def at(self, numbers: ArrayLike) -> Self:
        """The data at some of the wavenumbers.

        Args:
            numbers: Their places in `wavenumbers`, counted from 0.
        """
        places = np.atleast_1d(np.arange(len(self.values))[np.asarray(numbers)])
        return replace(
            self,
            values=self.values[places],
            wavenumbers=tuple(self.wavenumbers[place] for place in places),
            deltas=self.deltas[places],
            delta_sources=tuple(self.delta_sources[place] for place in places),
            errors=self.errors[places],
            floors=None if self.floors is None else self.floors[places],
            white_noise=None if self.white_noise is None else self.white_noise[places],
            reference=None if self.reference is None else self.reference[places],
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a method may return in place of a bare array, to say more than the contrast.

    Attributes:
        contrast: q − q0 on each of the M pixels. Its imaginary part is absorption.
        found: Which of the M pixels belong to a scatterer. By default, these are the pixels whose
            contrast exceeds half the least that the prior allows.
        details: Numbers, text and lists, which go into `summary.json` under "details".
        notes: Remarks for the reader of the report. They cast no doubt on the result.
        density_contrast: ρ − ρ0 on each pixel, divided by the domain's density, if it was sought.

    Example:
        >>> helmfx.Estimate(np.zeros(4), details={"iterations": 12}).details
        {'iterations': 12}
    """

    contrast: Numbers
    _: KW_ONLY
    found: Mask | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    density_contrast: Floats | None = None
