"""The built-in methods by name. To add one, write its module and a line in `METHODS`."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial

from helmfx.inverse.auto import auto
from helmfx.inverse.echoes.method import check_echo_case, migration, sparse
from helmfx.inverse.estimate import StageEstimate
from helmfx.inverse.factorization import factorization
from helmfx.inverse.monotonicity.method import check_monotonicity_case, monotonicity
from helmfx.inverse.shapes.method import picture_of, shapes
from helmfx.inverse.waveform.method import check_waveform_case, waveform
from helmfx.model import (
    AUTO,
    MIGRATION,
    MONOTONICITY,
    SHAPES_METHOD,
    SPARSE,
    STEERING_KEYS,
    TOTAL_VARIATION,
    WAVEFORM,
    Survey,
)


@dataclass(frozen=True)
class Method:
    """`find` is called like a user's method, with the case's `Inversion` as a further argument.

    `check` refuses a case that the method cannot serve, before any costly step. It is also told why
    the index may be complex, if it may. A method `fits_instrument` if it can estimate gains and
    drift, and `solves_program` if it solves the paper's semidefinite program where it can.
    `steering` lists those of the `STEERING_KEYS` of the `Inversion` that it honours; the others are
    refused. It finds any start in `inversion.start`, as a `Start`. `finds` lists those of the
    prior's "density" and "obstacles" that it can look for.
    """

    find: Callable[..., StageEstimate]
    check: Callable[[Survey, str | None], object] = lambda case, losses: None
    fits_instrument: bool = False
    solves_program: bool = False
    steering: Collection[str] = ()
    finds: Collection[str] = ()


_on_variation = partial(Method, fits_instrument=True, solves_program=True, steering=STEERING_KEYS)
METHODS: Mapping[str, Method] = {
    MONOTONICITY: Method(
        monotonicity, check_monotonicity_case, solves_program=True, finds=["obstacles"]
    ),
    TOTAL_VARIATION: _on_variation(picture_of, finds=["density"]),
    SHAPES_METHOD: _on_variation(shapes, finds=["density", "obstacles"]),
    AUTO: _on_variation(auto, finds=["density", "obstacles"]),
    WAVEFORM: Method(waveform, check_waveform_case, fits_instrument=True, steering=STEERING_KEYS),
    "factorization": Method(factorization, steering=["max_seconds"]),
    MIGRATION: Method(migration, check_echo_case),
    SPARSE: Method(sparse, check_echo_case, steering=["weight", "max_seconds"]),
}
