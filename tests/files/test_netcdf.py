"""Packed and missing values in netCDF-4 and HDF5 files, against the netCDF library's reading."""

from dataclasses import replace
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from support.forks import run_forked

from helmfx import Case, Disk, Domain, InputError, Receivers, Sources, load_measurements
from helmfx.formats import containers, describe_file, recorded_fields
from helmfx.formats.matrices.reader import read_array
from helmfx.formats.matrices.stored import Wanted
from helmfx.formats.points import read_points

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
COUNTS = np.array([[-100, -1, 0], [7, 20, 100]])


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "run_script", run_forked)
    return tmp_path / "data.nc"


def read(path):
    return read_array(path, None, Wanted())[0]


def test_a_packed_and_a_masked_file():
    facts = describe_file(INPUTS / "packed.nc")
    assert facts["matrices"][0]["norm"] == pytest.approx(0.0714519, rel=1e-6)
    assert not facts["other_arrays"]  # its dimensions are no arrays
    assert describe_file(INPUTS / "masked.nc")["matrices"][0]["missing"] == 5


@pytest.mark.parametrize(
    ("dtype", "fill", "attributes", "missing"),
    [
        ("i2", None, {"scale_factor": 0.25, "add_offset": 3.0}, 3),
        (">i4", False, {"add_offset": -0.5}, 3),
        ("i8", None, {}, 3),
        ("f4", None, {"scale_factor": 2.0}, 3),
        ("f8", False, {}, 3),
        ("f8", 0, {}, 4),
        ("i2", -1, {"scale_factor": -0.5}, 4),
        ("f4", None, {"missing_value": np.float32([7, 20])}, 5),
        ("i2", None, {"valid_range": np.int16([-1, 20]), "scale_factor": 100.0}, 5),
        ("f8", None, {"valid_min": 0.0}, 5),
        ("i4", None, {"valid_max": np.int32(7)}, 5),
        ("i1", -1, {"_Unsigned": "true", "scale_factor": 0.5}, 4),
        ("i1", -1, {"_Unsigned": "true", "valid_max": np.int8(-120)}, 5),
    ],
)
def test_values_are_those_that_netcdf_reads(path, dtype, fill, attributes, missing):
    with netCDF4.Dataset(path, "w") as file:
        axes = [file.createDimension(name, 3) for name in "ij"]
        endian = "big" if ">" in dtype else "native"
        variable = file.createVariable("V", dtype, axes, fill_value=fill, endian=endian)
        variable[:2] = COUNTS
        if fill is False:  # else the last row stays unwritten
            variable[2] = np.ma.masked
        variable.setncatts(attributes)
    with netCDF4.Dataset(path) as file:
        expected = file["V"][:]
    assert expected.mask.sum() == missing
    assert np.array_equal(read(path).numbers(), expected.astype(float).filled(np.nan), True)


@pytest.mark.parametrize(
    ("dtype", "fill", "attributes", "expected"),
    [
        ("f8", -100, {}, [np.nan, -1, 0]),
        ("f8", 0, {}, [-100, -1, 0]),
        ("i2", None, {"scale_factor": "0.5", "missing_value": "none"}, [-50, -0.5, 0]),
        ("i2", None, {"scale_factor": 0.01, "valid_min": -0.5}, [np.nan, -0.01, 0]),
        ("c16", None, {"scale_factor": 2, "_FillValue": -1 + 0j}, [-200, np.nan, 0]),
    ],
)
def test_plain_hdf5(path, dtype, fill, attributes, expected):
    with h5py.File(path, "w") as file:
        file.create_dataset("V", data=COUNTS.astype(dtype), fillvalue=fill).attrs.update(attributes)
    assert np.array_equal(read(path).numbers()[0], expected, True)
    assert np.array_equal(containers.read_hdf5(path, ["V"]).arrays["V"], COUNTS)


@pytest.mark.parametrize("names", ["re,im", "real,imag"])
def test_packed_pairs(path, names):
    with h5py.File(path, "w") as file:
        file["V"] = np.rec.fromarrays([COUNTS, 2 * COUNTS], names=names)
        file["V"].attrs.update(scale_factor=0.5, missing_value=7)
    stored, is_missing = read(path), COUNTS == 7
    assert np.array_equal(stored.numbers(), np.where(is_missing, np.nan, COUNTS * (0.5 + 1j)), True)
    assert stored.errors() == pytest.approx(np.hypot(0.25, 0.25) * ~is_missing)


def test_packing_counts_as_rounding(path):
    exact = np.random.default_rng(0).normal(size=(20, 20))
    with h5py.File(path, "w") as file:
        file["V"] = np.round(exact / 1e-3).astype("i2")
        file["V"].attrs["scale_factor"] = 1e-3
    data = load_measurements(path)
    error = np.linalg.norm(data.V - exact)
    assert type(data.V) is np.ndarray
    assert error <= data.forward_error * np.linalg.norm(exact) <= 2 * error


def test_the_attribute_units_holds_for_fields_frequencies_and_positions(path):
    fields, ring = np.exp(1j * np.arange(6).reshape(3, 2)), [[250, 0], [0, 250], [-250, 0]]
    with h5py.File(path, "w") as file:
        file.create_dataset("E", data=1000 * fields).attrs["units"] = "mV m-1"
        file.create_dataset("frequency", data=2.0).attrs["units"] = "GHz"
        file.create_dataset("ring", data=ring).attrs["units"] = np.bytes_("millimeters")
    case = Case(
        domain=Domain(Disk(radius=0.1), exterior="open", wave_speed=3e8, length_unit="m"),
        wavenumber=2 * np.pi * 2e9 / 3e8,
        sources=Sources(count=2, radius=1),
        receivers=Receivers(count=3, radius=0.25),
    )
    data = load_measurements(f"{path}:E", case=case)
    assert recorded_fields(case, data).values[0] == pytest.approx(fields)
    with pytest.raises(InputError, match=r"only 2e\+09 Hz"):
        recorded_fields(replace(case, wavenumber=40), data)
    assert read_points(f"{path}:ring", case.domain, are_lengths=True)[0] == [0.25, 0]
    with h5py.File(path, "a") as file:
        file.move("frequency", "freq_MHz")
    with pytest.raises(InputError, match="'freq_MHz' is labelled with the unit GHz"):
        load_measurements(f"{path}:E", case=case)


@pytest.mark.parametrize("scale", [[1.0, 2.0], "large", np.nan])
def test_a_scale_that_is_not_one_number_is_refused(path, scale):
    with h5py.File(path, "w") as file:
        file.create_dataset("V", data=COUNTS).attrs["scale_factor"] = scale
    with pytest.raises(InputError, match="scale_factor of 'V' is not one number"):
        read(path)
