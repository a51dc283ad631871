"""Run a user's own method on every rank, and check what it returns."""

import inspect
import json
from collections.abc import Callable
from typing import Any

from helmfx.formats import method_name
from helmfx.forward.operator import ForwardOperator, pixel_values
from helmfx.model import Data, Estimate, Floats, InputError, Prior, prefixed
from helmfx.runtime import everywhere, stage


def call_method(
    method: Callable[..., Any], forward: ForwardOperator, data: Data, prior: Prior | None
) -> Estimate:
    """Its estimate on rank 0, for every rank. An error on any rank is raised on all. Collective."""
    name, count = f"inversion.method: {method_name(method)}", len(forward.pixels.cells)
    estimates = []

    def call() -> Any:
        _check_signature(name, method)
        return method(forward, data, prior)

    def contrast(returned: Any) -> Floats:
        estimate = returned if isinstance(returned, Estimate) else Estimate(returned)
        with prefixed(f"{name}: "):
            estimates.append(_checked(estimate, count))
        return estimates[0].contrast

    with stage("method", f"Running {method_name(method)}", inclusive=True):
        forward._lockstep.finish(call, contrast)
    return everywhere(forward.comm, estimates[0])


def _check_signature(name: str, method: Callable[..., Any]) -> None:
    try:
        inspect.signature(method).bind("forward", "data", "prior")
    except TypeError as error:
        raise InputError(
            f"{name} must take the three arguments (forward, data, prior) ({error}); give any "
            "others a default, or fix them with functools.partial"
        ) from None
    except ValueError:  # compiled functions may have no signature to read
        pass


def _checked(estimate: Estimate, pixels: int) -> Estimate:
    found, notes = estimate.found, estimate.notes
    if found is not None:
        found = pixel_values("its `found`", found, pixels) != 0
    try:
        details = json.dumps(dict(estimate.details), allow_nan=False, default=lambda x: x.tolist())
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"its `details` do not fit into summary.json ({error}); use names for keys, and finite "
            "numbers, text and lists for values"
        ) from None
    return Estimate(
        pixel_values("the contrast that it returns", estimate.contrast, pixels),
        found=found,
        details=json.loads(details),
        notes=[notes] if isinstance(notes, str) else list(map(str, notes)),
    )
