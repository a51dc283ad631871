"""Tell from the signs of V's eigenvalues whether the index lies above the background's or below."""

from collections.abc import Iterator

import numpy as np

from helmfx.model import Finding, Floats


def sign_findings(
    wavenumber: float, V: Floats, delta: float, contrast: float, d: int
) -> Iterator[Finding]:
    """A doubt if V has the other sign than the prior's `contrast`.

    Each resonance that the scatterers move across k turns one eigenvalue. There are at most
    d(q) − d(q0) of those, which is less than d.
    """
    values = np.sign(contrast) * np.linalg.eigvalsh(V)
    agreeing, opposed = np.sum(values > delta), np.sum(values < -delta)
    if opposed > agreeing and opposed >= d:
        expected, found = ("above", "below") if contrast > 0 else ("below", "above")
        yield Finding(
            "wrong-sign",
            f"at k = {wavenumber:g} the data has the wrong sign for the prior: it points to an "
            f"index {found} the background's, not {expected}; check that it is F(q) − F(q0), "
            "or change prior.index_min and index_max",
        )
