"""Starts for a star whose arms the pixels do not show.

The data feels that arms spread the contrast outwards long before it feels how many they are. That
is of second order in their length, so steps from a round border add a halo or a core instead.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np

from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.posterior import Fit
from helmfx.inverse.shapes.roughness import Orders


def armed(fit: Fit) -> Iterator[list[Border]]:
    """The borders, with a star in place of one that has a halo or a core."""
    medium, settings = fit.medium, fit.model.settings
    for (first, main), (second, slight) in permutations(enumerate(medium.borders), 2):
        is_near = np.linalg.norm(main.centroid - slight.centroid) < main.thickness
        if not is_near or abs(slight.strength) >= settings.max_halo_strength * abs(main.strength):
            continue
        star = main.as_star(Orders.up_to(settings.star_order))
        others = medium.without(first, second)
        if star and (hinting := Fit.of(fit.model, PiecewiseMedium.of([star, slight, *others]))):
            for each in _with_long_arms(hinting):
                yield [replace(each, strength=main.strength + slight.strength), *others]


def _with_long_arms(fit: Fit) -> Iterator[Border]:
    """A fit's first border with each number of arms, the likeliest first, turned to suit."""
    star, (step, root) = fit.medium.borders[0], fit.unhindered()
    settings = fit.model.settings
    degrees, terms = star.sphere.degrees, star.shape + step[: len(star.shape)]
    deviations = np.linalg.norm(root[: len(terms)], axis=1)

    def significance(order: int) -> float:
        return float(np.linalg.norm(terms[degrees == order] / deviations[degrees == order]))

    for order in sorted(range(3, settings.star_order + 1), key=significance, reverse=True):
        arms = terms * (degrees == order)
        length = settings.arm_length * star.shape[2]
        shape = star.shape * (degrees == 0) + length * arms / np.linalg.norm(arms)
        yield replace(star, shape=shape, roughness=Orders(frozenset({order})))
