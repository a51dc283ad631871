"""A residual that stays nearly linear where V has a pole.

Near a resonance V(a) behaves like c/(a − a*), and linearising it leads away from data on the far
side of a*. The resolvent G = (V + iτ)⁻¹ has no pole. With R = V^δ − V(a),

    (V^δ + iτ)(G(a) − G^δ)(V^δ + iτ) = W R,  W = I + R G(a),

has the derivative −W S Wᵀ, and is R to first order. For real data we keep the real part of W. We
take for τ the domain's radius, which is the size of F(q) away from resonances. Where nothing was
measured, R is 0.
"""

import numpy as np

from helmfx.model import Numbers

# ‖W − I‖ from which W is used. Below it a plain step does as well, and lowers the true cost.
_NOTABLE = 0.2


def resolvent_weight(data: Numbers, predicted: Numbers, length: float) -> Numbers:
    """W for the data V^δ and the prediction V(a); the identity where it is close to that."""
    identity = np.eye(len(data))
    change = np.nan_to_num(data - predicted) @ np.linalg.inv(predicted + 1j * length * identity)
    change = change if np.iscomplexobj(data) else change.real
    return identity + change if np.linalg.norm(change, 2) > _NOTABLE else identity


def resolvent_norm(data: Numbers, predicted: Numbers, length: float) -> float:
    """‖W R‖_F with the complex W, which is finite at a pole and zero only where R is."""
    shift, data = 1j * length * np.eye(len(data)), np.where(np.isnan(data), predicted, data)
    return float(
        np.linalg.norm((data + shift) @ np.linalg.solve(predicted + shift, data - predicted))
    )
