"""The built-in methods by name. To add one, write its module and a line in `METHODS`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from helmfx.inverse.auto import auto
from helmfx.inverse.estimate import StageEstimate
from helmfx.inverse.factorization import factorization
from helmfx.inverse.monotonicity.method import check_monotonicity_case, monotonicity
from helmfx.inverse.shapes.method import shapes
from helmfx.inverse.total_variation.method import total_variation
from helmfx.model import AUTO, MONOTONICITY, SHAPES_METHOD, TOTAL_VARIATION, Survey


@dataclass(frozen=True)
class Method:
    """`find` is called like a user's method, with the case's `Inversion` as a further argument.

    `check` refuses a case that the method cannot serve, before any costly step. It is also told why
    the index may be complex, if it may. A method `fits_instrument` if it can estimate gains and
    drift, and `solves_program` if it solves the paper's semidefinite program where it can.
    """

    find: Callable[..., StageEstimate]
    check: Callable[[Survey, str | None], object] = lambda case, losses: None
    fits_instrument: bool = False
    solves_program: bool = False


METHODS: Mapping[str, Method] = {
    MONOTONICITY: Method(monotonicity, check_monotonicity_case, solves_program=True),
    TOTAL_VARIATION: Method(total_variation, fits_instrument=True, solves_program=True),
    SHAPES_METHOD: Method(shapes, fits_instrument=True, solves_program=True),
    AUTO: Method(auto, fits_instrument=True, solves_program=True),
    "factorization": Method(factorization),
}
