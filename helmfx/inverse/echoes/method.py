"""The methods "migration" and "sparse"."""

from typing import TYPE_CHECKING

import numpy as np

from helmfx.forward import Readings
from helmfx.inverse.echoes.clutter import Clutter, clutter_of
from helmfx.inverse.echoes.flaws import Indication, covered, lines_in, points_in
from helmfx.inverse.echoes.scan import Scan
from helmfx.inverse.echoes.settings import EchoSettings
from helmfx.inverse.echoes.sparse import fitted_points, sparse_fit
from helmfx.inverse.estimate import StageEstimate
from helmfx.model import (
    HALF_SPACE,
    MIGRATION,
    SPARSE,
    Floats,
    InputError,
    Inversion,
    Numbers,
    Prior,
    Survey,
    has_antennas,
)
from helmfx.runtime import stage

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator

_DEFAULTS = EchoSettings()


def check_echo_case(case: Survey, losses: str | None) -> None:
    if not has_antennas(case):
        raise InputError(
            f'inversion.method = "{case.inversion.method}" pictures echoes between antennas, and a '
            'closed domain has none; use "auto"'
        )
    for key in (key for key in ("mesh", "refine") if getattr(case.inversion, key)):
        raise InputError(
            f"inversion.{key} does not go with a picture of echoes, which is linear and lies on a "
            "grid; remove it"
        )


def migration(
    forward: "ForwardOperator",
    data: Readings,
    prior: Prior | None,
    inversion: Inversion,
    settings: EchoSettings = _DEFAULTS,
) -> StageEstimate:
    """The adjoint of the linear model. Its flaws, as points, give the predicted data."""
    with stage(MIGRATION, "Migrating the echoes", inclusive=True):
        scan = Scan(forward, data, settings)
        picture = scan.migration
        return _estimate(forward, scan, picture, clutter_of(scan, picture)).given_by(MIGRATION)


def sparse(
    forward: "ForwardOperator",
    data: Readings,
    prior: Prior | None,
    inversion: Inversion,
    settings: EchoSettings = _DEFAULTS,
) -> StageEstimate:
    """The fewest points, with one unknown pulse, that explain the echoes."""
    with stage(SPARSE, "Migrating the echoes", inclusive=True):
        fit = sparse_fit(scan := Scan(forward, data, settings), inversion.weight or 1)
        estimate = _estimate(forward, scan, fit.picture(scan), fit.clutter, fit.predicted)
        return estimate.given_by(SPARSE)


def _estimate(
    forward: "ForwardOperator",
    scan: Scan,
    picture: Floats,
    clutter: Clutter,
    predicted: Numbers | None = None,
) -> StageEstimate:
    """A line is a wall if it is half as long as the array or the domain, and else a long flaw."""
    grid, walls = scan.grid, list[Indication]()
    flaws, has_skirts = points_in(scan, picture, clutter)
    if predicted is None and flaws:
        points = scan.reflectors(np.array([each.peak for each in flaws]))
        predicted = fitted_points(scan, points, np.full(len(flaws), 1e-12))[-1]
    assert forward.sources is not None
    lengths = np.ptp(forward.sources.vectors(picture.ndim)[:, 0]), grid.step * grid.shape[0]
    for line in lines_in(scan, picture, clutter):
        is_long = np.ptp(grid.centers(line.places)[:, 0]) > min(lengths) / 2
        (walls if is_long and forward.domain.exterior == HALF_SPACE else flaws).append(line)
    flaws.sort(key=lambda each: -picture.flat[each.peak])
    return StageEstimate(
        np.zeros(len(grid.of_pixels)),
        reflectivity=grid.on_pixels(picture / (picture[grid.is_inside].max() or 1)),
        found=covered(scan, flaws),
        components=[each.described(scan, picture) for each in flaws],
        predicted=np.zeros_like(scan.values) if predicted is None else scan.size * predicted,
        facts={"walls": [each.described(scan, picture) for each in walls]},
        details={
            "spot": (grid.step * scan.spot).tolist(),
            "step": grid.step,
            "echo_at_rim": has_skirts,
            "wavelength": scan.wavelength,
        },
    )
