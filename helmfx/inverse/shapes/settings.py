"""The settings of the fits of borders."""

from dataclasses import dataclass, field

from helmfx.inverse.shapes.currents import CurrentSettings


@dataclass(frozen=True, kw_only=True)
class ShapeSettings:
    """One set of defaults serves all data; docs/accuracy.md measures them as a set.

    A score is −2 times the logarithm of a fit's evidence, and a gain is a fall in the score.
    """

    # The standard deviation of log(|jump| / q0), so that a jump of 0.1 to 10 times q0 is expected.
    jump_deviation: float = 1.2
    # Sharp borders have this many times the solver's error for pixels: 3e-4 against 1e-4 in 2D.
    model_margin: float = 3
    max_model_error: float = 0.02  # the share of the data that the model's error may account for

    max_steps: int = 30  # of one descent
    max_refusals: int = 7  # the steps of one descent that may fail
    # A descent ends when a step promises a lower gain. Each parameter then lies within half a
    # standard deviation of its best value.
    min_gain: float = 0.3
    min_rough_gain: float = 10  # in its place, while wavenumbers are still to join
    # A descent stops within about this gain of its best score, so a smaller difference is a tie.
    min_score_gain: float = 2
    patience: int = 5  # a descent ends if so many steps together gain less than `min_score_gain`
    first_trust_radius: float = 0.25  # how far a first step may move a border, over its radius
    # A descent is given up if three times its promised gain leaves it this far behind the best fit.
    max_score_lag: float = 20
    drift_tolerance: float = 5e-5  # the best fit's data then has a few times this relative error

    # A mesh that follows the borders needs a gap between them. In units of the smaller radius,
    # steps keep the first, and the second is the least that is solved for.
    wanted_gap: float = 0.02
    min_gap: float = 0.004
    parting_steps: int = 12  # a start's borders shrink by 3 % so many times, until they are apart

    # These settings decide which starts the search tries. The score decides which fit it keeps.
    max_picture_misfit: float = 0.9  # a picture that leaves more of the data starts no border
    max_borders: int = 12
    max_solves: int = 250  # no further fit begins after so many solves
    # The picture is cut at these shares of each step in its contrast. The higher cut separates
    # regions that blur has joined.
    cuts: tuple[float, ...] = (0.5, 0.8)
    min_part_share: float = 0.02  # a part with less of the picture's ∫|a| dx starts no border
    places: int = 400  # the number of points at which a further region is sought
    # A further region is tried if it has so many standard deviations, where noise alone gives about
    # 3.5 at the best place; or if it explains `min_explained_share` of the squared residual.
    min_significance: float = 5
    min_explained_share: float = 0.3
    sure_significance: float = 6  # a border with fewer standard deviations is tried for removal
    max_jump_ratio: float = 2  # neighbours whose jumps lie within this factor are tried as one
    min_axis_ratio: float = 1.25  # a border that is more elongated is tried as two
    # A curve is tried as two where the distance across it is below this share of the shorter way
    # round it. A circle has 2/π.
    max_neck: float = 0.25
    max_hole_contrast: float = 0.2  # a region with less than this share of its jump may be a hole
    # A fit with more than so many times the noise as its residual is in a false minimum. It starts
    # again with its borders scaled by `restart_sizes`, which changes each jump about twofold.
    max_residual_ratio: float = 5
    restart_sizes: tuple[float, ...] = (0.75, 1.3)
    # A wavenumber that fits so many times worse than any other is on the wrong side of a resonance.
    # Newton's method then tunes the fit to within `pole_tolerance` of that data, mostly in 3 steps.
    min_pole_ratio: float = 10
    pole_tolerance: float = 0.02
    pole_steps: int = 5
    star_order: int = 6  # a free border's Fourier terms up to this order start a star
    max_corners: int = 10  # of a polygon, which is tried in place of a curve that is not round
    max_roundness: float = 0.02  # a round curve's radius varies by less than this share

    # Where there may be obstacles, the currents give the starts. They are cut at these shares of
    # their typical size: the lowest cut gives the scatterers' hulls, and the highest their walls.
    currents: CurrentSettings = field(default_factory=CurrentSettings)
    current_cuts: tuple[float, ...] = (0.05, 0.3, 0.6, 0.8)
    min_current_share: float = 0.08  # a part with less of the currents starts no border
    min_start_change: float = 0.15  # two starts count as one if less of their volume differs
    max_wall_share: float = 0.6  # a part that fills less of its hull also starts as a bent plate
    max_current_starts: int = 2  # so many of those are fitted roughly, beside the hulls
    # A small ball of some kind is tried if it explains this share of the squared residual, or has
    # `min_significance`. Its radius is at most the second share of the domain's.
    min_seed_share: float = 0.1
    max_seed_radius: float = 0.25
    max_rough_solves: int = 100  # for the search from such balls
    max_rough_steps: int = 15
    trial_jumps: tuple[float, ...] = (2.0, 0.5, -0.5)  # times q0, for a start that is no obstacle

    # Other physics beats a fit if it lowers the deviance by the first value, plus the second for
    # each wavenumber. Where a rig's errors prevail, that is to halve the squared residual.
    min_rival_gain: float = 10
    min_rival_gain_each: float = 12
    max_rival_share: float = 0.15  # of the squared residual, if it does not fit the data either
    max_rival_solves: int = 60  # in place of `max_solves`

    # A rough border gains about this share of its volume, in 2D and 3D, if its corners are rounded.
    corner_shares: tuple[float, float] = (0.04, 0.1)
    max_volume_loss: float = 0.9  # a volume's interval reaches down by at most this share
    # A note says that size and index are inseparable if the jump is open by more than this share.
    max_index_spread: float = 0.2
    # The result is doubtful if a material's interval reaches further to each side, as a share of
    # its jump. Then it is off by more than a fifth in one of four cases.
    max_openness: float = 0.35
    # The data contradicts the prior if it asks for an index so many standard deviations outside it.
    # Noise alone goes so far one way once in 30,000 times.
    min_strain_significance: float = 4

    # A result is doubtful if the overlap that it can expect with the truth is lower. The value was
    # chosen on the first 24 scenes of scripts/accuracy/scenes.py, and is measured on 100 others.
    min_expected_overlap: float = 0.86
    # It is also doubtful if a fit with more regions has at least a twentieth of its likelihood,
    # which is this deviance, and overlaps it by less than `min_rival_overlap`.
    max_rival_deviance: float = 6
    min_rival_overlap: float = 0.75
