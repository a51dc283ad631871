"""Waveform inversion of phantoms and of strong objects, and the reach of GMRES, as Markdown tables.

Usage: [mpiexec -n 2] python scripts/accuracy/ultrasound.py [phantoms] [faults] [strong] [gmres]
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from unittest import mock

import numpy as np
from phantoms import Scan
from sharing import shared_out

import helmfx
from helmfx.forward.grid.iterative import Iterative
from helmfx.runtime import MPI

# The settings were chosen on the seeds below 100.
_SCANS = {
    "The usual scan": Scan(100),
    "45 wavelengths, 128 elements": Scan(101, 128, radius=0.056),
    "14 wavelengths, 48 elements": Scan(102, 48, radius=0.0175),
    "A third of the contrast": Scan(103, tissue={"contrast": 1 / 3, "texture": 1}),
    "Twice the contrast": Scan(104, tissue={"contrast": 2}),
    "Four times the contrast": Scan(105, tissue={"contrast": 4}),
    "A speckle of 15 m/s": Scan(106, tissue={"texture": 15}),
    "Borders blurred by 0.15 mm": Scan(107, tissue={"blur": 1.5e-4}),
    "0.2 % noise": Scan(108, noise=0.002),
    "10 % noise": Scan(109, noise=0.1),
    "32 elements": Scan(110, 32),
    "Two frequencies": Scan(111, count=2),
    "From 400 kHz": Scan(112, band=(400, 600), count=5),
    "From 400 kHz, twice the contrast": Scan(113, band=(400, 600), count=5, tissue={"contrast": 2}),
    "From 500 kHz, three times the contrast": Scan(
        114, band=(500, 600), count=3, tissue={"contrast": 3}
    ),
}


def _verdict(result: helmfx.Result) -> str:
    doubts = [each["code"] for each in result.summary["findings"] if each["severity"] == "doubt"]
    return f"doubtful: `{doubts[0]}`" if doubts else result.status


def _row(name: str, scan: Scan, result: helmfx.Result) -> str:
    speed, loss = scan.errors(result)
    return f"| {name} | {speed:.3g} | {loss:.2g} | {_verdict(result)} |"


_HEAD = ("| Scan | Speed, m/s | Attenuation, dB/cm/MHz | Verdict |", "|---|---|---|---|")


def phantoms() -> Iterator[str]:
    def row(name: str) -> str:
        scan = _SCANS[name]
        data = scan.measured(scan.exact(MPI.COMM_SELF))
        return _row(name, scan, helmfx.reconstruct(scan.case(), data, comm=MPI.COMM_SELF))

    yield from _HEAD
    yield from shared_out(list(_SCANS), row)


def faults() -> Iterator[str]:
    """At 45 wavelengths, in scattered or in total fields."""
    scan, random = _SCANS["45 wavelengths, 128 elements"], np.random.default_rng(0)
    case, exact = scan.case(), scan.exact()
    noise = scan.measured(exact).V - exact.V
    water = helmfx.measurement_matrix(case)
    unequal = np.outer(*np.exp(0.1 * random.normal(size=(2, scan.elements, 2)) @ [1, 1j]))
    alive = np.ones(scan.elements)
    alive[random.permutation(scan.elements)[:6]] = 0
    total = replace(case.data, quantity="total")
    runs = {
        "Six dead elements": (np.outer(alive, alive) * (water + exact.V), total, ()),
        "Gains off by 10 %": (unequal * exact.V, case.data, ()),
        "The same, estimated": (unequal * exact.V, case.data, ["gains"]),
        "The same, in total fields": (unequal * (water + exact.V), total, ["gains"]),
    }
    yield from _HEAD
    for name, (values, data, estimate) in runs.items():
        told = replace(case, data=data, inversion=helmfx.Inversion(estimate=estimate))
        yield _row(name, scan, helmfx.reconstruct(told, helmfx.Measurements(values + noise)))


def strong() -> Iterator[str]:
    def row(job: tuple[list[float], int, float]) -> str:
        wavenumbers, sources, noise = job
        keys = {"sources.count": sources, "receivers.count": 2 * sources, "noise.level": noise}
        case = helmfx.load_case("austria", {"wavenumber": wavenumbers, "noise.seed": 100, **keys})
        result = helmfx.run(case, comm=MPI.COMM_SELF)
        waves = f"{len(wavenumbers)} from {wavenumbers[0]} to {wavenumbers[-1]}"
        overlap = result.summary["overlap"]
        return f"| {waves} | {sources} | {100 * noise:g} % | {overlap:.3f} | {_verdict(result)} |"

    rising = [4, 6, 8.4, 12, 17, 24, 32, 42, 52, 64]
    jobs = [
        (rising[:8], 16, 0.05),
        (rising[2:], 32, 0.05),
        (rising[:8], 48, 0.01),
        (rising[4:8], 32, 0.05),
    ]
    yield "| Wavenumbers | Sources | Noise | Overlap | Verdict |"
    yield "|---|---|---|---|---|"
    yield from shared_out(jobs, row)


def gmres() -> Iterator[str]:
    """The products of one solve for a ball, at the default tolerance."""

    def row(job: tuple[int, float]) -> str:
        across, index = job
        case = helmfx.Case(
            wavenumber=np.pi * across,
            domain=helmfx.Domain(helmfx.Ball(radius=1.05), exterior="open"),
            sources=helmfx.Sources(count=1, radius=3),
            receivers=helmfx.Receivers(count=16, radius=3),
            scatterers=[helmfx.Scatterer(helmfx.Ball(radius=1), index)],
        )
        counts, solve, mult = [], Iterative.solve, Iterative.mult
        with (
            mock.patch.object(Iterative, "solve", lambda *a: counts.append(0) or solve(*a)),
            mock.patch.object(
                Iterative, "mult", lambda *a: counts.append(counts.pop() + 1) or mult(*a)
            ),
        ):
            try:
                helmfx.simulate(case, comm=MPI.COMM_SELF)
                outcome = str(counts[0])
            except helmfx.NumericalError:
                outcome = "fails"
        return f"| {across} | {index} | {across * (index**0.5 - 1):.2g} | {outcome} |"

    yield "| Wavelengths across the ball | Index | Delay in periods | Iterations |"
    yield "|---|---|---|---|"
    yield from shared_out([(10, 1.05), (10, 1.2), (20, 1.05), (5, 1.5), (5, 2), (5, 3)], row)


if __name__ == "__main__":
    warnings.simplefilter("ignore", helmfx.HelmfxWarning)
    tables = {each.__name__: each for each in (phantoms, faults, strong, gmres)}
    if not set(sys.argv[1:]) <= set(tables):
        sys.exit(__doc__)
    for word in sys.argv[1:] or tables:
        for line in tables[word]():
            if MPI.COMM_WORLD.rank == 0:
                print(line, flush=True)
