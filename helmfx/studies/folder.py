"""The folder of a study. Each run lies in `runs/`, under the digest of all that determines it."""

import json
import re
import shutil
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from helmfx.formats import (
    FORMAT_VERSION,
    PAGE,
    RESULT_FILE,
    SUMMARY,
    FileSet,
    acquire,
    check_version,
    claimed,
    open_lock,
    read_text,
    reserved,
    result_files,
)
from helmfx.model import InputError, naming, text
from helmfx.studies.digests import DIGEST_LENGTH
from helmfx.studies.pairs import PAIR, PAIRS
from helmfx.studies.sweep import Row, Sweep
from helmfx.studies.table import findings_of, findings_of_failure, findings_of_pair

TABLE, PLOT = "results.csv", "quality-{}.png"
_INDEX, _FAILURE = "study.json", "failure.json"
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


@dataclass(frozen=True)
class Index:
    """What `study.json` holds: the case's table, the sweep, and the digest of each run."""

    title: str
    case: dict[str, Any]
    sweep: Sweep
    digests: Sequence[str]


@dataclass(frozen=True)
class StudyFolder:
    path: Path

    @property
    def cache(self) -> Path:
        return self.path / "cache"

    def run(self, digest: str) -> Path:
        return self.path / "runs" / digest

    def claim(self, name: str, *, wait: bool = True) -> AbstractContextManager[bool]:
        return claimed(self.path / ".locks" / name, wait=wait)

    @contextmanager
    def _gate(self) -> Iterator[None]:
        """One process at a time reads or changes the files at the top."""
        with open_lock(self.path / ".locks" / "gate") as file:
            acquire(file)
            yield

    @contextmanager
    def occupied(self, index: Index) -> Iterator[None]:
        """Hold the folder for this study: its other shards may join, but no other study or run."""
        with (
            reserved(self.path, shared=True),
            open_lock(self.path / ".locks" / "running") as running,
        ):
            with self._gate():
                is_alone = acquire(running, wait=False)
                if not self._holds(index):
                    if not is_alone:
                        raise InputError(
                            f"another study is running in {self.path}; wait for it to end, or "
                            "give -o another folder"
                        )
                    self._start(index)
                acquire(running, shared=True)
            yield

    def _holds(self, index: Index) -> bool:
        try:
            stored = self.index()
        except InputError:
            return False
        return (stored.sweep.axes, stored.digests) == (index.sweep.axes, index.digests)

    def _start(self, index: Index) -> None:
        """Drop an earlier study's table and pictures. Its runs stay, in case they recur."""
        with self._outputs().replacing() as staging:
            _write_index(staging, index)

    def _outputs(self, seal: str = "") -> FileSet:
        earlier = [TABLE, PAGE, PAIRS, PLOT.format("*")]
        return FileSet(self.path / "study.sha256", seal=seal, optional=earlier)

    @contextmanager
    def publishing(self, index: Index) -> Iterator[Path]:
        """Yield a place for the table and the pictures, which then replace the earlier ones."""
        with self._gate(), self._outputs(seal=TABLE).replacing() as staging:
            _write_index(staging, index)
            yield staging

    def index(self) -> Index:
        content = read_text(self.path / _INDEX)
        with naming(str(self.path / _INDEX)):
            try:
                stored = _parsed(content)
                sweep, digests = Sweep.checked(stored["sweep"], stored["paired"]), stored["runs"]
                is_digest = re.compile(f"[0-9a-f]{{{DIGEST_LENGTH}}}").fullmatch
                if len(digests) != len(sweep) or not all(map(is_digest, digests)):
                    raise ValueError("its runs do not match its sweep")
                return Index(text("title", stored["title"]), dict(stored["case"]), sweep, digests)
            except InputError:
                raise
            except _DAMAGE as error:
                raise InputError("it is damaged; run the study again") from error

    def rows(self, index: Index) -> list[Row]:
        """A row for each run that has ended."""
        return [
            {"run": run + 1, **index.sweep[run], **findings, "folder": f"runs/{digest}"}
            for run, digest in enumerate(index.digests)
            if (findings := self._result(digest) or self._failure(digest)[0])
        ]

    def has_result(self, digest: str) -> bool:
        return self._result(digest) is not None

    def is_finished(self, digest: str) -> bool:
        """Whether the run has a result, or a failure that would only happen again."""
        return self.has_result(digest) or self._failure(digest)[1]

    def _result(self, digest: str) -> Row | None:
        if zipfile.is_zipfile(self.run(digest) / PAIR):
            return findings_of_pair()
        with suppress(*_DAMAGE):
            if (self.run(digest) / RESULT_FILE).exists():
                return findings_of(_read_json(self.run(digest) / SUMMARY))
        return None

    def _failure(self, digest: str) -> tuple[Row | None, bool]:
        with suppress(*_DAMAGE):
            failure = _read_json(self.run(digest) / _FAILURE)
            return findings_of_failure(failure["cause"]), failure["final"] is True
        return None, False

    def record_failure(self, digest: str, cause: str, *, final: bool) -> None:
        with self.saving(digest) as staging:
            _write_json(staging / _FAILURE, {"cause": cause, "final": final})

    def saving(self, digest: str) -> AbstractContextManager[Path]:
        """Yield a place for a run's files."""
        return result_files(self.run(digest)).replacing()

    def adopt(self, other: "StudyFolder", digests: Sequence[str]) -> None:
        """Copy those of the runs that `other` has finished and we have not."""
        for digest in digests:
            if not self.is_finished(digest) and other.is_finished(digest):
                with self.claim(digest), self.saving(digest) as staging:
                    for file in other.run(digest).iterdir():
                        if file.is_file():
                            shutil.copyfile(file, staging / file.name)


def _write_index(folder: Path, index: Index) -> None:
    facts = {
        "title": index.title,
        "case": index.case,
        "sweep": index.sweep.values,
        "paired": [axis for axis in index.sweep.axes if len(axis) > 1],
        "runs": index.digests,
    }
    _write_json(folder / _INDEX, facts)


def _write_json(path: Path, facts: dict[str, Any]) -> None:
    stamped = {"format_version": FORMAT_VERSION, **facts}
    path.write_text(json.dumps(stamped, indent=1, default=str) + "\n")


def _read_json(path: Path) -> Any:
    return _parsed(read_text(path))


def _parsed(content: str) -> Any:
    facts = json.loads(content)
    check_version(facts["format_version"])
    return facts
