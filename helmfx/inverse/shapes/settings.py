"""The settings of the fits of borders. docs/shapes.md has the measurements behind them."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ShapeSettings:
    """One set of defaults serves all data. Gains and scores are in units of −2 log probability."""

    # The posterior.
    jump_deviation: float = 1.2
    """Of the logarithm of a jump over q0. So a jump is expected from a tenth to ten times q0."""
    model_margin: float = 3
    """Times the solver's error, since sharp borders are harder on its mesh than pixels are."""
    max_model_error: float = 0.02
    """No more than this share of the data is put down to the model, even near a resonance."""

    # One descent. Lower limits end fits that would still gain.
    max_steps: int = 30
    max_refusals: int = 7
    min_gain: float = 0.3
    """A descent ends when a step promises less. Each parameter is then within half a deviation."""
    min_rough_gain: float = 10
    """The same for a fit that is only a start."""
    patience: int = 5
    """So many steps must lower the score by `min_score_gain`."""
    first_trust_radius: float = 0.25
    """How far a first step may move a border, as a share of its radius."""
    max_score_lag: float = 20
    """A fit is given up once three times its promise leaves it this far behind its rival."""
    drift_tolerance: float = 5e-5
    """For the best fit. The data then has a relative error of a few times this."""

    # The search. These decide which starts are tried, while the score decides which are kept.
    max_borders: int = 12
    max_solves: int = 250
    """No further fit begins after these."""
    min_score_gain: float = 2
    """A fit stops within about this of its best score, so a smaller difference is a tie."""
    cuts: tuple[float, ...] = (0.5, 0.8)
    """The shares of a step in the picture at which to cut it. The second parts what blur has bridged."""
    min_part_share: float = 0.02
    """A part with less than this share of the picture's ∫|a| dx is left to the search."""
    places: int = 400
    """At which a further region is sought."""
    min_significance: float = 5
    """Of a further region, in standard deviations. Noise alone gives about 3.5 at the best place."""
    min_explained_share: float = 0.3
    """A further region that explains this share of the squared residual is tried too."""
    sure_significance: float = 6
    """A border whose strength has fewer standard deviations may be needless."""
    min_axis_ratio: float = 1.25
    """A border that is so elongated may hide two regions."""
    max_neck: float = 0.25
    """A distance across a curve over the shorter way round it, at which it is split. A circle has 2/π."""
    max_hole_contrast: float = 0.2
    """A region with less contrast than this share of its jump may be a hole."""
    max_residual_ratio: float = 5
    """A fit with more residual than this multiple of the noise is in a false minimum."""
    restart_sizes: tuple[float, ...] = (0.75, 1.3)
    """The sizes from which such a fit starts again. The jump then changes about twofold."""
    star_order: int = 6
    """A free border's terms up to this order start a star, which may gain or lose some."""
    arm_length: float = 0.2
    """Of a star's arms where the picture shows none, as a share of its radius."""
    max_halo_strength: float = 0.25
    """A halo or a core with less than this share of a border's strength may stand in for arms."""

    # The doubts.
    min_expected_overlap: float = 0.86
    """Chosen on the first 24 scenes of scripts/accuracy/scenes.py."""
    max_rival_deviance: float = 6
    """A fit so near the best one has at least a twentieth of its likelihood."""
    min_rival_overlap: float = 0.75
    """Such a rival with less overlap is another picture."""
