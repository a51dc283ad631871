"""The settings of the pictures of echoes."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class EchoSettings:
    """One set of defaults serves all data. A spot is the migration of one point, within 6 dB."""

    # A picture is computed at points so many wavelengths apart, and at all cubes only where it
    # exceeds its median by `bright_level`, on at most the brightest `max_bright_share`.
    coarse_step: float = 0.45
    bright_level: float = 3
    max_bright_share: float = 0.08
    taper: float = 0.15  # of the band at each end, which else would give high sidelobes in depth

    # The clutter is a median over so many spots, across and in depth. What is even along half of
    # the first is a line, if it slopes by less than `max_tilt`.
    clutter_spots: tuple[int, int] = (12, 10)
    max_tilt: float = 0.2

    # In each round of the sparse fit, the penalty's weight is this share of the strongest echo. It
    # is never less than `clutter_weight` times the clutter.
    weights: tuple[float, ...] = (0.5, 0.2, 0.06, 0.03, 0.03)
    clutter_weight: float = 2.5
    # Where the migration has less than half its peak within so many spots, the weight is raised.
    flank_spots: float = 5
    max_points: int = 400  # that are fitted at a time
    proximal_steps: int = 1500
    dot_width: float = 0.33  # of a spot; each fitted point is drawn as a Gaussian of that width

    # A flaw exceeds the clutter by this factor, which noise alone does at one spot in 10¹⁰.
    min_height: float = 5
    min_share: float = 1e-3  # of the data's norm, which the model's own errors may reach
    min_coherence: float = 0.33  # between the pairs' echoes from a flaw
    # Within so many spots of the domain's rim, a flaw has this share of the data's norm. A fainter
    # peak there stands for an echo from outside, whose sidelobes are higher by the last factor.
    rim_spots: float = 1.2
    min_rim_share: float = 0.1
    skirt_factor: float = 4
    max_gap: float = 1.5  # in spots, between the points of one long flaw
    dynamic_range: float = 10 ** (-30 / 20)  # a flaw has at least this share of the strongest
    max_candidates: int = 200
