"""Pictures of echoes beside delay and sum, which is the field's total focusing method."""

import math
import os
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from measuring import Row, import_the_libraries, medians, run_helmfx, seconds
from scipy import ndimage, signal

import helmfx

_AXES = '["time", "receiver", "source"]'
_FAR = 3e-3  # what lies further from every flaw is an artefact
_PAIRS = [("sound-hard", 0.7), ("sound-hard", 0.55), ("sound-soft", 0.7), ("sound-soft", 1.0)]
_STEP = 2.5e-5  # of the grid on which all pictures are measured


@dataclass(frozen=True)
class Capture:
    """A measured file, its part to image, and the places of its flaws in mm."""

    file: str
    corner: tuple[float, float]
    size: tuple[float, float]
    speed: float
    flaws: list[tuple[float, float]]
    start: float | None = None
    layer: tuple[float, float] | None = None

    def case(self) -> str:
        text = (
            f'[domain]\nshape = "rectangle"\nexterior = "half-space"\nwave_speed = {self.speed}\n'
        )
        text += f"corner = {list(self.corner)}\nsize = {list(self.size)}\n"
        if self.layer:
            text += "[[layer]]\ntop = {}\nspeed = {}\ndensity = 8.9\n".format(*self.layer)
        if self.start:
            text += "[sources]\ncount = 32\npitch = 0.001\nwidth = 0.00085\n"
            text += f"[data]\naxes = {_AXES}\nsampling_rate = 50e6\nstart_time = {self.start}\n"
        return text

    def read(self, folder: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The traces with the axes time, receiver and source; their times; and the elements' x."""
        content = scipy.io.loadmat(folder / self.file, simplify_cells=True)
        if self.start:
            traces = np.stack(list(content["data"]), axis=-1).astype(float)
            return traces, self.start + np.arange(len(traces)) / 50e6, 1e-3 * (np.arange(32) - 15.5)
        own = content["exp_data"]
        places, (rx, tx) = own["array"]["el_xc"], (own[key].astype(int) - 1 for key in ("rx", "tx"))
        traces = np.zeros((len(own["time"]), len(places), len(places)))
        traces[:, rx, tx] = traces[:, tx, rx] = own["time_data"]
        return traces, own["time"], places


CAPTURES = {
    "pins": Capture(
        "ArraySteelPins.mat",
        (-0.016, 0.033),
        (0.032, 0.016),
        1480.0,
        [(10.6, 38.15), (-9.5, 43.1)],
        40e-6,
    ),
    "notch": Capture("exp_data.mat7.mat", (-0.015, 0.01), (0.03, 0.022), 6320.0, [(-2.0, 20.0)]),
    "notch and wall": Capture(
        "exp_data.mat7.mat", (-0.02, 0.005), (0.04, 0.04), 6320.0, [(-2.0, 20.0)]
    ),
    "copper": Capture(
        "ArrayCuBlockStationary.mat",
        (-0.018, 0.028),
        (0.036, 0.016),
        1480.0,
        [(-0.8, 33.6), (13.6, 37.2)],
        28e-6,
        (0.0236, 4660.0),
    ),
}


def delay_and_sum(
    traces: np.ndarray,
    times: np.ndarray,
    places: np.ndarray,
    speed: float,
    x: np.ndarray,
    y: np.ndarray,
) -> np.ndarray:
    """The envelope on a grid, ordered like an image."""
    analytic = signal.hilbert(traces - traces.mean(axis=0), axis=0)
    delays = np.hypot(x - places[:, None, None], y[:, None]) / speed
    picture = np.zeros(delays.shape[1:], complex)
    for r, s in np.ndindex(traces.shape[1:]):
        picture += np.interp(delays[r] + delays[s], times, analytic[:, r, s], 0, 0)
    return np.abs(picture)


def spot_of(
    picture: np.ndarray, x: np.ndarray, y: np.ndarray, flaw: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """The peak near a flaw, the area of all that is near it and within 6 dB, and its width."""
    near = np.nan_to_num(picture) * (np.hypot(x - flaw[0], y[:, None] - flaw[1]) < _FAR / 2)
    row, column = np.rint(ndimage.center_of_mass(near == near.max())).astype(int)
    is_bright, step = near >= near.max() / 2, x[1] - x[0]
    return (
        np.array([x[column], y[row]]),
        is_bright.sum() * step**2,
        is_bright.any(axis=0).sum() * step,
    )


def captures(repeats: int) -> Iterator[Row]:
    folder = Path(os.environ.get("HELMFX_MEASURED", ""))
    for name, capture in CAPTURES.items():
        if not (folder / capture.file).exists():
            continue
        flaws, areas = np.array(capture.flaws) / 1000, []
        for flaw in flaws if not capture.layer else ():
            x, y = (each + np.arange(-_FAR / 2, _FAR / 2, _STEP) for each in flaw)
            picture = delay_and_sum(*capture.read(folder), capture.speed, x, y)
            areas.append(spot_of(picture, x, y, flaw)[1])
        for method in ("migration", "sparse"):
            yield {
                "Capture": name,
                "Method": method,
                **_measured(capture, folder, method, areas, repeats),
            }


def _measured(capture: Capture, folder: Path, method: str, areas: list[float], repeats: int) -> Row:
    with tempfile.TemporaryDirectory() as name:
        (case := Path(name, "case.toml")).write_text(capture.case())
        command = ["reconstruct", case, "--data", folder / capture.file, "-o", Path(name, "result")]
        command += ["--set", f"inversion.method={method}"]
        peaks: list[float] = []
        imports, whole = medians(
            [import_the_libraries, lambda: peaks.append(run_helmfx(command)[1])], repeats
        )
        result = helmfx.load_result(Path(name, "result"))
    picture, (x, y) = result.on_grid(_STEP, "reflectivity")
    flaws = np.array(capture.flaws) / 1000
    spots = [spot_of(picture, x, y, flaw) for flaw in flaws]
    is_far = np.all([np.hypot(x - a, y[:, None] - b) > _FAR for a, b in flaws], axis=0)
    weakest = min(np.nanmax(picture * (np.hypot(x - a, y[:, None] - b) < _FAR)) for a, b in flaws)
    off = 1000 * np.abs([each[0] for each in spots] - flaws).max(axis=0)
    ratios = (f"{spot[1] / area:.2f}" for spot, area in zip(spots, areas, strict=False))
    artefact = 20 * math.log10(np.nanmax(picture * is_far) / weakest)
    return {
        "Flaws, walls": f"{len(result.components)}, {len(result.summary['walls'])}",
        "Verdict": result.status,
        "Off across, deep in mm": f"{off[0]:.2f}, {off[1]:.2f}",
        "Spot over delay and sum's": ", ".join(ratios),
        "Artefact in dB": "" if result.summary["walls"] else f"{artefact:.0f}",
        "Times the imports": whole / imports,
        "GB": max(peaks),
    }


def holes_case(*centers: np.ndarray, kind: Any = "sound-hard", seed: int = 0) -> helmfx.Case:
    """Holes of 0.3 mm, beneath the array of the example."""
    disks = (helmfx.Disk(center=each, radius=1.5e-4) for each in centers)
    scatterers = [helmfx.Scatterer(each, obstacle=kind) for each in disks]
    return replace(helmfx.load_case("array", {"noise.seed": seed}), scatterers=scatterers)


def two_holes(repeats: int) -> Iterator[Row]:
    """The noise is 5 % of the traces' norm."""
    warnings.simplefilter("ignore", helmfx.HelmfxWarning)
    middle = np.array([0.00013, 0.0145])
    x, y = (each + np.arange(-_FAR, _FAR, _STEP) for each in middle)

    def summed(case: helmfx.Case, traces: helmfx.Measurements) -> np.ndarray:
        times = np.arange(len(traces.V)) / traces.sampling_rate
        return delay_and_sum(traces.V, times, case.sources.vectors(2)[:, 0], 6320.0, x, y)

    width = spot_of(summed(one := holes_case(middle), helmfx.simulate(one)), x, y, middle)[2]
    for seed, (kind, share) in enumerate(_PAIRS):
        centers = middle + np.outer([-0.5, 0.5], [share * width, 0])
        traces = helmfx.simulate(case := holes_case(*centers, kind=kind, seed=seed))
        profile = summed(case, traces).max(axis=0)
        flaws = helmfx.reconstruct(case, traces).components
        yield {
            "Holes": kind,
            "Apart, in spot widths": share,
            "In mm": 1000 * share * width,
            "Dip of delay and sum in dB": 20 * math.log10(profile[len(x) // 2] / profile.max()),
            "Flaws of sparse": len(flaws),
            "Apart in mm": 1000 * np.ptp([each["centroid"][0] for each in flaws]),
        }


def long_capture(repeats: int) -> Iterator[Row]:
    """Four gigabytes of noise: 128 elements, and 61,440 samples of four bytes."""
    count, samples, random = 128, 61_440, np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        with (path := Path(name, "traces.npy")).open("wb") as stream:
            header = {"descr": "<f4", "fortran_order": False, "shape": (count, count, samples)}
            np.lib.format.write_array_header_1_0(stream, header)
            block = random.standard_normal((count, samples), np.float32)
            for source in range(count):
                stream.write(np.roll(block, 431 * source, axis=1).tobytes())
        keys = ["sources.count=128", 'data.axes=["source", "receiver", "time"]']
        keys += ["data.sampling_rate=50e6", "inversion.method=migration"]
        command = ["reconstruct", "array", "--data", path, "-o", Path(name, "result")]
        time, gigabytes = run_helmfx([*command, *(x for key in keys for x in ("--set", key))])
        yield {
            "File in GB": path.stat().st_size / 1e9,
            "Times the imports": time / seconds(import_the_libraries),
            "GB": gigabytes,
            "Verdict": helmfx.load_result(Path(name, "result")).status,
        }
