"""Say what the case leaves out, if the residual has its pattern."""

import numpy as np

from helmfx.inverse import Misfit, Operator, StageEstimate, causes_of
from helmfx.model import DRIFT, GAINS, Case, Data, has_empty_data, has_sensors, warn
from helmfx.runtime import stage

# Of the forward amplitude. An error of the calibration changes it by about its own size.
_LOST, _CLEARLY_LOST = 0.05, 0.3
_STILL_LEFT = 0.3  # of the data; what leaves more unexplained is not the main cause
# The error of one linear step has a faint part that looks like a drift, so a drift must explain
# this share of the whole squared residual.
_BEYOND_LINEARISATION = 0.2


def suggestions(
    forward: Operator, data: Data, case: Case, estimate: StageEstimate, misfit: Misfit
) -> list[str]:
    """A fault that has bent the picture is a warning. One within the allowed errors is a note."""
    _check_absorption(data, case, misfit)
    known, notes = case.inversion.estimate, []
    # What one linear step leaves of the data can look like gains.
    has_gains = has_sensors(case) and not estimate.is_linear
    possible = {GAINS: has_gains, DRIFT: has_empty_data(case)}
    names = [name for name in possible if possible[name] and name not in known]
    forward = estimate.instrument.forward if estimate.instrument else forward
    with stage("misfit"):
        causes = causes_of(forward, data, estimate.contrast, misfit.predicted, names)
    causes = [each for each in causes if misfit.relative * (1 - each.share) ** 0.5 < _STILL_LEFT]
    if estimate.is_linear:
        causes = [each for each in causes if each.whole_share > _BEYOND_LINEARISATION]
    for name, share, _, size in causes:
        what = f"gains that are off by about {100 * size:.2g} %"
        if name == DRIFT:
            what = f"a change of the background's index by about {100 * size:+.2g} %"
        listed = ", ".join(f'"{each}"' for each in (*known, *(cause.name for cause in causes)))
        message = (
            f"{what} would explain {100 * share:.0f} % of the squared residual; set "
            f"inversion.estimate = [{listed}]"
        )
        if misfit.fits and data._is_noise_a_floor:
            notes.append(message)
        else:
            warn(message)
    return notes


def _check_absorption(data: Data, case: Case, misfit: Misfit) -> None:
    if case.prior and case.prior.absorbing:
        return
    cure = "set prior.absorbing = true"
    if data.lost_power is not None:
        if data.lost_power > (_CLEARLY_LOST if misfit.fits else _LOST):
            warn(
                f"the scatterers give back less power than they take from the waves, by "
                f"{100 * data.lost_power:.0f} % of the forward amplitude, so they probably "
                f"absorb; {cure}"
            )
    elif np.iscomplexobj(data.values) and not misfit.fits:
        warn(f"the scatterers may absorb more or less than the background does; {cure}")
