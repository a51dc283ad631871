"""The outcome of a study, as users hold it."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from helmfx.formats import PAGE, PathLike, write_csv
from helmfx.model import InputError, one_of
from helmfx.studies.folder import TABLE, Index, StudyFolder
from helmfx.studies.pairs import PAIRS, stack_pairs
from helmfx.studies.sweep import FAILED, SIMULATED, Row
from helmfx.studies.table import columns
from helmfx.workflows import Result, load_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """The outcome of a study. No method is collective.

    Attributes:
        folder: The study's folder.
        rows: A dictionary for each run that has ended, with the columns of `results.csv`. So
            `pandas.DataFrame(rows)` is the table.
    """

    folder: Path
    rows: list[Row]
    _index: Index

    @property
    def runs(self) -> int:
        """How many runs the study has. There are fewer rows while shards are missing."""
        return len(self._index.digests)

    def result(self, row: Row) -> Result:
        """Open the `Result` of one run.

        Args:
            row: One of `rows`.
        """
        if row["status"] == FAILED:
            raise InputError(f"run {row['run']} has no result, since it failed: {row['cause']}")
        if row["status"] == SIMULATED:
            raise InputError(f"run {row['run']} was only simulated; open {self.folder / PAIRS}")
        return load_result(self.folder / row["folder"])

    def plot(self, key: str) -> "Figure":
        """A Matplotlib figure of the quality, with its spread over the seeds.

        Args:
            key: The swept key for the horizontal axis, such as "noise.level".
        """
        from helmfx.studies.quality import quality_figure

        sweep = self._index.sweep
        return quality_figure(sweep, self.rows, one_of(sweep.values)("the swept key", key))

    def _repr_html_(self) -> str:
        from helmfx.studies.page import study_fragment

        return study_fragment(self._index, self.rows)

    def __repr__(self) -> str:
        return f"<StudyResult: {tally(self)}>"


def tally(result: StudyResult) -> str:
    counts = Counter(row["status"] for row in result.rows)
    counts["still to run"] = result.runs - len(result.rows)
    return ", ".join(f"{count} {status}" for status, count in counts.items() if count)


def load_study(folder: PathLike) -> StudyResult:
    """Open a study, also while it runs. This needs neither MPI nor DOLFINx.

    Args:
        folder: The folder that the command or `study` wrote.

    Returns:
        The `StudyResult`.
    """
    stored = StudyFolder(Path(folder).absolute())
    index = stored.index()
    return StudyResult(stored.path, stored.rows(index), index)


def publish(folder: StudyFolder, index: Index) -> StudyResult:
    """Write the table, the plots and the page for all runs that have ended, whoever ran them."""
    from helmfx.studies.page import write_study_report

    with folder.publishing(index) as staging:
        rows = folder.rows(index)
        write_csv(staging / TABLE, columns(index.sweep.values), rows)
        if paired := [row for row in rows if row["status"] == SIMULATED]:
            stack_pairs({row["run"]: folder.path / row["folder"] for row in paired}, staging)
        illustrated = {row["run"] for row in rows if (folder.path / row["folder"] / PAGE).exists()}
        write_study_report(index, rows, illustrated, staging)
    return StudyResult(folder.path.absolute(), rows, index)
