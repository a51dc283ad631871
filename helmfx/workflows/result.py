"""The result that users hold."""

from pathlib import Path
from typing import TYPE_CHECKING

from helmfx.formats import (
    OPTIONAL_FILES,
    SUMMARY,
    PathLike,
    read_data_files,
    staged,
    write_data_files,
)
from helmfx.model import Reconstruction

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Reconstruction):
    """A reconstruction that can plot and save itself. See `Reconstruction` for its values.

    No method is collective: under MPI, call them on one rank.
    """

    def plot(self) -> "Figure":
        """The contrast, with the true outline dashed; in 3D, three slices."""
        from helmfx.report import contrast_figure

        return contrast_figure(self)

    def save(self, folder: PathLike) -> None:
        """Write all output files. Earlier ones stay whole until the new ones are complete."""
        from helmfx.report import write_run_report

        with staged(Path(folder), seal=SUMMARY, stale=OPTIONAL_FILES) as staging:
            write_data_files(self, staging)
            write_run_report(self, staging)

    def _repr_html_(self) -> str:
        """In a notebook: the picture, the components and any warning."""
        from helmfx.report import run_fragment

        return run_fragment(self)


def load_result(folder: PathLike) -> Result:
    """Open a folder that a run or `Result.save` wrote. Needs neither MPI nor DOLFINx."""
    return Result(**read_data_files(Path(folder)))
