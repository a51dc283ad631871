"""The data of a closed domain: symmetric matrices, with a pole at each resonance.

Near a resonance V(a) behaves like c/(a − a*), and linearising it leads away from data on the far
side of a*. The resolvent G = (V + iτ)⁻¹ has no pole. With R = V^δ − V(a),

    (V^δ + iτ)(G(a) − G^δ)(V^δ + iτ) = W R,  W = I + R G(a),

has the derivative −W S Wᵀ, and is R to first order. For real data we keep the real part of W. We
take for τ the domain's radius, which is the size of F(q) away from resonances. Where nothing was
measured, R is 0.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from helmfx.forward.experiments.readings import Readings
from helmfx.model import Floats, Ints, Numbers

# ‖W − I‖ from which W is used. Below it a plain step does as well, and lowers the true cost.
_LEAST_WEIGHT = 0.2


@dataclass(frozen=True, eq=False, kw_only=True)
class SymmetricReadings(Readings):
    """Symmetric data of a closed domain, which is as large as a ball of the radius `length`."""

    is_symmetric: ClassVar[bool] = True
    has_poles: ClassVar[bool] = True
    drift_is_a_contrast: ClassVar[bool] = True
    residual_per_noise: ClassVar[float] = 0.85  # symmetrising leaves 0.72 of the noise

    length: float = 1.0

    @property
    def counts(self) -> Floats:
        diagonals = np.trace(self.measured, axis1=1, axis2=2) * (1 + np.iscomplexobj(self.values))
        return (super().counts + diagonals) / 2

    @property
    def gain_numbers(self) -> Mapping[str, Ints]:
        return {"sensors": np.arange(self.values.shape[1])}

    @property
    def detection_shares(self) -> tuple[float, float]:
        """The noise itself, and its largest eigenvalue."""
        return 1, (2 / self.values.shape[1]) ** 0.5

    @property
    def magnification(self) -> Floats:
        """V exceeds the domain's radius only near a resonance, which magnifies errors as much."""
        return np.maximum(self.norms / self.length, 1)

    def resolvent_weight(self, number: int, predicted: Numbers) -> Numbers | None:
        """W = I + R G(a) for one wavenumber, or None if it is nearly the identity."""
        data, identity = self.values[number], np.eye(len(predicted))
        resolvent = np.linalg.inv(predicted + 1j * self.length * identity)
        change = np.nan_to_num(data - predicted) @ resolvent
        change = change if np.iscomplexobj(data) else change.real
        return identity + change if np.linalg.norm(change, 2) > _LEAST_WEIGHT else None

    def resolvent_norm(self, number: int, predicted: Numbers) -> float:
        """‖W R‖_F with the complex W, which is finite at a pole and zero only where R is."""
        shift = 1j * self.length * np.eye(len(predicted))
        data = np.where(self.measured[number], self.values[number], predicted)
        weighted = (data + shift) @ np.linalg.solve(predicted + shift, data - predicted)
        return float(np.linalg.norm(weighted))
