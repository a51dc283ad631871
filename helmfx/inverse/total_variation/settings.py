"""The settings of total variation. docs/total-variation.md has the measurements behind them."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class VariationSettings:
    """One set of defaults serves all data."""

    noise_share: float = 0.35
    """The penalty, as a share of the part of the cost that is independent noise."""
    error_share: float = 1.0
    """The same for the rest of the cost, which looks like signal and would turn into ripples."""
    min_weight_ratio: float = 0.4
    """λ falls by at most this factor a step. The picture then grows from its coarse features, and
    so avoids the false minima of a scatterer that delays the wave by half a period."""
    same_weight_ratio: float = 2 / 3
    """Two values of λ count as alike within this factor."""
    min_misfit_gain: float = 0.2
    """The share of the misfit that a λ below the rule's must remove, or it is undone."""
    max_misfit_per_noise: float = 3.0
    """A picture that has settled with more misfit than this multiple of the noise gets a lower λ."""
    joining_ratio: float = 1.3
    """Wavenumbers within this factor of the last that joined come in together."""
    max_steps: int = 30
    """For each set of wavenumbers; a cap on the time."""
    tolerances: tuple[float, float] = (0.1, 0.02)
    """The picture has settled when a step changes it by less than this share: on the way, and at last."""
    admm_iterations: tuple[int, int] = (25, 60)
    """For each step: on the way, and at last."""
    step_lengths: tuple[float, ...] = (0.5, 0.2, 0.05)
    """The shares of a step that are tried if it fails. They are few, since each costs a solve."""
    drift_tolerance: float = 1e-3
    """Each new drift costs three factorisations for each wavenumber."""
    min_level: float = 3e-3
    """A contrast that most pixels share is taken for a drift from this share of q0 on."""
    sharpening_steps: int = 3
    """TV(a) wears down the contrast and rounds the edges, which these last steps undo."""
    edge_share: float = 0.3
    """In those steps, a jump of this share of the picture's contrast costs half as much as a small one."""
    restart_delays: tuple[float, ...] = (0.5, 0.75, 1.0, 1.25)
    """In periods: how much the uniform balls from which a stuck descent restarts delay the wave."""
    restart_radius: float = 0.9
    """The radius of those balls, as a share of the domain's."""
    max_restart_index: float = 10
    """Times q0. Waves that need a ball of a higher index are too long to mislead the descent."""
    max_misfit: float = 0.9
    """A picture that leaves more than this is no false minimum: the data is described wrongly."""
    plateau_width: float = 1.15
    """A material holds the values within this factor of its level. That is about the ripple that
    laboratory data leaves in one material."""
    plateau_prominence: float = 2.0
    """A material fills so many times the volume of the bands beside it. A blurred edge fills all alike."""
    min_plateau_share: float = 0.02
    """Of ∫a² dx, for a material. Ripples in the background stay well below it."""


DEFAULTS = VariationSettings()
