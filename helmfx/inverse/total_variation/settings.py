"""The settings of total variation."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class VariationSettings:
    """One set of defaults serves all data; docs/accuracy.md measures them as a set."""

    power: int = 1  # of |∇a| in the penalty: 1 keeps edges, and 2 gives a smooth picture
    # The penalty is these shares of the cost: of its part that is independent noise, and of the
    # rest, which looks like signal and would turn into ripples. With 0.25 or 0.5 for the first, the
    # overlaps of simulated scenes change by at most 0.02.
    noise_share: float = 0.35
    error_share: float = 1.0
    # λ falls by at most this factor a step. The picture then grows from its coarse features, and so
    # avoids the false minima of a scatterer that delays the wave by half a period.
    min_weight_ratio: float = 0.4
    same_weight_ratio: float = 2 / 3  # two values of λ count as alike within this factor
    max_misfit_per_noise: float = 3.0  # a picture that settles above this gets a lower λ
    min_misfit_gain: float = 0.2  # the share of the misfit that this must remove, or it is undone

    joining_ratio: float = 1.3  # wavenumbers within this factor of the last one join together
    max_steps: int = 30  # for each set of wavenumbers
    # The relative change below which a picture has settled, and ADMM's iterations for each step.
    # The first value holds while wavenumbers are still to join, and the second once all have.
    tolerances: tuple[float, float] = (0.1, 0.02)
    admm_iterations: tuple[int, int] = (25, 60)
    step_lengths: tuple[float, ...] = (0.5, 0.2, 0.05)  # tried if a step fails; each costs a solve
    drift_tolerance: float = 1e-3  # each new drift costs three factorisations for each wavenumber
    min_level: float = 3e-3  # a contrast of this share of q0 on most pixels is taken for a drift

    # TV(a) wears down the contrast and rounds the edges. So in these last steps, a jump of
    # `edge_share` of the picture's contrast costs half as much for its size as a small jump.
    sharpening_steps: int = 3
    edge_share: float = 0.3

    # A stuck descent restarts from uniform balls that delay the wave by so many periods.
    restart_delays: tuple[float, ...] = (0.5, 0.75, 1.0, 1.25)
    restart_radius: float = 0.9  # the balls' radius, as a share of the domain's
    max_restart_index: float = 10  # times q0; waves that need more are too long to mislead
    max_restart_misfit: float = 10  # a ball with so much more data than was measured is no start
    max_misfit: float = 0.9  # a picture that leaves more is no false minimum, but has wrong data

    # A material holds the values within this factor of its level, which is about the ripple that
    # laboratory data leaves. It fills `plateau_prominence` times the volume of the bands beside it,
    # where a blurred edge fills all alike, and has a share of ∫a² dx that ripples never reach.
    plateau_width: float = 1.15
    plateau_prominence: float = 2.0
    min_plateau_share: float = 0.02


DEFAULTS = VariationSettings()
