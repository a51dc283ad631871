"""The picture that a method starts from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from helmfx.model.arrays import Floats, Numbers
from helmfx.model.checks import file_path

_OF_A_RESULT = ("points", "cells", "contrast", "absorption", "conductivity")


@dataclass(frozen=True, eq=False)
class Start(ABC):
    """What a method finds in `inversion.start`: a picture with these `values` of the contrast."""

    values: Numbers

    @abstractmethod
    def contrast_at(self, points: Floats) -> Numbers:
        """q − q0 at the points, one a row, and 0 outside the picture. This is not collective.

        It is real unless the picture has losses. Those are for the case's lowest wavenumber.
        """


@dataclass(frozen=True, eq=False, repr=False)
class ResultArrays:
    """What a case keeps of a `Result` to start from: some `arrays` of its `result.npz`."""

    arrays: dict[str, Any]


def start_source(key: str, value: Any) -> Any:
    """A user's start, as a path or as `ResultArrays`."""
    if all(hasattr(value, name) for name in _OF_A_RESULT):
        arrays = {name: getattr(value, name) for name in _OF_A_RESULT}
        return ResultArrays({name: each for name, each in arrays.items() if each is not None})
    return value if isinstance(value, Start | ResultArrays) else file_path(key, value)
