"""The settings of waveform inversion."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class WaveformSettings:
    """One set of defaults serves all data; docs/waveform.md measures them as a set."""

    nodes_per_wavelength: float = 4.0  # of the lattice, at the highest frequency
    min_nodes: tuple[int, int] = (60, 24)  # across the region, in 2D and in 3D

    # The frequencies of a descent lie within this factor of the highest before them.
    joining_ratio: float = 1.5
    max_joining: int = 8  # frequencies in one descent
    max_kept: int = 8  # earlier frequencies, whose last linear models stay in the cost
    max_steps: tuple[int, int] = (25, 5)  # in the first descent, and in each later one

    # The penalty is this multiple of the number of values that the data determines.
    penalty_share: float = 1.3
    # Below this share of a typical slope, total variation is rounded off to a parabola.
    rounding: float = 0.07
    first_wavenumber: float = 0.25  # times κ: the first step leaves out what varies faster
    # The size of the absorption beside the real part's: at first, and at least and at most.
    loss_ratios: tuple[float, float, float] = (0.3, 0.01, 10.0)

    rounds: int = 2  # of a step, each with new weights for the data and for the penalty
    iterations: int = 4  # of conjugate gradients in a round
    step_lengths: tuple[float, ...] = (1, 0.5, 0.2)  # tried in turn; each costs a solve
    max_change: float = 0.5  # of the index in one step, as a share of the largest index

    # A step needs no solve to confirm it if its second-order term is below this share of the
    # residual. It ends the descent if the residual is then within this multiple of the noise, or
    # has fallen by less than this share.
    max_nonlinearity: float = 0.3
    max_misfit_per_noise: float = 1.2
    min_misfit_gain: float = 0.2


DEFAULTS = WaveformSettings()
