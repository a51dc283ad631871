"""The error of V against the exact values in tests/data/reference, as a Markdown table.

Usage: [mpiexec -n 3] python scripts/accuracy/forward.py
"""

from pathlib import Path

import numpy as np

import helmfx
from helmfx.runtime.mpi import MPI

REFERENCES = Path(__file__).parents[2] / "tests" / "data" / "reference"
NAMES = (
    "single-disk pear two-disks two-disks-k2.5 two-disks-k3.4 low-index ellipse half-boundary "
    "sensors ball"
)

if __name__ == "__main__":
    lines = ["| Example | Error | Our estimate |", "|---|---|---|"]
    for name in NAMES.split():
        example, _, wavenumber = name.partition("-k")
        case = helmfx.load_case(example, {"noise.level": 0, "wavenumber": float(wavenumber or 1)})
        computed = helmfx.simulate(case)
        exact = np.loadtxt(REFERENCES / f"{name}.csv", delimiter=",")
        error = np.linalg.norm(computed.V - exact) / np.linalg.norm(exact)
        lines.append(f"| {name} | {error:.0e} | {computed.forward_error:.0e} |")
    if MPI.COMM_WORLD.rank == 0:
        print(*lines, sep="\n")
