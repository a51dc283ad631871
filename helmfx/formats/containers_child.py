"""The script that copies the arrays of an HDF5, MATLAB or spreadsheet file to `arrays`.

Each library is imported where it is used, so that no format waits for another's or needs it.
"""

import csv
import io
import re
import resource
import struct
import warnings
import zlib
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
# netCDF's value for an entry that was never written, by type. Bytes have none.
NETCDF_FILLS = {"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63, "f4": 1.875 * 2**122}
NETCDF_FILLS |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2, "f8": 1.875 * 2**122}
# The types of element in a MATLAB file of version 5 to 7.
MI_INT8, MI_MATRIX, MI_COMPRESSED, MI_UNICODE = 1, 14, 15, (16, 17, 18)


def main(kind: str, path: str, wanted: list[str] | None, limit: int, largest: int | None) -> Report:
    """Report the arrays' names and total size.

    They are copied, one `.npy` record after another, only if that size is within `limit`. Those of
    HDF5 with more than the `largest` number of entries are only described.
    """
    if kind == "spreadsheet":
        return copy_workbook(path, limit)
    if kind == "MATLAB":
        return copy_matlab(path, limit)
    return copy_hdf5(kind, path, wanted, limit, largest)


def copy(
    arrays: dict[str, Any], values: Callable[[Any], NDArray], limit: int, refusals: list[str]
) -> Report:
    size = sum(prod(item.shape) * max(item.dtype.itemsize, 8) for item in arrays.values())
    if size <= limit and not refusals:
        with Path("arrays").open("wb") as stream:
            for item in arrays.values():
                np.save(stream, values(item), allow_pickle=False)
    return {"names": list(arrays), "size": size, "refusals": refusals}


def copy_hdf5(
    kind: str, path: str, wanted: list[str] | None, limit: int, largest: int | None
) -> Report:
    import h5py

    datasets, unpacks = {}, kind == "HDF5" and wanted is None

    def note(name: str, item: Any) -> None:
        is_wanted = wanted is None or name in wanted
        if is_wanted and isinstance(item, h5py.Dataset) and is_numeric(item):
            datasets[name] = item

    def is_by_columns(item: Any) -> bool:
        """MATLAB and Octave store so, and HDF5 then sees their axes in reverse."""
        return kind != "HDF5" or "OCTAVE_NEW_FORMAT" in item.parent.attrs

    def values(item: Any) -> NDArray:
        if not isinstance(item, h5py.Dataset):
            return dense(item)
        array = dataset_values(item, unpacks)
        return array.T if is_by_columns(item) else array

    with h5py.File(path, "r", locking=False) as archive:
        if kind == "HDF5":
            archive.visititems(note)  # follows no link to another file
        else:
            datasets = dict(matlab_leaves("", archive))
        own = {name: item for name, item in datasets.items() if isinstance(item, h5py.Dataset)}
        refusals = [text for entry in own.items() for text in refusals_of(*entry)]
        steps = {}
        for name, item in own.items() if unpacks else ():
            for key in ("scale_factor", "add_offset"):
                if key in item.attrs and np.isfinite(attribute(item, key)).tolist() != [True]:
                    refusals.append(f"the {key} of '{name}' is not one number; save it unpacked")
            part = item.dtype[0] if item.dtype.names else item.dtype
            if part.kind in "iu" and len(scale := attribute(item, "scale_factor")):
                steps[name] = abs(float(scale[0]))
        units = {
            name: text_of(item, "units") or text_of(item, "unit") for name, item in own.items()
        }
        large = {}
        for name, item in own.items():
            if largest is not None and item.size > largest:
                factor = float([*attribute(item, "scale_factor"), 1][0])
                large[name] = item.name, item.shape, item.dtype.str, is_by_columns(item), factor
                del datasets[name]
        steps = {name: step for name, step in steps.items() if name not in large}
        facts = {"steps": steps, "units": units, "large": large}
        return copy(datasets, values, limit, refusals) | facts


def refusals_of(name: str, dataset: Any) -> Iterator[str]:
    import h5py

    if dataset.external or dataset.is_virtual:
        yield f"'{name}' keeps its values in other files; save them in this one"
    settings = dataset.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            yield f"'{name}' is packed by the HDF5 plug-in {code}; save it with gzip compression"


def matlab_leaves(name: str, item: Any, within: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
    """The arrays of version 7.3. Cells refer to theirs, which lie among MATLAB's own records."""
    import h5py

    if item in within or "MATLAB_object_decode" in item.attrs:
        return
    if isinstance(item, h5py.Dataset):
        if is_numeric(item):
            yield name, item
        elif h5py.check_ref_dtype(item.dtype):
            owner, _, field = name.rpartition("/")
            for number, entry in enumerate(item[...].ravel(), 1):
                # An array of structures refers to each of its fields likewise, but is no cell.
                is_cell = matlab_class(item) == "cell"
                own = f"{name}{{{number}}}" if is_cell else f"{owner}({number})/{field}"
                yield from matlab_leaves(own, item.file[entry], (*within, item)) if entry else ()
    elif "MATLAB_sparse" in item.attrs:
        yield from sparse_leaf(name, item)
    elif matlab_class(item) in ("", "struct"):
        for key in item:
            if isinstance(item.get(key, getlink=True), h5py.HardLink) and not key.startswith("#"):
                yield from matlab_leaves(f"{name}/{key}".lstrip("/"), item[key], (*within, item))


def sparse_leaf(name: str, group: Any) -> Iterator[tuple[str, Any]]:
    import h5py
    from scipy.sparse import csc_array

    keys = ("data", "ir", "jc")
    is_plain = all(isinstance(group.get(key, getlink=True), h5py.HardLink) for key in keys)
    if is_plain and matlab_class(group) != "logical":
        if any(text for key in keys for text in refusals_of(name, group[key])):
            return
        values, rows, starts = (dataset_values(group[key]) for key in keys)
        shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
        yield name, csc_array((values, rows.astype(int), starts.astype(int)), shape)


def copy_workbook(path: str, limit: int) -> Report:
    """Each sheet as the bytes of its text."""
    import python_calamine as calamine

    def spelt(cell: Any) -> str:
        text = repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
        return " ".join(text.split())

    limit_memory(limit)  # one stray cell far away makes a sheet of that size
    try:
        with Path(path).open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
    except calamine.PasswordError:
        return copy({}, np.asarray, limit, ["it is locked by a password; save it without one"])
    texts = {}
    for sheet in book.sheets_metadata:
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet:
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            text = io.StringIO()
            csv.writer(text, delimiter=";", lineterminator="\n").writerows(
                map(spelt, r) for r in rows
            )
            texts[sheet.name] = np.frombuffer(text.getvalue().encode(), np.uint8)
    return copy(texts, np.asarray, limit, [])


def is_numeric(dataset: Any) -> bool:
    if dataset.shape is None:
        return False
    # MATLAB saves text, truth values, objects and empty arrays as integers.
    is_number = dataset.dtype.kind in "iufc" or bool(parts_of(dataset.dtype))
    is_other = "MATLAB_empty" in dataset.attrs or "MATLAB_object_decode" in dataset.attrs
    is_other |= "not a netCDF variable" in text_of(dataset, "NAME")  # but a dimension's length
    return is_number and not is_other and matlab_class(dataset) not in ("char", "logical")


def matlab_class(item: Any) -> str:
    return text_of(item, "MATLAB_class")


def text_of(item: Any, key: str) -> str:
    text = item.attrs.get(key, "")
    return text.decode(BYTES) if isinstance(text, bytes) else str(text)


def attribute(dataset: Any, key: str, part: str = "") -> NDArray:
    """The numbers in an attribute, if any. Of pairs, only the given `part` is taken."""
    values = np.ravel(dataset.attrs.get(key, []))
    if part in (values.dtype.names or ()):
        return values[part]
    with suppress(ValueError, TypeError):
        return values if values.dtype.kind in "iufc" else values.astype(float)
    return np.empty(0)


def parts_of(dtype: Any) -> list[str]:
    """The names of the real and the imaginary part, if this is a pair of those."""
    names = [name for name in dtype.names or () if dtype[name].kind in "iuf"]
    parts = [name for known in (REAL, IMAGINARY) for name in names if name.lower() in known]
    is_pair = len(parts) == len(dtype) == 2
    return parts if is_pair and parts[0].lower() in REAL and parts[1].lower() in IMAGINARY else []


def dataset_values(dataset: Any, unpacks: bool = False) -> NDArray:
    """MATLAB's pairs become complex. Others stay pairs, with the real part first."""
    values = dataset[...]
    stored = {part: values[part] for part in parts_of(values.dtype)} or {"": values}
    parts = [unpacked(dataset, each, part) if unpacks else each for part, each in stored.items()]
    if len(parts) == 1:
        return parts[0]
    if values.dtype.names == ("real", "imag"):
        return parts[0] + 1j * parts[1]
    return np.rec.fromarrays(parts, names="real,imag")


def fill_values(dataset: Any, stored: np.dtype, part: str) -> list[Any]:
    """The stored values that stand for a missing entry."""
    fills = [*attribute(dataset, "_FillValue", part)]
    if not fills and "DIMENSION_LIST" in dataset.attrs and "_NCProperties" in dataset.file.attrs:
        fills = [fill for code, fill in NETCDF_FILLS.items() if code == stored.str[1:]]
    elif not fills and stored.itemsize > 1:
        # HDF5's own. Zero is its default, and as likely to be data.
        fill = dataset.fillvalue[part] if part else dataset.fillvalue
        fills = [fill] if fill else []
    return [*fills, *attribute(dataset, "missing_value", part)]


def unpacked(dataset: Any, stored: NDArray, part: str) -> NDArray:
    """scale_factor × stored + add_offset, and NaN for fill values and outside the valid range."""
    is_unsigned = stored.dtype.kind == "i" and "true" in text_of(dataset, "_Unsigned").lower()
    counts = stored.view(stored.dtype.str.replace("i", "u")) if is_unsigned else stored
    scale, offset = attribute(dataset, "scale_factor"), attribute(dataset, "add_offset")
    values = counts * float(scale[0]) if len(scale) else counts
    values = values + float(offset[0]) if len(offset) else values

    def as_stored(number: Any) -> Any:
        """An attribute may have another precision than the array, or lack its sign convention."""
        if stored.dtype.kind == "f":
            return stored.dtype.type(number)
        return int(number) % 256**stored.itemsize if is_unsigned and number < 0 else number

    is_missing = np.zeros(stored.shape, bool)
    for fill in fill_values(dataset, stored.dtype, part):
        is_missing |= counts == as_stored(fill)
    bounds = [attribute(dataset, key)[:1] for key in ("valid_min", "valid_max")]
    if len(both := attribute(dataset, "valid_range")) == 2:
        bounds = np.split(both, 2)
    for is_beyond, bound in zip((np.less, np.greater), bounds, strict=True):
        # Bounds on packed integers are integers too, unless they are meant for the unpacked values.
        if len(bound) and bound.dtype.kind == "f" and stored.dtype.kind in "iu":
            is_missing |= is_beyond(values, bound[0])
        elif len(bound) and stored.dtype.kind != "c":
            is_missing |= is_beyond(counts, as_stored(bound[0]))
    return np.where(is_missing, np.nan, values) if is_missing.any() else values


def copy_matlab(path: str, limit: int) -> Report:
    from scipy.io.matlab import loadmat, matfile_version

    options = {"uint16_codec": BYTES} if matfile_version(path, appendmat=False)[0] else {}

    def load(mat_dtype: bool) -> dict[str, Any]:
        settings = {"appendmat": False, "mat_dtype": mat_dtype, "chars_as_strings": False} | options
        try:
            variables = loadmat(path, **settings)
        except TypeError:
            variables = loadmat(with_text_as_bytes(path), **settings)
        variables.pop("__function_workspace__", None)  # MATLAB's own records
        named = ((key.encode(BYTES).decode(errors="replace"), v) for key, v in variables.items())
        return dict(leaf for variable in named for leaf in leaves(*variable))

    limit_memory(WORKING_COPIES * limit)  # SciPy unpacks whatever size a file declares
    # Only `mat_dtype` tells truth values from numbers, and restores doubles that were saved as
    # small integers. But it drops imaginary parts, which then take a second reading.
    with warnings.catch_warnings(record=True, action="always") as caught:
        arrays = {name: item for name, item in load(True).items() if holds_numbers(item)}
    if any(warning.category is np.exceptions.ComplexWarning for warning in caught):
        saved = load(False)
        arrays |= {name: saved[name] for name in arrays if saved[name].dtype.kind == "c"}
    return copy(arrays, dense, limit, [])


def with_text_as_bytes(path: str) -> io.BytesIO:
    """A MATLAB file of version 5 to 7, with its Unicode text marked as plain bytes.

    SciPy refuses a file whose text decodes to fewer characters than it declares, as Octave's may.
    """
    content = bytearray(Path(path).read_bytes())
    order, place = "<" if content[126:128] == b"IM" else ">", 128
    while place + 8 <= len(content):
        tag, size = struct.unpack_from(f"{order}2I", content, place)
        kind, is_small = tag & 0xFFFF, tag > 0xFFFF  # a small element has its data in the tag
        if tag == MI_COMPRESSED:
            end = place + 8 + size
            content[place:end] = zlib.decompress(content[place + 8 : end])
            continue
        if kind in MI_UNICODE:
            struct.pack_into(f"{order}I", content, place, tag - kind + MI_INT8)
        # A matrix consists of further elements. The others are padded to eight bytes.
        place += 8 if is_small or kind == MI_MATRIX else 8 + size + -size % 8
    return io.BytesIO(content)


def limit_memory(more: int) -> None:
    """Make allocations fail once this process has grown by about `more` bytes."""
    import psutil

    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    most = psutil.Process().memory_info().vms + more
    with suppress(ValueError, OSError):  # macOS refuses this limit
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
    if item.format != "coo":  # which has checked itself
        item.check_format()  # `toarray` writes wherever the indices point
    return item.toarray()
