"""The settings of the fits of borders. docs/shapes.md has the measurements behind them."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ShapeSettings:
    """One set of defaults serves all data. Gains and scores are in units of −2 log probability."""

    # The posterior.
    # Of the logarithm of a jump over q0. So a jump is expected from a tenth to ten times q0.
    jump_deviation: float = 1.2
    # Times the solver's error, since sharp borders are harder on its mesh than pixels are.
    model_margin: float = 3
    # No more than this share of the data is put down to the model, even near a resonance.
    max_model_error: float = 0.02

    # One descent. Lower limits end fits that would still gain.
    max_steps: int = 30
    max_refusals: int = 7
    # A descent ends when a step promises less. Each parameter is then within half a deviation.
    min_gain: float = 0.3
    min_rough_gain: float = 10  # the same for a fit that is only a start
    patience: int = 5  # so many steps must lower the score by `min_score_gain`
    # How far a first step may move a border, as a share of its radius.
    first_trust_radius: float = 0.25
    # A fit is given up once three times its promise leaves it this far behind its rival.
    max_score_lag: float = 20
    # For the best fit. The data then has a relative error of a few times this.
    drift_tolerance: float = 5e-5

    # The search. These decide which starts are tried, while the score decides which are kept.
    max_borders: int = 12
    max_solves: int = 250  # no further fit begins after these
    # A fit stops within about this of its best score, so a smaller difference is a tie.
    min_score_gain: float = 2
    # The shares of a step in the picture at which to cut it. The second parts what blur has
    # bridged.
    cuts: tuple[float, ...] = (0.5, 0.8)
    # A part with less than this share of the picture's ∫|a| dx is left to the search.
    min_part_share: float = 0.02
    places: int = 400  # at which a further region is sought
    # Of a further region, in standard deviations. Noise alone gives about 3.5 at the best place.
    min_significance: float = 5
    # A further region that explains this share of the squared residual is tried too.
    min_explained_share: float = 0.3
    # A border whose strength has fewer standard deviations may be needless.
    sure_significance: float = 6
    min_axis_ratio: float = 1.25  # A border that is so elongated may hide two regions
    # A distance across a curve over the shorter way round it, at which it is split. A circle has
    # 2/π.
    max_neck: float = 0.25
    # A region with less contrast than this share of its jump may be a hole.
    max_hole_contrast: float = 0.2
    # A fit with more residual than this multiple of the noise is in a false minimum.
    max_residual_ratio: float = 5
    # The sizes from which such a fit starts again. The jump then changes about twofold.
    restart_sizes: tuple[float, ...] = (0.75, 1.3)
    # A free border's terms up to this order start a star, which may gain or lose some.
    star_order: int = 6
    # Of a star's arms where the picture shows none, as a share of its radius.
    arm_length: float = 0.2
    # A halo or a core with less than this share of a border's strength may stand in for arms.
    max_halo_strength: float = 0.25

    # The doubts.
    # Chosen on the first 24 scenes of scripts/accuracy/scenes.py.
    min_expected_overlap: float = 0.86
    # A fit so near the best one has at least a twentieth of its likelihood.
    max_rival_deviance: float = 6
    min_rival_overlap: float = 0.75  # such a rival with less overlap is another picture
