"""Ask of the data whether it can give a picture worth believing."""

from collections.abc import Sequence

import numpy as np

from helmfx.inverse._noise import estimate_noise
from helmfx.model._arrays import Floats
from helmfx.model._errors import warn
from helmfx.model._mesh import Mesh
from helmfx.model._sensitivities import Sensitivities
from helmfx.model._shapes import unit_ball_volume
from helmfx.workflows._data import Channel

_FEWEST_TO_ESTIMATE = 9  # patterns, below which a spectrum says little about the noise


def is_only_noise(channel: Channel) -> bool:
    """Whether no eigenvalue of V^δ stands out from the noise."""
    largest = np.linalg.norm(channel.V, 2)
    # A level is a share of the data itself, so it cannot tell: ask the spectrum too.
    if channel.delta_source == "noise.level" and len(channel.V) >= _FEWEST_TO_ESTIMATE:
        return bool(largest <= max(channel.delta, estimate_noise(channel.V)))
    return bool(largest <= channel.delta)


def check_sign(channel: Channel, contrast: float, limit: int) -> None:
    """Warn if V^δ has the other sign than the prior's contrast, beyond the d that theory allows."""
    values = np.sign(contrast) * np.linalg.eigvalsh(channel.V)
    right, wrong = np.sum(values > channel.delta), np.sum(values < -channel.delta)
    if wrong > right and (wrong > limit or right == 0):
        expected, found = ("above", "below") if contrast > 0 else ("below", "above")
        warn(
            f"at k = {channel.wavenumber:g} the data has the wrong sign for the prior: it points "
            f"to an index {found} the background's, not {expected}; check that it is F(q) − F(q0), "
            "or change prior.index_min and index_max"
        )


def detectable_radii(
    pixels: Mesh,
    channels: Sequence[Channel],
    sensitivities: Sequence[Sensitivities],
    contrast: float,
) -> Floats:
    """The radius r at which a small scatterer's signal, |α|·|B_r|·‖S_m‖_F/|P_m|, reaches δ.

    The wavenumber that sees a pixel best counts.
    """
    tiny = np.finfo(float).tiny
    shares = [
        max(channel.delta, tiny) / np.maximum(abs(contrast) * each.norms(), tiny)
        for channel, each in zip(channels, sensitivities, strict=True)
    ]
    volumes = np.min(shares, axis=0) * pixels.volumes()
    return (volumes / unit_ball_volume(pixels.dimension)) ** (1 / pixels.dimension)
