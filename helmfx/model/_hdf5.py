"""Read arrays from a user's HDF5 file, and from no file that it points to."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import NDArray

from helmfx.model._errors import InputError
from helmfx.model._text import PathLike, check_file, check_size, reading


@contextmanager
def open_hdf5(path: PathLike) -> Iterator[Any]:
    """Yield the open `h5py.File`."""
    import h5py  # loads an HDF5 library, which most commands do not need

    check_file(path)
    with reading(path, "HDF5"), h5py.File(path, "r", locking=False) as archive:
        yield archive


def stored_datasets(archive: Any) -> dict[str, Any]:
    """Every dataset by its full name. Links to other files are not followed."""
    datasets = {}

    def note(name: str, item: Any) -> None:
        if hasattr(item, "dtype") and hasattr(item, "shape"):
            datasets[name] = item

    archive.visititems(note)
    return datasets


def read_dataset(path: PathLike, dataset: Any) -> NDArray:
    """The plain numbers of a dataset, if they lie in its own file and within the size limit."""
    if dataset.external or dataset.is_virtual:
        raise InputError(
            f"{path}: '{dataset.name}' keeps its values in other files; save them in this one"
        )
    if dataset.dtype.hasobject:
        raise InputError(f"{path}: '{dataset.name}' does not hold plain numbers; save it as such")
    check_size(path, dataset.size * max(dataset.dtype.itemsize, 8), f"'{dataset.name}'")
    return dataset[...]
