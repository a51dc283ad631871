"""The result that users hold."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from helmfx.formats import (
    FileSet,
    PathLike,
    after_moves,
    inputs_of,
    read_data_files,
    reserved,
    result_files,
    write_data_files,
)
from helmfx.model import InputError, Reconstruction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from helmfx.report import Drawn


class Result(Reconstruction):
    """What a run found: the values of a `Reconstruction`, which it can plot and save.

    No method is collective: under MPI, call them on one rank.
    """

    def plot(self, *, absorption: bool = False) -> "Figure":
        """The speed or else the index, with the true outline dashed; in 3D, three slices.

        Args:
            absorption: Shows the attenuation, the conductivity or else the imaginary part of the
                contrast. It needs `prior.absorbing`.
        """
        from helmfx.report import absorption_figure, contrast_figure

        if (figure := (absorption_figure if absorption else contrast_figure)(self)) is None:
            raise InputError("the result has no absorption to plot; set prior.absorbing = true")
        return figure

    def save(self, folder: PathLike) -> None:
        """Write the pictures, the report and the data files.

        Args:
            folder: Where to. Earlier results there stay whole until the new ones are complete.
                An input, or a file that helmfx did not write, is renamed to `NAME.original-1` if
                it is in the way; the result's `case` then refers to that name.

        Raises:
            InputError: If the folder cannot be written, or a command is writing to it.
        """
        with reserved(Path(folder), shared=True):  # shared, since every rank may call this
            save_result(self, result_files(Path(folder), inputs_of(self.case)))

    def _repr_html_(self) -> str:
        """In a notebook: the picture, the components and any warning."""
        from helmfx.report import run_fragment

        return run_fragment(self)


def save_result(result: Result, files: FileSet, drawn: "Drawn | None" = None) -> None:
    """Write a result in place of the `files`. Its case follows any input that has to make way.

    Its figures may have been `drawn` before.
    """
    from helmfx.report import write_run_report

    def write(saved: Result, folder: Path) -> None:
        write_data_files(saved, folder)
        write_run_report(saved, folder, drawn)

    with files.replacing() as staging:
        write(result, staging)
        if (case := after_moves(result.case, files.moves(staging))) is not result.case:
            write(replace(result, case=case), staging)
    object.__setattr__(result, "case", case)  # or saving it again would name the wrong file


def load_result(folder: PathLike) -> Result:
    """Open a saved result. This needs neither MPI nor DOLFINx.

    Args:
        folder: The folder that a command or `Result.save` wrote.

    Returns:
        The `Result`.
    """
    return Result(**read_data_files(Path(folder)))
