"""Make the manual's sample measurements, pictures and notebook again.

Usage: python scripts/make_doc_files.py [NAME ...]

A NAME is `samples`, `notebook`, `reproduction`, or a picture of the gallery or an instrument; the
default is all. Pictures come from the commands that the pages print. That of the measured data
needs HELMFX_MEASURED, the folder of FoamDielExtTM.exp.
"""

import os
import re
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from accuracy.phantoms import Scan
from PIL import Image

import helmfx

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.manual import DOCS, ROOT, WALKS, blocks, gallery, notebook, run_commands, walk

_OF_THE_PAPER = {"counts": 3, "single-disk": 4, "pear": 5, "two-disks": 6}


def case_of(page: str, keys: dict[str, object]) -> helmfx.Case:
    """The case that a page prints."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(blocks(page, "toml")[0])
        return helmfx.load_case(Path(folder, "case.toml"), keys)


def write_bracket() -> None:
    """F(q) of the bracket with and without a void, with noise, as a spreadsheet exports them."""
    mesh, intact = ROOT / "meshes" / "bracket.msh", DOCS / "samples" / "intact.csv"
    case = case_of("closed-part", {"domain.mesh": str(mesh), "data.background": str(intact)})
    void = helmfx.Scatterer(helmfx.Ellipse(center=(115, 32), semi_axes=(16, 9), angle=20), 0.2)
    random = np.random.default_rng(0)
    for name, scatterers in (("flawed", [void]), ("intact", [])):
        F = helmfx.measurement_matrix(replace(case, scatterers=scatterers))
        F += random.normal(scale=2e-3, size=F.shape)
        sensors = [f"S{number}" for number in range(1, len(F) + 1)]
        lines = [f"Bracket, {name} (simulated)", ";".join(["", *sensors])]
        for sensor, row in zip(sensors, F, strict=True):
            lines.append(";".join([sensor, *(f"{x:.4f}".replace(".", ",") for x in row)]))
        (DOCS / "samples" / f"{name}.csv").write_text("\n".join(lines) + "\n")


def write_rig() -> None:
    """Two rods in air, as an analyser with a gain and a delay reads them, for exp(+iωt)."""
    frequencies = np.array([2e9, 4e9, 6e9])
    keys = {"frequency": frequencies.tolist(), "sources.count": 16, "receivers.count": 16}
    empty = replace(case_of("microwave", keys), data=helmfx.DataFormat())
    rods = [
        helmfx.Scatterer(helmfx.Disk(center=(-16, 8), radius=12), 2.6),
        helmfx.Scatterer(helmfx.Ellipse(center=(16, -8), semi_axes=(18, 10), angle=60), 1.45),
    ]
    scattered = helmfx.simulate(replace(empty, scatterers=rods, noise=helmfx.Noise(level=0.02)))
    incident = helmfx.measurement_matrix(empty)
    gains = 40 * np.exp(2j * np.pi * frequencies * 1.3e-10)[:, None, None]
    fields = np.stack([gains * (incident + scattered.matrices), gains * incident], -1).conj()
    lines = ["tx,rx,GHz,total_re,total_im,incident_re,incident_im"]
    for source, receiver, number in np.ndindex(16, 16, len(frequencies)):
        if source != receiver:
            values = ",".join(f"{x:.5f}" for x in fields[number, receiver, source].view(float))
            lines.append(f"{source + 1},{receiver + 1},{frequencies[number] / 1e9:g},{values}")
    (DOCS / "samples" / "rig.csv").write_text("\n".join(lines) + "\n")


def write_scan() -> None:
    """A phantom in a ring with a gain and a delay, without the pairs that lie close together."""
    scan = Scan(0, 64, count=5, radius=0.025)
    case = scan.case()
    scattered, water = scan.measured(scan.exact()).V, helmfx.measurement_matrix(case)
    gains = 40 * np.exp(2j * np.pi * np.array(case.frequency) * 1.3e-6)[:, None, None]
    np.savez_compressed(
        DOCS / "samples" / "scan.npz",
        positions=case.sources.vectors(2),
        frequency=case.frequency,
        total=(gains * (water + scattered)).astype(np.complex64),
        incident=(gains * np.where(np.isnan(scattered), np.nan, water)).astype(np.complex64),
    )


def write_capture() -> None:
    """The traces of the example `array`, as a converter of 16 bits would give them."""
    traces = helmfx.simulate(helmfx.load_case("array", {"data.start_time": 3e-6})).V
    samples = np.round(20000 * traces / np.abs(traces).max())
    np.save(DOCS / "samples" / "capture.npy", samples.astype(np.int16))


def keep(picture: Path, name: str) -> None:
    """With few colours, it takes a third of the room."""
    Image.open(picture).convert("RGB").quantize(128).save(DOCS / "images" / f"{name}.png")


def make(name: str, folder: Path) -> None:
    if name == "samples":
        write_bracket()
        write_rig()
        write_scan()
        write_capture()
    elif name == "notebook":
        (DOCS / "tutorial-python.ipynb").write_text(notebook())
    elif name == "reproduction":
        run_commands("helmfx reproduce -o paper", folder)
        for title, number in _OF_THE_PAPER.items():
            keep(next(folder.glob(f"paper/figure-{number}-*.png")), f"reproduction/{title}")
    elif name in WALKS:
        keep(walk(name, folder) / "out" / "reconstruction.png", name)
    else:
        for file in re.findall(r"--data (\S+)", command := gallery()[name]):
            shutil.copy(Path(os.environ["HELMFX_MEASURED"], file), folder)
        run_commands(command, folder)
        keep(folder / name / "reconstruction.png", name)


if __name__ == "__main__":
    for wanted in sys.argv[1:] or ["samples", "notebook", *WALKS, *gallery(), "reproduction"]:
        with tempfile.TemporaryDirectory() as scratch:
            make(wanted, Path(scratch))
