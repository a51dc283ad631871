"""Run a user's own method on every rank, and check what it returns."""

import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from helmfx.formats import method_name
from helmfx.forward.operator import ForwardOperator, pixel_values
from helmfx.model import Data, Estimate, Floats, InputError, Prior, is_list, number, prefixed, wrong
from helmfx.runtime import everywhere, stage


def call_method(
    method: Callable[..., Any], forward: ForwardOperator, data: Data, prior: Prior | None
) -> Estimate:
    """Run a method on all ranks, and give each rank 0's estimate or any rank's error."""
    name, count = f"inversion.method: {method_name(method)}", len(forward.pixels.cells)
    public, estimates = Data(**{each.name: getattr(data, each.name) for each in fields(Data)}), []

    def call() -> Any:
        _check_signature(name, method)
        return method(forward, public, prior)

    def contrast(returned: Any) -> Floats:
        estimate = returned if isinstance(returned, Estimate) else Estimate(returned)
        with prefixed(f"{name}: "):
            estimates.append(_checked(estimate, count))
        return estimates[0].contrast

    with stage("method", f"Running {method_name(method)}", inclusive=True):
        forward._solves.lockstep.run_on_all(call, contrast)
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
    key, found = "the contrast that it returns", estimate.found
    contrast = pixel_values(key, estimate.contrast, pixels)
    number(f"each value of {key}", np.abs(contrast).max())  # else the misfit overflows
    if found is not None:
        found = pixel_values("its `found`", found, pixels) != 0
    if (density := estimate.density_contrast) is not None:
        density = pixel_values("its `density_contrast`", density, pixels)
    details, notes = _details(estimate.details), _notes(estimate.notes)
    return Estimate(contrast, found=found, details=details, notes=notes, density_contrast=density)


def _details(details: Any) -> dict[str, Any]:
    """The details as `summary.json` will hold them."""
    if not isinstance(details, Mapping):
        raise wrong("its `details`", details, 'a dictionary such as {"steps": 12}, or left out')
    try:
        return json.loads(json.dumps(dict(details), allow_nan=False, default=lambda x: x.tolist()))
    except (AttributeError, RecursionError, TypeError, ValueError) as error:
        raise InputError(
            f"its `details` do not fit into summary.json ({error}); use names for keys, and finite "
            "numbers, text and lists for values"
        ) from None


def _notes(notes: Any) -> list[str]:
    if isinstance(notes, str):
        return [notes]
    if not is_list(notes) or not all(isinstance(note, str) for note in notes):
        raise wrong("its `notes`", notes, 'a list of texts such as ["stopped early"], or left out')
    return list(map(str, notes))
