"""Make the manual's sample measurements, pictures and notebook again.

Usage: python scripts/make_doc_files.py [NAME ...]

A NAME is `samples`, `notebook`, `reproduction`, or a picture of the gallery or the tutorials; the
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
    mesh, sound = ROOT / "meshes" / "bracket.msh", DOCS / "samples" / "sound.csv"
    case = case_of("own-problem", {"domain.mesh": str(mesh), "data.background": str(sound)})
    void = helmfx.Scatterer(helmfx.Ellipse(center=(115, 32), semi_axes=(16, 9), angle=20), 0.2)
    random = np.random.default_rng(0)
    for name, scatterers in (("flawed", [void]), ("sound", [])):
        F = helmfx.measurement_matrix(replace(case, scatterers=scatterers))
        F += random.normal(scale=2e-3, size=F.shape)
        sensors = [f"S{number}" for number in range(1, len(F) + 1)]
        lines = [f"Bracket, {name} (simulated)", ";".join(["", *sensors])]
        for sensor, row in zip(sensors, F, strict=True):
            lines.append(";".join([sensor, *(f"{x:.4f}".replace(".", ",") for x in row)]))
        (DOCS / "samples" / f"{name}.csv").write_text("\n".join(lines) + "\n")


def write_tank() -> None:
    """Two rods in water, as an instrument with a gain and a delay reads them, for exp(+iωt)."""
    frequencies = np.array([50e3, 100e3, 150e3])
    keys = {"frequency": frequencies.tolist(), "sources.count": 16, "receivers.count": 16}
    empty = replace(case_of("tutorial", keys), data=helmfx.DataFormat())
    rods = [
        helmfx.Scatterer(helmfx.Disk(center=(-4, 2), radius=3), 2.19),
        helmfx.Scatterer(helmfx.Ellipse(center=(4, -2), semi_axes=(4, 2), angle=60), 0.55),
    ]
    scattered = helmfx.simulate(replace(empty, scatterers=rods, noise=helmfx.Noise(level=0.02)))
    incident = helmfx.measurement_matrix(empty)
    gains = 40 * np.exp(2j * np.pi * frequencies * 1.3e-6)[:, None, None]
    fields = np.stack([gains * (incident + scattered.matrices), gains * incident], -1).conj()
    lines = ["tx,rx,kHz,total_re,total_im,incident_re,incident_im"]
    for source, receiver, number in np.ndindex(16, 16, len(frequencies)):
        if source != receiver:
            values = ",".join(f"{x:.5f}" for x in fields[number, receiver, source].view(float))
            lines.append(f"{source + 1},{receiver + 1},{frequencies[number] / 1e3:g},{values}")
    (DOCS / "samples" / "tank.csv").write_text("\n".join(lines) + "\n")


def keep(picture: Path, name: str) -> None:
    """With few colours, it takes a third of the room."""
    Image.open(picture).convert("RGB").quantize(128).save(DOCS / "images" / f"{name}.png")


def make(name: str, folder: Path) -> None:
    if name == "samples":
        write_bracket()
        write_tank()
    elif name == "notebook":
        (DOCS / "tutorial-python.ipynb").write_text(notebook())
    elif name == "reproduction":
        run_commands("helmfx reproduce -o paper", folder)
        for title, number in _OF_THE_PAPER.items():
            keep(next(folder.glob(f"paper/figure-{number}-*.png")), f"reproduction/{title}")
    elif name == "array":
        run_commands(blocks("arrays", "sh")[0], folder)
        keep(folder / name / "reconstruction.png", name)
    elif name in WALKS:
        keep(walk(name, folder) / "out" / "reconstruction.png", name)
    else:
        for file in re.findall(r"--data (\S+)", command := gallery()[name]):
            shutil.copy(Path(os.environ["HELMFX_MEASURED"], file), folder)
        run_commands(command, folder)
        keep(folder / name / "reconstruction.png", name)


if __name__ == "__main__":
    for wanted in sys.argv[1:] or [
        "samples",
        "notebook",
        *WALKS,
        "array",
        *gallery(),
        "reproduction",
    ]:
        with tempfile.TemporaryDirectory() as scratch:
            make(wanted, Path(scratch))
