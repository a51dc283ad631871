"""An array as a data file holds it, and the real square matrices that it stands for."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.text import ContentError
from helmfx.model import Floats

# Chosen some thousand times above the rounding of doubles.
_NEGLIGIBLE = 1e-12  # an imaginary part this small, relative to the whole, is rounding


@dataclass(frozen=True, eq=False)
class Stored:
    """`rounding` bounds the Frobenius norm of the error made in printing the values.

    MATLAB stacks matrices along the last axis, and others along the first.
    """

    name: str
    values: NDArray
    rounding: float | None = None
    from_matlab: bool = False

    @property
    def shape(self) -> str:
        return "×".join(map(str, self.values.shape)) or "a single number"

    @property
    def is_matrix(self) -> bool:
        """Whether it is a square matrix of numbers, or a stack of them."""
        shape = self.values.shape
        is_square = len(shape) in (2, 3) and (shape[0] == shape[1] or shape[-2] == shape[-1])
        return is_square and self.values.size > 0 and self.values.dtype.kind in "iufc"

    def matrices(self) -> Floats:
        """The values as a real, finite N×N or K×N×N array."""
        if self.values.dtype.kind not in "iufc":
            raise ContentError(f"'{self.name}' does not hold numbers; save the matrix as numbers")
        if not self.is_matrix:
            raise ContentError(
                f"'{self.name}' is {self.shape}, not square; the data is N×N for N patterns"
            )
        values = self.values.astype(complex if self.values.dtype.kind == "c" else float)
        # Norms square the entries, and doubles end at 1.8e308.
        if not (is_usable := np.abs(values) < 1e150).all():
            place = np.argwhere(~is_usable)[0]
            raise ContentError(
                f"entry ({', '.join(map(str, place + 1))}) of '{self.name}', counting from 1, is "
                f"{values[tuple(place)]}; every entry needs a finite value of ordinary size"
            )
        imaginary, whole = np.linalg.norm(values.imag), np.linalg.norm(values)
        if imaginary > _NEGLIGIBLE * whole:
            raise ContentError(
                f"'{self.name}' is complex (the imaginary part is {imaginary / whole:.2g} of its "
                "norm), but real indices and patterns give real data; use real patterns, or save "
                "the real part if the rest is noise"
            )
        return np.ascontiguousarray(self._stacked_first(values.real))

    def rounding_error(self) -> float | None:
        """Half a unit in the last place of each entry, as a Frobenius norm; the most in a stack."""
        if self.values.dtype.kind not in "fc" or np.finfo(self.values.dtype).bits >= 64:
            return self.rounding
        units = np.spacing(np.abs(self.matrices()).astype(np.finfo(self.values.dtype).dtype))
        return float(np.linalg.norm(units.astype(float) / 2, axis=(-2, -1)).max())

    def _stacked_first(self, values: Floats) -> Floats:
        if values.ndim == 2:
            return values
        readings = [values, np.moveaxis(values, 2, 0)][:: -1 if self.from_matlab else 1]
        usual, *other = [stack for stack in readings if stack.shape[1] == stack.shape[2]]
        # An N×N×N array can be read both ways, but measurements are nearly symmetric.
        # The factor 2 is a chosen margin, so that noise alone does not overturn the usual axis.
        return other[0] if other and asymmetry(other[0]) < asymmetry(usual) / 2 else usual


def asymmetry(values: Floats) -> float:
    """‖V − Vᵀ‖_F / (2‖V‖_F), the share of V that is not symmetric."""
    norm = np.linalg.norm(values)
    return float(np.linalg.norm(values - values.swapaxes(-1, -2)) / (2 * norm)) if norm else 0.0
