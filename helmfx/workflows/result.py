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
from helmfx.model import InputError, Reconstruction

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Reconstruction):
    """What a run found: the values of a `Reconstruction`, which it can plot and save.

    No method is collective: under MPI, call them on one rank.
    """

    def plot(self, *, absorption: bool = False) -> "Figure":
        """The contrast, with the true outline dashed; in 3D, three slices.

        Args:
            absorption: Shows its imaginary part, which needs `prior.absorbing`.
        """
        from helmfx.report import absorption_figure, contrast_figure

        if (figure := (absorption_figure if absorption else contrast_figure)(self)) is None:
            raise InputError("the result has no absorption to plot; set prior.absorbing = true")
        return figure

    def save(self, folder: PathLike) -> None:
        """Write the pictures, the report and the data files.

        Args:
            folder: Where to. Earlier results there stay whole until the new ones are complete.
        """
        from helmfx.report import write_run_report

        with staged(Path(folder), seal=SUMMARY, stale=OPTIONAL_FILES) as staging:
            write_data_files(self, staging)
            write_run_report(self, staging)

    def _repr_html_(self) -> str:
        """In a notebook: the picture, the components and any warning."""
        from helmfx.report import run_fragment

        return run_fragment(self)


def load_result(folder: PathLike) -> Result:
    """Open a saved result. This needs neither MPI nor DOLFINx.

    Args:
        folder: The folder that a command or `Result.save` wrote.

    Returns:
        The `Result`.
    """
    return Result(**read_data_files(Path(folder)))
