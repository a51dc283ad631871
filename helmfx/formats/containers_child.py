"""The script that copies the numeric arrays of an HDF5 or MATLAB file to the file `arrays`.

Each library is imported where it is used, so that neither format waits for the other's or needs it.
"""

import re
import resource
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Report = dict[str, Any]

# Counted for a complex array: its first reading, its two parts, and their sum.
WORKING_COPIES = 3
# The names that programs give to the parts of a complex number, in lower case.
REAL, IMAGINARY = {"r", "re", "real"}, {"i", "im", "imag", "imaginary"}
BYTES = "latin-1"  # one character for each byte; SciPy gives the names of variables so


def main(kind: str, path: str, wanted: list[str] | None, limit: int) -> Report | None:
    """Report the arrays' names and total size, or None if memory ran out.

    They are copied, one `.npy` record after another, only if that size is within `limit`.
    """
    try:
        return copy_hdf5(path, wanted, limit) if kind == "HDF5" else copy_matlab(path, limit)
    except MemoryError:
        return None


def copy(
    arrays: dict[str, Any], values: Callable[[Any], NDArray], limit: int, outside: list[str]
) -> Report:
    size = sum(prod(item.shape) * max(item.dtype.itemsize, 8) for item in arrays.values())
    if size <= limit and not outside:
        with Path("arrays").open("wb") as stream:
            for item in arrays.values():
                np.save(stream, values(item), allow_pickle=False)
    return {"names": list(arrays), "size": size, "outside": outside}


def copy_hdf5(path: str, wanted: list[str] | None, limit: int) -> Report:
    import h5py

    datasets = {}

    def note(name: str, item: Any) -> None:
        is_wanted = wanted is None or name in wanted
        if is_wanted and isinstance(item, h5py.Dataset) and is_numeric(item):
            datasets[name] = item

    with h5py.File(path, "r", locking=False) as archive:
        archive.visititems(note)  # follows no link to another file
        outside = [name for name, item in datasets.items() if item.external or item.is_virtual]
        return copy(datasets, dataset_values, limit, outside)


def is_numeric(dataset: Any) -> bool:
    if not dataset.shape:
        return False
    # MATLAB saves text and truth values as integers, and complex numbers as pairs.
    is_number = dataset.dtype.kind in "iufc" or bool(parts_of(dataset.dtype))
    return is_number and dataset.attrs.get("MATLAB_class") not in (b"char", b"logical")


def parts_of(dtype: Any) -> list[str]:
    """The names of the real and the imaginary part, if this is a pair of those."""
    names = [name for name in dtype.names or () if dtype[name].kind in "iuf"]
    parts = [name for known in (REAL, IMAGINARY) for name in names if name.lower() in known]
    is_pair = len(parts) == len(dtype) == 2
    return parts if is_pair and parts[0].lower() in REAL and parts[1].lower() in IMAGINARY else []


def dataset_values(dataset: Any) -> NDArray:
    """MATLAB's pairs become complex. Others stay pairs, with the real part first."""
    values = dataset[...]
    if not values.dtype.names:
        return values
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    return np.rec.fromarrays([values[part] for part in parts_of(values.dtype)], names="real,imag")


def copy_matlab(path: str, limit: int) -> Report:
    from scipy.io import loadmat

    def load(mat_dtype: bool) -> dict[str, Any]:
        variables = loadmat(
            path, appendmat=False, mat_dtype=mat_dtype, chars_as_strings=False, uint16_codec=BYTES
        )
        variables.pop("__function_workspace__", None)  # MATLAB's own records
        named = ((key.encode(BYTES).decode(errors="replace"), v) for key, v in variables.items())
        return dict(leaf for variable in named for leaf in leaves(*variable))

    leave_text_undecoded()
    limit_memory(WORKING_COPIES * limit)  # SciPy unpacks whatever size a file declares
    # Only `mat_dtype` tells truth values from numbers, and restores doubles that were saved as
    # small integers. But it drops imaginary parts, which then take a second reading.
    with warnings.catch_warnings(record=True, action="always") as caught:
        arrays = {name: item for name, item in load(True).items() if holds_numbers(item)}
    if any(warning.category is np.exceptions.ComplexWarning for warning in caught):
        saved = load(False)
        arrays |= {name: saved[name] for name in arrays if saved[name].dtype.kind == "c"}
    return copy(arrays, dense, limit, [])


def leave_text_undecoded() -> None:
    """Keep SciPy from refusing a file whose text decodes to fewer characters than it declares.

    Text is not used here. SciPy has no option for this, so its table of codecs is changed.
    """
    with suppress(ImportError, KeyError):
        from scipy.io.matlab._mio5_params import MDTYPES

        for order in "<>":
            MDTYPES[order]["codecs"] = dict.fromkeys(MDTYPES[order]["codecs"], BYTES)


def limit_memory(more: int) -> None:
    """Make allocations fail once this process has grown by about `more` bytes."""
    import psutil

    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    most = psutil.Process().memory_info().vms + more
    resource.setrlimit(resource.RLIMIT_DATA, (min(most, soft) if soft > 0 else most, hard))


def leaves(name: str, item: Any) -> Iterator[tuple[str, Any]]:
    """The arrays in a variable, named as in MATLAB. Objects and function handles hold none."""
    if hasattr(item, "toarray"):
        yield name, item
    elif type(item) is not np.ndarray:
        return
    elif item.dtype.names:
        for index, entry in enumerate(item.ravel("F"), 1):
            prefix = f"{name}({index})" if item.size > 1 else name
            for field in item.dtype.names:
                plain = re.sub(r"^_\d+_", "", field)  # SciPy numbers a field that is repeated
                yield from leaves(f"{prefix}.{plain}", entry[field])
    elif item.dtype.hasobject:
        for index, entry in enumerate(item.ravel("F"), 1):
            yield from leaves(f"{name}{{{index}}}", entry)
    else:
        yield name, item


def holds_numbers(item: Any) -> bool:
    # SciPy does not say if a sparse array is logical; those come as bytes that are all 1.
    is_mask = hasattr(item, "toarray") and item.dtype == np.uint8 and np.all(item.data == 1)
    return item.dtype.kind in "iufc" and not is_mask


def dense(item: Any) -> NDArray:
    if isinstance(item, np.ndarray):
        return item
    item.check_format()  # `toarray` writes wherever the indices point
    return item.toarray()
