"""Deal runs out to teams of ranks with `mpi4py.futures`. The dealer's own team works too."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from helmfx.model import HelmfxError, InputError, whole
from helmfx.runtime import MPI, Comm, is_shared, next_order, together

_LONGEST_NAP = 0.02  # of the thread that talks to the other teams

type Work = Callable[[int], bool]
"""Does the run of that number, on all ranks of a team, and says how it went."""

type Report = Callable[[int, bool], None]

_lead: ContextVar[Work] = ContextVar("lead")


@dataclass(frozen=True)
class Teams:
    """All ranks, this rank's `team`, and the `leaders`: the first rank of each team."""

    comm: Comm
    team: Comm
    leaders: Comm

    def deal(self, runs: Iterable[int], work: Work, report: Report) -> None:
        """Have rank 0's `runs` done by the next free team, and reported to it. Collective.

        If `work` raises one of our errors, no more runs start, and all ranks raise it.
        """
        failure = None
        if self.team.rank == 0:
            try:
                self._lead(runs, work, report)
            except HelmfxError as error:
                failure = error
            next_order(self.team, None)
        else:
            while (run := next_order(self.team, None)) is not None:
                with suppress(HelmfxError):  # the leader has it too
                    work(run)
        with together(self.comm):
            if failure is not None:
                raise failure

    def _lead(self, runs: Iterable[int], work: Work, report: Report) -> None:
        def lead(run: int) -> bool:
            next_order(self.team, run)
            return work(run)

        if self.leaders.size == 1:
            for run in runs:
                report(run, lead(run))
            return
        from mpi4py.futures import MPICommExecutor

        token = _lead.set(lead)
        try:
            with MPICommExecutor(self.leaders, backoff=_LONGEST_NAP) as executor:
                if executor is not None:
                    _Dealer(executor, iter(runs), report).run(self.leaders.size - 1, lead)
        finally:
            _lead.reset(token)


def _lead_here(run: int) -> bool:
    """Only a number travels, so a case may hold functions that no message could."""
    return _lead.get()(run)


class _Dealer:
    """Keeps one run with each other team. The executor's thread hands out the next as one ends."""

    def __init__(self, executor: Any, runs: Iterator[int], report: Report) -> None:
        self._executor, self._runs, self._report = executor, runs, report
        self._lock = threading.RLock()
        self._idle_teams = threading.Semaphore(0)
        self._failure: BaseException | None = None

    def run(self, others: int, lead: Work) -> None:
        try:
            # Without this level of MPI, the executor's thread must be the only one to use it.
            own = self._take() if MPI.Query_thread() == MPI.THREAD_MULTIPLE else None
            for _ in range(others):
                self._hand_out()
            while own is not None:
                outcome = lead(own)
                with self._lock:
                    self._report(own, outcome)
                own = self._take()
            for _ in range(others):
                self._idle_teams.acquire()
        except BaseException as error:
            with self._lock:
                self._failure = error
        if self._failure is not None:
            raise self._failure

    def _take(self) -> int | None:
        with self._lock:
            return None if self._failure is not None else next(self._runs, None)

    def _hand_out(self) -> None:
        with self._lock:
            if (run := self._take()) is None:
                self._idle_teams.release()
            else:
                future = self._executor.submit(_lead_here, run)
                future.add_done_callback(lambda ended: self._collect(run, ended))

    def _collect(self, run: int, ended: Future[bool]) -> None:
        with self._lock:
            try:
                self._report(run, ended.result())
            except BaseException as error:
                self._failure = self._failure or error
        self._hand_out()


@contextmanager
def teams_of(comm: Comm, ranks_per_run: int) -> Iterator[Teams]:
    """Split the ranks into teams of neighbours. Collective."""
    size = whole(1)("--ranks-per-run", ranks_per_run)
    if comm.size % size:
        raise InputError(
            f"--ranks-per-run {size} does not divide the {comm.size} rank(s); "
            f"start a multiple of it, as with -n {size}"
        )
    team: Any = comm.Split(comm.rank // size)
    leaders: Any = comm.Split(0 if team.rank == 0 else MPI.UNDEFINED)
    is_in_step = True
    try:
        yield Teams(comm, team, leaders)
    except BaseException as error:
        is_in_step = comm.size == 1 or is_shared(error)
        raise
    finally:
        if is_in_step:  # freeing is collective
            team.Free()
            if leaders:
                leaders.Free()
