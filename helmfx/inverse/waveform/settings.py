"""The settings of waveform inversion."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class WaveformSettings:
    """One set of defaults serves all data; docs/accuracy.md measures them as a set."""

    # The lattice's nodes to the shortest wavelength, in 2D and in 3D. An echo needs four.
    nodes_per_wavelength: tuple[float, float] = (5.0, 4.0)
    min_nodes: tuple[int, int] = (60, 24)  # across the region

    # The frequencies of a descent lie within this factor of the highest before them.
    joining_ratio: float = 1.5
    max_joining: int = 8  # frequencies in one descent
    max_kept: int = 8  # earlier frequencies, whose last linear models stay in the cost
    max_steps: tuple[int, int] = (25, 5)  # in the first descent, and in each later one

    # A residual counts as an error up to this share of the data. The rest is yet to be fitted.
    max_error: float = 0.3
    # The penalty is this multiple of the number of values that the data determines.
    penalty_share: float = 1.3
    # Below this share of a typical slope, total variation is rounded off to a parabola.
    rounding: float = 0.07
    first_wavenumber: float = 0.25  # times κ: the first step leaves out what varies faster
    # The size of the absorption beside the real part's: at first, and at least and at most.
    loss_ratios: tuple[float, float, float] = (0.3, 0.01, 10.0)

    rounds: int = 2  # of a step, each with new weights for the data and for the penalty
    # Conjugate gradients end a round once an iteration adds less than this share of its gain.
    min_iteration_gain: float = 0.1
    max_iterations: int = 12
    # The preconditioner adds this share of a typical value to the spectrum of the data's Hessian,
    # since a strong object shows the waves finer detail than the probe's surroundings do.
    spectrum_floor: float = 0.1
    step_lengths: tuple[float, ...] = (1, 0.5, 0.2)  # tried in turn; each costs a solve
    max_change: float = 0.5  # of the index in one step, as a share of the largest index

    # A step needs no solve to confirm it if its second-order term is below this share of the
    # residual. It ends the descent if the residual is then within this multiple of the noise, or
    # if both the residual and the picture have changed by less than these shares.
    max_nonlinearity: float = 0.3
    max_misfit_per_noise: float = 1.2
    min_promised_gain: float = 0.15
    tolerance: float = 0.05
    # A descent also ends if a step removes less than this share of the misfit, unless the picture
    # is still so faint that it leaves more than `max_misfit` of the data.
    min_misfit_gain: float = 0.03
    max_misfit: float = 0.9

    # The waves count as delayed if this share of the pairs is over a quarter period off the
    # incident field. Only pairs count that keep this share of its size.
    min_delayed_share: float = 0.01
    min_transmission: float = 0.2
    # The first descent then restarts from a few of these uniform disks or balls.
    restart_delays: tuple[float, ...] = (0.3, 0.6, 0.9, 1.2, 1.5)  # in periods, with either sign
    restart_radius: float = 0.8  # as a share of the region's
    restarts: int = 3


DEFAULTS = WaveformSettings()
