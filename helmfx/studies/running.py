"""Run a parameter study."""

import importlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from helmfx.formats import PathLike, check_not_input, check_writable, inputs_of
from helmfx.forward import gathered
from helmfx.model import (
    Case,
    InputError,
    Measurements,
    is_list,
    listed,
    naming,
    notice,
    positive,
    recorded_findings,
    whole,
    wrong,
)
from helmfx.runtime import (
    Comm,
    Listener,
    communicator,
    from_root,
    listening,
    on_root,
    report_progress,
    reporting_to,
    together,
)
from helmfx.studies.countdown import Countdown
from helmfx.studies.definition import Study, read_study, study_of
from helmfx.studies.folder import TABLE, Index, StudyFolder
from helmfx.studies.method_digest import method_digest
from helmfx.studies.plan import Fingerprints, objects_of, plan_runs
from helmfx.studies.result import StudyResult, publish
from helmfx.studies.shared_cache import SharedCache
from helmfx.studies.sweep import FAILED
from helmfx.studies.teams import Teams, teams_of
from helmfx.studies.worker import Worker, without_warnings


def study(
    source: Case | PathLike,
    output: PathLike,
    *,
    sweep: Mapping[str, Any] | None = None,
    paired: bool | Sequence[str] | Sequence[Sequence[str]] = False,
    overrides: Mapping[str, Any] | None = None,
    data: Measurements | None = None,
    pairs: float | None = None,
    ranks_per_run: int = 1,
    shard: tuple[int, int] | None = None,
    merge: Sequence[PathLike] = (),
    figures: bool = False,
    allow_geo: bool = False,
    progress: Listener | None = None,
    comm: Comm | None = None,
) -> StudyResult:
    """Run every combination of a sweep that the folder `output` lacks. Collective.

    Args:
        source: A study file; or, with `sweep`, a `Case`, a case file or a shipped example's name.
        output: The study's folder.
        sweep: A list of values for each dotted key, as in `{"noise.level": [0.01, 0.1]}`.
            Those of "inversion.method" may be your own functions.
        paired: The keys that move together: True for all, a list of keys, or several lists.
        overrides: Dotted keys with one value for all runs.
        data: Measurements to reconstruct from in every run, in place of simulated ones.
        pairs: The spacing of a grid. The runs then reconstruct nothing, and `pairs.npz` gets
            their simulated data with their true pictures on that grid, for training.
        ranks_per_run: How many ranks solve each run together.
        shard: (I, N) does only the I-th of N parts, counted from 1.
        merge: Folders of other shards, whose finished runs are copied first.
        figures: Whether each run gets its pictures and its `report.html` too.
        allow_geo: Lets `.geo` files run.
        progress: Gets each line of progress on rank 0, as `print` would.
        comm: The ranks that take part; by default, all.

    Returns:
        The `StudyResult`, on every rank.
    """
    comm = communicator(comm)
    if isinstance(source, Case):
        source = gathered(source)  # now, since a run has only some of a DOLFINx object's ranks
    with together(comm):
        definition = _defined(source, sweep, paired, overrides or {}, allow_geo)
        if data is not None:
            given = data if isinstance(data, Measurements) else Measurements(data)
            definition = replace(definition, data=given)
        if pairs is not None:
            definition = replace(definition, pairs=positive("pairs", pairs))
        if definition.pairs and (figures or definition.data):
            with naming(definition.source):
                raise InputError(
                    "pairs makes a study that only simulates; remove it, or else "
                    + ("data" if definition.data else "--figures")
                )
    folder, part = StudyFolder(Path(output)), _part(shard)
    others = [StudyFolder(Path(each)) for each in (merge if is_list(merge) else [merge])]  # type: ignore[arg-type]
    with (
        reporting_to(progress, comm.rank),
        teams_of(comm, ranks_per_run) as teams,
    ):
        result = _conduct(teams, definition, folder, part, others, figures)
    if failed := [row for row in result.rows if row["status"] == FAILED]:
        notice(
            f"{len(failed)} of {result.runs} runs failed; "
            f"run {failed[0]['run']}: {failed[0]['cause']}"
        )
    return result


def _defined(
    source: Any, sweep: Any, paired: Any, overrides: Mapping[str, Any], allow_geo: bool
) -> Study:
    if sweep is not None:
        return study_of(source, sweep, paired, overrides, allow_geo=allow_geo)
    if isinstance(source, Case) or paired:
        raise InputError('sweep is missing; give one such as sweep={"noise.level": [0.01, 0.1]}')
    return read_study(Path(source), overrides, allow_geo=allow_geo)


def _part(shard: Any) -> tuple[int, int]:
    number, count = listed(whole(-(10**9)), 2)("shard", shard or (1, 1))
    if not 1 <= number <= count:
        raise wrong("--shard", f"{number}/{count}", "I/N, with I counted from 1 to N")
    return number, count


def _conduct(
    teams: Teams,
    study: Study,
    folder: StudyFolder,
    shard: tuple[int, int],
    others: Sequence[StudyFolder],
    figures: bool,
) -> StudyResult:
    comm = teams.comm
    on_root(comm, lambda: check_writable(folder.path, is_folder=True))
    report_progress(f"Checking {len(study.sweep)} runs")
    # On all ranks, since it may import a user's module that makes collective calls as it loads.
    with recorded_findings(), together(comm):  # a recorded warning is given only once
        methods = [method_digest(method) for method in study.methods.values()]
    with without_warnings(), listening(None):
        plan = from_root(comm, lambda: plan_runs(study, folder, methods))
    index = Index(study.title, study.table, study.sweep, plan.digests)
    cache = SharedCache(teams.team, folder, Fingerprints(objects_of(study), plan.fingerprints))
    worker = Worker(study, plan.digests, folder, cache, figures)
    number, count = shard

    with ExitStack() as occupation:

        def begin() -> list[int]:
            _check_alike(others, index)
            check_not_input(folder.path / TABLE, inputs_of(study.case(0)))
            occupation.enter_context(folder.occupied(index))
            for other in others:
                folder.adopt(other, plan.digests)
            own = [run for run in plan.order if run % count == number - 1]
            left = [run for run in own if not worker.is_done(run)]
            report_progress(f"{len(left)} runs to do, {len(own) - len(left)} done before")
            return left

        _work_through(teams, worker, on_root(comm, begin) or [])
        report_progress("Writing the table and the report")
        return from_root(comm, lambda: publish(folder, index))


def _check_alike(others: Sequence[StudyFolder], index: Index) -> None:
    for other in others:
        if set(other.index().digests).isdisjoint(index.digests):
            raise InputError(
                f"--merge {other.path}: it has no run of this study; check that the study, its "
                "case, its meshes and the version of helmfx are the same"
            )


def _work_through(teams: Teams, worker: Worker, runs: list[int]) -> None:
    """Do rank 0's runs. Those that another process is at are passed over, and waited for last."""
    countdown, passed = Countdown(worker.study.title, len(runs)), []

    def report(run: int, is_done: bool) -> None:
        if is_done:
            countdown.count()
        else:
            passed.append(run)

    def work(run: int, *, wait: bool) -> bool:
        if teams.comm.rank == 0:  # loads Matplotlib now, while it would wait for the first pieces
            importlib.import_module("helmfx.studies.page")
        return worker.work(run, wait=wait)

    for wait in (False, True):
        if teams.comm.bcast(bool(runs)):
            teams.deal(runs, partial(work, wait=wait), report)
        runs = passed.copy()
