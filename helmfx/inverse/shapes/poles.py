"""Lead a fit across a resonance of a closed domain, which no step of the descent can cross."""

from helmfx.inverse.shapes.descent import fitted
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.posterior import Fit


def past_pole(fit: Fit) -> Fit:
    """One wavenumber that fits far worse than the rest is on the wrong side of a resonance.

    So the others place the borders first.
    """
    ratio = fit.model.settings.min_pole_ratio
    is_off, model = fit.is_far_off & (fit.excess > fit.excess.max() / ratio), fit.model
    if is_off.sum() != 1 or len(is_off) == 1 or not model.data.has_poles:
        return fit
    if (placed := fitted(model.at(~is_off), fit.medium.borders)) is None:
        return fit
    again = fitted(model, _tuned(placed, model.at(is_off)).borders)
    return again if again and again.score < fit.score else fit


def _tuned(placed: Fit, resonant: Model) -> PiecewiseMedium:
    """The likeliest medium near a fit whose resonance is as strong as the `resonant` data's.

    That strength has a pole, but its inverse is nearly linear in the parameters.
    """
    data, medium, root = resonant.data, placed.medium, placed.covariance_root()
    size = data.norms[0]
    mode = data.as_real(data.values[0][data.measured[0]]) / size
    for _ in range(resonant.settings.pole_steps):
        if (fit := Fit.of(resonant, medium)) is None:
            return placed.medium
        lacking = fit.residuals[0] @ mode / size
        if abs(lacking) < resonant.settings.pole_tolerance:
            break
        slopes = fit.jacobians[0] @ mode @ root
        medium = fit.medium.moved(
            root @ slopes * size * lacking * (1 - lacking) / (slopes @ slopes)
        )
    return medium
