"""A claim of the paper, and what the experiments say of it."""

from collections.abc import Sequence
from dataclasses import dataclass

from helmfx.model import Ints, Reconstruction

PRINTED, OURS = "positive", "shifted"
"""The objective as the paper prints it, and helmfx's default."""


@dataclass(frozen=True)
class Finding:
    """What was `measured`, and whether the claim `holds`; with which `objective`, if it matters."""

    measured: str
    holds: bool
    objective: str = ""


@dataclass(frozen=True)
class Claim:
    """A statement about one of the paper's figures, and the `test` that it is put to."""

    figure: int
    text: str
    test: str
    findings: Sequence[Finding]


def percent(level: float) -> str:
    """A noise level as the paper gives it."""
    return f"{100 * level:g} %".replace("e-0", "e-")


def counts_of(result: Reconstruction) -> Ints:
    """The count map, which every result of the paper's method has."""
    assert result.negative_counts is not None
    return result.negative_counts
