"""A long table from its file to the sorted fields, against `numpy.loadtxt` on the same file.

Times are CPU times. Memory is the growth of a fresh process's peak while it reads.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from measuring import Row

import helmfx
from helmfx.formats import recorded_fields

_KEYS = ["source", "receiver", "frequency"]
# For each: the fields' columns, the format of a number in them, and the separator.
_LAYOUTS = {
    "fresnel": (["total_real", "total_imag", "incident_real", "incident_imag"], "%15.6e", " "),
    "csv": (["scattered_real", "scattered_imag"], "%.8g", ","),
}
_SOURCES, _RECEIVERS = 47, 60


def against_loadtxt(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.txt")
        for layout in _LAYOUTS:
            for frequencies in (50, 500):
                _in_fresh_process(_write, path, layout, frequencies)
                for with_case in (True, False):
                    yield {
                        "layout": layout,
                        "rows": frequencies * _SOURCES * _RECEIVERS,
                        "loaded_with_case": with_case,
                        **_in_fresh_process(_measure, path, layout, with_case, repeats),
                    }


def _in_fresh_process[T](function: Callable[..., T], *arguments: object) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _write(path: Path, layout: str, frequencies: int) -> None:
    fields, form, separator = _LAYOUTS[layout]
    keys = np.indices((_SOURCES, _RECEIVERS, frequencies)).reshape(3, -1).T + 1.0
    keys[:, 2] = 1 + keys[:, 2] / 100
    values = np.random.default_rng(0).normal(0, 0.01, (len(keys), len(fields)))
    forms, header = ["%d", "%d", "%g", *[form] * len(fields)], separator.join([*_KEYS, *fields])
    np.savetxt(path, np.hstack([keys, values]), forms, separator, header=header)


def _measure(path: Path, layout: str, with_case: bool, repeats: int) -> Row:
    fields, _, separator = _LAYOUTS[layout]
    case = helmfx.Case(
        domain=helmfx.Domain(helmfx.Disk(radius=0.1), exterior="open", wave_speed=3e8),
        sources=helmfx.Sources(radius=1),
        receivers=helmfx.Receivers(radius=1),
        data=helmfx.DataFormat(columns=[*_KEYS, *fields], frequency_unit="GHz"),
    )

    def ours(table: Path = path) -> None:
        recorded_fields(case, helmfx.load_measurements(table, case=case if with_case else None))

    def plain() -> None:
        np.loadtxt(path, delimiter=separator.strip() or None)

    _write(short := path.with_name("short.txt"), layout, 1)
    ours(short)  # the libraries that load on first use are no part of the reading
    before = psutil.Process().memory_info().rss
    ours()
    unit = 1 if sys.platform == "darwin" else 1024
    growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit - before
    rounds = [(_cpu_seconds(plain), _cpu_seconds(ours)) for _ in range(repeats)]
    plain_seconds, seconds = (median(column) for column in zip(*rounds, strict=True))
    return {
        "megabytes": path.stat().st_size / 1e6,
        "plain_seconds": plain_seconds,
        "seconds": seconds,
        "time_ratio": seconds / plain_seconds,
        "memory_ratio": growth / path.stat().st_size,
    }


def _cpu_seconds(function: Callable[[], None]) -> float:
    start = time.process_time()
    function()
    return time.process_time() - start
