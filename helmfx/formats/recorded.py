"""The fields of an experiment in open space, in one form whatever file they came from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from helmfx.model import Floats, Survey

type Fields = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Recorded:
    """What was measured at the K wavenumbers of a case. Nothing is subtracted or calibrated.

    Attributes:
        case: The case, with the frequencies or wavenumbers and the counts that it left to the data.
        values: K × receivers × sources, for the time factor exp(−iωt); NaN where not measured.
        incident: The measured incident field in the same form, or None. With `data.allow_missing`,
            its gaps need not be those of `values`.
        is_total: Whether `values` are total fields, and not scattered ones.
        deltas: For each wavenumber, the δ that was stored with the data, or None.
        errors: For each wavenumber, the rounding or forward error of `values` over their norm.
    """

    case: Survey
    values: Fields
    incident: Fields | None
    is_total: bool
    deltas: tuple[float | None, ...]
    errors: Floats
