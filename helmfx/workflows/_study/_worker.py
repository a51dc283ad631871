"""Do single runs of a study, and leave each one's files or the cause of its failure."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from helmfx.files._atomic import staged
from helmfx.files._result import write_data_files
from helmfx.files._study._definition import Study
from helmfx.files._study._folder import PAGE, StudyFolder
from helmfx.model._errors import HelmfxError, HelmfxWarning, NumericalError
from helmfx.runtime._cores import THREADS, thread_limit
from helmfx.runtime._ranks import from_root, on_root
from helmfx.runtime._stages import listening
from helmfx.workflows._bench import Store
from helmfx.workflows._reconstruct import reconstruct_with, run_with
from helmfx.workflows._result import Result, load_result


@dataclass(frozen=True)
class Worker:
    """One team's part in a study. With `figures`, each run gets its pictures and its page too."""

    study: Study
    digests: Sequence[str]
    folder: StudyFolder
    store: Store
    figures: bool

    def is_done(self, run: int) -> bool:
        digest = self.digests[run]
        if self.figures and self.folder.has_result(digest):
            return (self.folder.run(digest) / PAGE).exists()
        return self.folder.is_finished(digest)

    def work(self, run: int, *, wait: bool) -> bool:
        """See that a run is done. False if another process is at it and we do not `wait`.

        Collective over the team.
        """
        team, digest = self.store.comm, self.digests[run]
        with ExitStack() as claim:
            if not from_root(
                team, lambda: claim.enter_context(self.folder.claim(digest, wait=wait))
            ):
                return False
            if not from_root(team, lambda: self.folder.is_finished(digest)):
                outcome = self._attempt(run)
                on_root(team, lambda: self._record(digest, outcome))
            on_root(team, lambda: self._illustrate(run))
        return True

    def _attempt(self, run: int) -> Result | Exception:
        case, data, store = self.study.case(run), self.study.data, self.store
        try:
            with without_warnings(), listening(None), _threads(store.comm.size):
                return (
                    run_with(store, case) if data is None else reconstruct_with(store, case, data)
                )
        except Exception as error:
            # Our own errors reach all ranks of a team. Another may have left them out of step.
            if store.comm.size > 1 and not isinstance(error, HelmfxError):
                raise
            return error.with_traceback(None)

    def _record(self, digest: str, outcome: Result | Exception) -> None:
        if isinstance(outcome, Exception):
            cause = str(outcome) if isinstance(outcome, HelmfxError) else f"unexpected {outcome!r}"
            is_final = isinstance(outcome, NumericalError)
            self.folder.record_failure(digest, " ".join(cause.split()), final=is_final)
        else:
            with self.folder.saving(digest) as staging:
                write_data_files(outcome, staging)

    def _illustrate(self, run: int) -> None:
        place = self.folder.run(self.digests[run])
        if self.figures and self.folder.has_result(self.digests[run]) and not self.is_done(run):
            from helmfx.report._run_page import write_run_report

            with staged(place, seal=PAGE) as staging:
                write_run_report(load_result(place), staging)


@contextmanager
def without_warnings() -> Iterator[None]:
    """A run's warnings go into its row, and are not shown a thousand times."""
    with warnings.catch_warnings(action="ignore", category=HelmfxWarning):
        yield


@contextmanager
def _threads(count: int) -> Iterator[None]:
    """Hold a run to its team's cores even if more are free, since threads change the rounding."""
    before = os.environ.get(THREADS)
    os.environ[THREADS] = str(min(count, thread_limit()))
    try:
        yield
    finally:
        del os.environ[THREADS]
        if before is not None:
            os.environ[THREADS] = before
