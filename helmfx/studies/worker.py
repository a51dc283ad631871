"""Do single runs of a study, and leave each one's files or the cause of its failure."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from helmfx.formats import PAGE, FileSet, write_data_files
from helmfx.forward import Cache
from helmfx.model import HelmfxError, HelmfxWarning, NumericalError
from helmfx.runtime import RootOnly, at_most_threads, from_root, held, is_shared, listening, on_root
from helmfx.studies.definition import Study
from helmfx.studies.folder import StudyFolder
from helmfx.studies.pairs import write_pair
from helmfx.workflows import Pair, Result, load_result, pair_of, reconstruct_with, run_with


@dataclass(frozen=True)
class Worker:
    """One team's part in a study. With `figures`, each run gets its pictures and its page too."""

    study: Study
    digests: Sequence[str]
    folder: StudyFolder
    cache: Cache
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
        team, digest = self.cache.comm, self.digests[run]
        with ExitStack() as claim:
            if not from_root(
                team, lambda: claim.enter_context(self.folder.claim(digest, wait=wait))
            ):
                return False
            if not from_root(team, lambda: self.folder.is_finished(digest)):
                outcome = self._attempt(run)
                on_root(team, lambda: self._record(digest, held(outcome)))
            on_root(team, lambda: self._illustrate(run))
        return True

    def _attempt(self, run: int) -> RootOnly[Result | Pair] | Exception:
        case, data, cache = self.study.case(run), self.study.data, self.cache
        try:
            # Threads change the rounding, so a run keeps to its team's cores even if more are free.
            with without_warnings(), listening(None), at_most_threads(cache.comm.size):
                if self.study.pairs:
                    return pair_of(cache, case, self.study.pairs)
                return (
                    run_with(cache, case) if data is None else reconstruct_with(cache, case, data)
                )
        except Exception as error:
            if cache.comm.size > 1 and not is_shared(error):  # the team may be out of step
                raise
            return error.with_traceback(None)

    def _record(self, digest: str, outcome: Result | Pair | Exception) -> None:
        if isinstance(outcome, Exception):
            cause = str(outcome) if isinstance(outcome, HelmfxError) else f"unexpected {outcome!r}"
            is_final = isinstance(outcome, NumericalError)
            self.folder.record_failure(digest, " ".join(cause.split()), final=is_final)
        else:
            with self.folder.saving(digest) as staging:
                if isinstance(outcome, Result):
                    write_data_files(outcome, staging)
                else:
                    write_pair(outcome, staging)

    def _illustrate(self, run: int) -> None:
        place = self.folder.run(self.digests[run])
        if self.figures and self.folder.has_result(self.digests[run]) and not self.is_done(run):
            from helmfx.report import write_run_report

            with FileSet(place / "figures.sha256", seal=PAGE).replacing() as staging:
                write_run_report(load_result(place), staging)


@contextmanager
def without_warnings() -> Iterator[None]:
    """A run's warnings go into its row, and are not shown a thousand times."""
    with warnings.catch_warnings(action="ignore", category=HelmfxWarning):
        yield
