"""Prepared data, with what methods need to know of its symmetry and its noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from helmfx.model import SIDES, Data, Floats, Ints, Numbers, read_only


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings(Data):
    """The `Data` between receivers and sources, where each entry has noise of its own.

    It `is_calibrated` if helmfx scaled it by the rig's own incident field. It `has_empty_data`
    unless it is a far field. `incident_errors` holds, for each wavenumber, the share by which a
    measured incident field differs from the model's across the region. An experiment whose data has
    more structure has a subclass.
    """

    is_symmetric: ClassVar[bool] = False
    """Whether each matrix was averaged with its transpose, as each sensor has both roles."""
    has_poles: ClassVar[bool] = False
    """Whether the data grows without bound as the medium nears a resonance."""
    drift_is_a_contrast: ClassVar[bool] = False
    """Whether a drift of the background gives the same data as a contrast on all pixels."""
    residual_per_noise: ClassVar[float] = 1.1
    """The residual that `independent_noise` may leave, as a multiple of it."""

    is_calibrated: bool = False
    has_empty_data: bool = True
    incident_errors: Floats | None = None

    def at(self, numbers: ArrayLike) -> Self:
        some, errors = super().at(numbers), self.incident_errors
        if errors is None:
            return some
        return replace(some, incident_errors=np.atleast_1d(errors[np.asarray(numbers)]))

    def frozen(self) -> Self:
        """A copy that no method can change, since its result is then judged by it."""
        arrays: dict[str, Any] = {
            k: read_only(v) for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, **arrays)

    @property
    def is_noise_a_floor(self) -> bool:
        """Whether δ is just what shows without a picture, so that the errors may be greater."""
        return self.floors is not None and "estimated" in self.delta_sources

    @property
    def independent_noise(self) -> Floats:
        """For each wavenumber, the part of δ that is independent from entry to entry."""
        return self.deltas if self.white_noise is None else self.white_noise

    @property
    def counts(self) -> Floats:
        """How many independent real numbers were measured at each wavenumber."""
        return self.measured.sum(axis=(1, 2), dtype=float) * (1 + np.iscomplexobj(self.values))

    @property
    def gain_numbers(self) -> Mapping[str, Ints]:
        """Which gain belongs to each row and then to each column, under their kinds' names."""
        rows, columns = map(np.arange, self.values.shape[1:])
        return dict(zip(SIDES, (rows, len(rows) + columns), strict=True))

    @property
    def detection_shares(self) -> tuple[float, float]:
        """The shares of δ that a signal must reach to be seen, and a change of it to be placed.

        Both are the largest singular value of independent noise.
        """
        share = sum(count**-0.5 for count in self.values.shape[1:])
        return share, share

    @property
    def magnification(self) -> Floats:
        """For each wavenumber, how many times a resonance magnifies the errors of a model."""
        return np.ones(len(self.values))

    def resolvent_weight(self, number: int, predicted: Numbers) -> Numbers | None:
        """For one wavenumber, a matrix that keeps the residual nearly linear where it has a pole.

        None if the plain residual serves. Otherwise `resolvent_norm` is the matching cost.
        """
        return None

    def resolvent_norm(self, number: int, predicted: Numbers) -> float:
        return float(np.linalg.norm(self.at(number).residual(predicted)))

    def as_real(self, entries: Numbers) -> Floats:
        """Entries like those of `values`, as real numbers along the last axis."""
        return np.ascontiguousarray(entries, self.values.dtype).view(float)

    def real_residuals(self, predicted: Numbers) -> list[Floats]:
        """The residuals of the measured entries at each wavenumber, as real numbers."""
        each = zip(self.values - predicted, self.measured, strict=True)
        return [self.as_real(residual[measured]) for residual, measured in each]

    def residual_norms(self, predicted: Numbers) -> Floats:
        """The Frobenius norm of the residual at each wavenumber."""
        return np.linalg.norm(self.residual(predicted), axis=(1, 2))

    def relative_misfit(self, predicted: Numbers) -> float:
        """The norm of the whole residual, as a share of the data's."""
        return float(np.linalg.norm(self.residual(predicted)) / (np.linalg.norm(self.norms) or 1))
