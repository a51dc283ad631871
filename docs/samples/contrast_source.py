"""Contrast-source inversion (van den Berg and Kleinman, 1997), as a method for helmfx.

It minimises ‖f − G_S w‖²/‖f‖² + ‖χu0 − w + χG_D w‖²/‖χu0‖², summed over the wavenumbers, for the
data f. It alternates a conjugate gradient step in the sources w with the best contrast χ.
"""

import numpy as np


def contrast_source(forward, data, prior, steps=256):
    volumes = forward.pixels.volumes()[:, None]
    waves = [
        Wave(forward, k, f, volumes) for k, f in zip(data.wavenumbers, data.values, strict=True)
    ]
    for _ in range(steps):
        products = sum(np.sum(wave.w * wave.u.conj(), axis=1) for wave in waves)
        contrast = products / sum(np.sum(abs(wave.u) ** 2, axis=1) for wave in waves)
        if not (prior and prior.absorbing):
            contrast = contrast.real
        if prior:  # the prior's range, and the background
            ends = np.array([prior.index_min, prior.index_max]) - forward.background
            contrast = contrast - contrast.real + contrast.real.clip(min(*ends, 0), max(*ends, 0))
        for wave in waves:
            wave.step(contrast[:, None])
    return contrast


class Wave:
    """The contrast sources w and the total fields u at one wavenumber, one source a column."""

    def __init__(self, forward, k, measured, volumes):
        self.u0, (self.GS, self.GD) = forward.incident(k), forward.green(k)
        self.known, self.f, self.volumes = ~np.isnan(measured), np.nan_to_num(measured), volumes
        back = self.GS.conj().T @ self.f / volumes  # the data, propagated back
        self.w = back * self.dot(back, back) / np.linalg.norm(self.known * (self.GS @ back)) ** 2
        self.u = self.u0 + self.GD @ self.w
        self.gradient = self.direction = None

    def dot(self, a, b):
        return np.vdot(a, self.volumes * b).real

    def step(self, contrast):
        lit = contrast * self.u0
        of_data, of_state = np.linalg.norm(self.f) ** -2, 1 / self.dot(lit, lit)
        misfit, error = self.f - self.known * (self.GS @ self.w), contrast * self.u - self.w
        state = self.GD.H @ (contrast.conj() * self.volumes * error) - self.volumes * error
        gradient = (of_state * state - of_data * self.GS.conj().T @ misfit) / self.volumes
        direction = -gradient
        if self.gradient is not None:  # Polak and Ribière's rule
            turn = self.dot(gradient, gradient - self.gradient) / self.dot(
                self.gradient, self.gradient
            )
            direction = direction + turn * self.direction
        field, read = self.GD @ direction, self.known * (self.GS @ direction)
        change = contrast * field - direction
        curvature = of_data * np.linalg.norm(read) ** 2 + of_state * self.dot(change, change)
        length = -self.dot(gradient, direction) / curvature
        self.w, self.u = self.w + length * direction, self.u + length * field
        self.gradient, self.direction = gradient, direction
