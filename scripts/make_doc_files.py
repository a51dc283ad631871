"""Make the manual's sample measurements and pictures again.

Usage: python scripts/make_doc_files.py FoamDielExtTM.exp
"""

import re
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import helmfx

DOCS = Path(__file__).parents[1] / "docs"


def write_measurements(case: helmfx.Case) -> None:
    """F(q) of the bracket with and without a void, with noise, as a spreadsheet exports them."""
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


def bracket_case() -> helmfx.Case:
    """The case that docs/own-problem.md prints."""
    text = re.findall(r"```toml\n(.*?)```", (DOCS / "own-problem.md").read_text(), re.S)[0]
    paths = {
        "domain.mesh": str(DOCS.parent / "meshes" / "bracket.msh"),
        "data.background": str(DOCS / "samples" / "sound.csv"),
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bracket.toml").write_text(text)
        return helmfx.load_case(Path(folder, "bracket.toml"), paths)


if __name__ == "__main__":
    bracket = bracket_case()
    write_measurements(bracket)
    rig = helmfx.load_case("fresnel-2005")
    results = {
        "bracket": helmfx.reconstruct(
            bracket, helmfx.load_measurements(DOCS / "samples/flawed.csv")
        ),
        "fresnel": helmfx.reconstruct(rig, helmfx.load_measurements(sys.argv[1], case=rig)),
    }
    for title, result in results.items():
        result.plot().savefig(DOCS / "images" / f"{title}.png", dpi=80, bbox_inches="tight")
