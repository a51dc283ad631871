"""The script that copies the numeric arrays of an HDF5 file to `0.npy`, `1.npy`, ..."""

from typing import Any

import h5py
import numpy as np


def main(path: str, wanted: list[str] | None, limit: int) -> dict[str, Any]:
    """Report the arrays' names and total size. They are copied only if that is within `limit`."""
    datasets = {}

    def note(name: str, item: Any) -> None:
        if (wanted is None or name in wanted) and is_numeric(item):
            datasets[name] = item

    with h5py.File(path, "r", locking=False) as archive:
        archive.visititems(note)  # follows no link to another file
        size = sum(item.size * max(item.dtype.itemsize, 8) for item in datasets.values())
        outside = [name for name, item in datasets.items() if item.external or item.is_virtual]
        if size <= limit and not outside:
            for index, item in enumerate(datasets.values()):
                values = item[...]
                if values.dtype.names:
                    values = values["real"] + 1j * values["imag"]
                np.save(f"{index}.npy", values, allow_pickle=False)
    return {"names": list(datasets), "size": size, "outside": outside}


def is_numeric(item: Any) -> bool:
    if not isinstance(item, h5py.Dataset) or not item.shape:
        return False
    # MATLAB saves text and truth values as integers, and complex numbers as pairs.
    is_number = item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
    return is_number and item.attrs.get("MATLAB_class") not in (b"char", b"logical")
