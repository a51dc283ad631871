"""The built-in methods by name. To add one, write its module and a line in `METHODS`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from helmfx.inverse.factorization import factorization
from helmfx.inverse.interface import Operator, StageEstimate
from helmfx.inverse.monotonicity.method import check_monotonicity_case, monotonicity
from helmfx.inverse.shapes.regions import auto, shapes
from helmfx.inverse.total_variation.method import total_variation
from helmfx.model import AUTO, MONOTONICITY, SHAPES_METHOD, TOTAL_VARIATION, Case, Data, Inversion


@dataclass(frozen=True)
class Method:
    """`find` is called like a user's method, with the case's `Inversion` as a further argument.

    `check` refuses a case that the method cannot serve, before any costly step.
    """

    find: Callable[[Operator, Data, Any, Inversion], StageEstimate]
    check: Callable[[Case], object] = lambda case: None


METHODS: Mapping[str, Method] = {
    MONOTONICITY: Method(monotonicity, check_monotonicity_case),
    TOTAL_VARIATION: Method(total_variation),
    SHAPES_METHOD: Method(shapes),
    AUTO: Method(auto),
    "factorization": Method(factorization),
}
