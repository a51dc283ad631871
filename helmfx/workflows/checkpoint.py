"""Keep a run's steps and its best picture on disk, so that a stop of any kind loses little.

They are written as the run goes. A signal handler could not do it: Python runs none inside MUMPS
or MPI, and a launcher kills all ranks once one has ended.
"""

import hashlib
import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from helmfx._version import __version__
from helmfx.formats import Unfinished, case_table, staged_file
from helmfx.forward import Experiment
from helmfx.inverse import Entry, Journal, Sketch, describe_components, found_pixels
from helmfx.meshing import Scene
from helmfx.model import (
    UNFINISHED,
    Case,
    Data,
    Floats,
    InputError,
    Measurements,
    Mesh,
    Numbers,
    Reconstruction,
    Start,
    least_contrast,
    notice,
    quantities_of,
    reference_wavenumber,
)
from helmfx.runtime import report_progress
from helmfx.workflows.drawing import drawing

_MAX_DATA_CHANGE = 1e-7  # data that is simulated on other ranks differs by less
_MAX_MISFIT_RATIO = 1.1  # a later picture is sharper, so it may fit so much worse than the best


@dataclass
class _Chore:
    """Work that is done at most so often that it takes a fortieth of the time."""

    due: float = 0.0

    def offer(self, work: Callable[[], object]) -> None:
        if (start := time.monotonic()) >= self.due:
            work()
            self.due = start + 40 * (time.monotonic() - start)


@dataclass(eq=False)
class Checkpoint(Journal):
    """A journal on disk, for rank 0. The case's scatterers and their `truth` serve only to draw."""

    files: Unfinished
    case: Case
    data: Data
    pixels: Mesh
    experiment: Experiment
    truth: Scene
    start: Start | None = None
    _count: int = 0
    _is_replaying: bool = True
    _has_failed: bool = False
    _best: Sketch | None = None
    _values: _Chore = field(default_factory=_Chore)
    _figure: _Chore = field(default_factory=lambda: _Chore(time.monotonic() + 10))

    def recall(self, kind: str) -> Entry | None:
        entry = self.files.step(self._count) if self._is_replaying else None
        if entry is None or not self._is_ours(entry, kind):
            self._is_replaying = False
            return None
        self._count += 1
        report_progress(f"Going on from {self.files.folder}: passing over step {self._count}")
        return entry

    def record(self, kind: str, entry: Entry) -> None:
        marks = {"run": self._mark(kind), "fingerprint": self._fingerprint}
        self._write(lambda: self.files.add_step(self._count, {**entry, **marks}))
        if self._count == 0 and not self._has_failed:
            report_progress(f"Saving to {self.files.folder}; after a stop, run the command again")
        self._count += 1

    def show(self, sketch: Sketch) -> None:
        best = self._best or sketch
        is_comparable = sketch.wavenumbers == best.wavenumbers
        is_as_good = is_comparable and sketch.misfit <= _MAX_MISFIT_RATIO * best.misfit
        if is_as_good or sketch.wavenumbers > best.wavenumbers:
            self._best = best if is_comparable and best.misfit < sketch.misfit else sketch
            if not self._is_replaying:
                self._write(lambda: self._values.offer(lambda: self._save_values(sketch)))
                self._write(lambda: self._figure.offer(lambda: self._save_figure(sketch)))

    def _write(self, work: Callable[[], object]) -> None:
        try:
            if not self._has_failed:
                work()
        except InputError as error:
            self._has_failed = True
            notice(f"a stop would lose the work from here on: {error}")

    def _is_ours(self, entry: Entry, kind: str) -> bool:
        with suppress(KeyError, ValueError, TypeError):
            misses = np.abs(entry["fingerprint"] - self._fingerprint)
            is_alike = np.all(
                misses <= _MAX_DATA_CHANGE * np.abs(self._fingerprint).max(axis=1)[:, None]
            )
            return bool(is_alike) and np.array_equal(entry["run"], self._mark(kind))
        return False

    def _mark(self, kind: str) -> Any:
        text = f"{self._settings} {kind}"
        return np.frombuffer(hashlib.sha256(text.encode()).digest(), np.uint8)

    @cached_property
    def _settings(self) -> str:
        return json.dumps([__version__, case_table(self.case)])

    @cached_property
    def _drawing(self) -> dict[str, Any]:
        return drawing(self.experiment, self.truth)

    @cached_property
    def _fingerprint(self) -> Floats:
        """A few random sums of the data, its noise, the pixels and any start."""
        values = np.nan_to_num(self.data.values)
        parts = [np.append(values.real, values.imag), self.data.deltas, self.pixels.points.ravel()]
        if self.start is not None:
            first = self.start.contrast_at(self.pixels.centroids())
            parts.append(np.append(first.real, first.imag))
        random = np.random.default_rng(0)
        return np.array([random.normal(size=(4, len(part))) @ part for part in parts])

    def _status(self, sketch: Sketch) -> dict[str, Any]:
        return {
            "status": UNFINISHED,
            "stage": sketch.stage,
            "misfit": sketch.misfit,
            "wavenumbers_used": sketch.wavenumbers,
        }

    def _save_values(self, sketch: Sketch) -> None:
        self.files.write_picture(self.pixels, sketch.contrast(), self._status(sketch))

    def _save_figure(self, sketch: Sketch) -> None:
        from helmfx.report import contrast_figure, save_figure

        contrast: Numbers = sketch.contrast()
        found = found_pixels(contrast, least_contrast(self.case, self.pixels, contrast))
        q0 = self.experiment.structure.at(self.pixels.centroids(), reference_wavenumber(self.case))
        picture = Reconstruction(
            points=self.pixels.points,
            cells=self.pixels.cells,
            contrast=contrast.real,
            absorption=contrast.imag,
            **quantities_of(self.case, q0 + contrast),
            detectable_radius=np.zeros(len(found)),
            found=found,
            blind=np.zeros_like(found),
            **self._drawing,
            summary=self._status(sketch)
            | {"components": describe_components(self.pixels, contrast, found)},
            case=self.case,
            measurements=Measurements(self.data.values),
        )
        with staged_file(self.files.figure) as path:
            save_figure(contrast_figure(picture), path)
