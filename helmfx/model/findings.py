"""Findings: what speaks against a result, or what its reader should know."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from helmfx.model.errors import HelmfxWarning

NOTE, DOUBT = "note", "doubt"


@dataclass(frozen=True)
class Finding:
    """The `code` names its kind, and the `message` gives the evidence and the cure.

    A result is doubtful if any of its findings has the `severity` of a doubt. docs/verdict.md lists
    the codes.
    """

    code: str
    message: str
    severity: str = DOUBT


_records: ContextVar[tuple[list[Finding], ...]] = ContextVar("records", default=())
_shows_notes: ContextVar[bool] = ContextVar("shows_notes", default=True)


def report(finding: Finding) -> None:
    """Add a finding to every enclosing `recorded_findings`, and issue it once as a warning."""
    records = _records.get()
    is_new = not records or finding not in records[0]
    for findings in records:
        if finding not in findings:
            findings.append(finding)
    if is_new and (finding.severity == DOUBT or _shows_notes.get()):
        warnings.warn(finding.message, HelmfxWarning, stacklevel=3)


def warn(code: str, message: str) -> None:
    """Report a doubt."""
    report(Finding(code, message))


def notice(message: str) -> None:
    """Issue a `HelmfxWarning` that has no bearing on any result, such as one about the machine."""
    warnings.warn(message, HelmfxWarning, stacklevel=2)


@contextmanager
def recorded_findings(*, for_summary: bool = False) -> Iterator[list[Finding]]:
    """Collect the findings that are reported, whatever the user's warning filters say.

    Notes that are collected `for_summary` will be read there, so they are not issued as warnings.
    """
    findings: list[Finding] = []
    record = _records.set((*_records.get(), findings))
    showing = _shows_notes.set(_shows_notes.get() and not for_summary)
    try:
        yield findings
    finally:
        _shows_notes.reset(showing)
        _records.reset(record)


@contextmanager
def muted_findings() -> Iterator[None]:
    """Drop the findings of a step that has no bearing on the result, such as a trial."""
    token = _records.set(())
    try:
        with warnings.catch_warnings(action="ignore", category=HelmfxWarning):
            yield
    finally:
        _records.reset(token)
