"""The antennas' positions, the incident fields and Green's operators; and a method on them."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from support.cases import case_of, distance
from support.manual import DOCS
from support.open_space import open_case

import helmfx
from helmfx import Disk, ForwardOperator, Inversion, Receivers, Scatterer, Sources

pytestmark = pytest.mark.collective

PIXELS = Inversion(pixels=1500)
RIG = {"sources": Sources(count=5, radius=2), "receivers": Receivers(count=7, radius=1.6)}
OPEN = open_case(k=[2, 3], q0=1.2, inversion=PIXELS, **RIG)
PIPE = Disk(center=(-0.45, 0.1), radius=0.25)
CASES = {
    "open": OPEN,
    "closed": case_of(k=2.5, inversion=PIXELS),
    "lossy square": replace(
        case_of(k=2, patterns=helmfx.Sensors(count=6, coverage=0.5), inversion=PIXELS),
        domain=helmfx.Domain(helmfx.Rectangle(corner=(-1, -1), size=(2, 2)), absorption=0.2),
    ),
    "far fields": open_case(k=3, inversion=PIXELS),
    "dense and large structure": replace(
        OPEN, background=[Scatterer(Disk(radius=0.8), 1.5, density=1.6)]
    ),
    "obstacle": replace(OPEN, background=[Scatterer(PIPE, obstacle="sound-soft")]),
    "equal cells": replace(OPEN, inversion=replace(PIXELS, method="waveform")),
    "ball": open_case(k=1.5, region=helmfx.Ball(radius=1), inversion=Inversion(pixels=4000)),
    "half space": helmfx.Case(
        wavenumber=3,
        domain=helmfx.Domain(
            helmfx.Rectangle(corner=(-0.5, 0.3), size=(1.5, 1.2)), exterior="half-space"
        ),
        sources=Sources(count=4, pitch=0.3),
        inversion=PIXELS,
    ),
}
EXAMPLE = DOCS / "samples" / "contrast_source.py"


@pytest.mark.slow("ball", "obstacle", "square", "far")
@pytest.mark.parametrize("name", CASES)
def test_the_integral_equation_gives_the_operators_data(name):
    forward = ForwardOperator(CASES[name])
    k, offsets = forward.wavenumbers[-1], forward.pixels.centroids() - forward.center - 0.15
    contrast = 0.6 * (np.linalg.norm(offsets, axis=1) < 0.3)[:, None]
    incident, (to_receivers, to_pixels) = forward.incident(k), forward.green(k)
    fields = incident
    for _ in range(14):
        fields = incident + to_pixels @ (contrast * fields)
    (data,) = forward(contrast[:, 0], [k])
    error, born = (distance(to_receivers @ (contrast * u), data) for u in (fields, incident))
    assert error < (0.02 if name == "ball" else 0.006) and error < born / 4

    w, u = np.random.default_rng(0).normal(size=(2, len(contrast), 2)) @ [1, 1j]
    assert np.vdot(u, to_pixels @ w) == pytest.approx(np.vdot(to_pixels.H @ u, w), rel=1e-9)


def test_in_free_space_they_are_hankel_functions():
    forward = ForwardOperator(OPEN)
    places, areas = forward.pixels.centroids(), forward.pixels.volumes()

    def waves(origins):
        return 0.25j * special.hankel1(
            0, 3 * 1.2**0.5 * np.linalg.norm(places[:, None] - origins, axis=2)
        )

    turns = 2 * np.pi * np.arange(5) / 5
    assert forward.source_positions == pytest.approx(2 * np.c_[np.cos(turns), np.sin(turns)])
    assert distance(forward.incident(3), waves(forward.source_positions)) < 3e-3
    to_receivers, to_pixels = forward.green(3)
    assert distance(to_receivers, 9 * areas * waves(forward.receiver_positions).T) < 3e-3
    pixel = np.linalg.norm(places - (0.5, 0.2), axis=1).argmin()
    is_far = np.linalg.norm(places - places[pixel], axis=1) > 0.3
    column, exact = to_pixels @ (np.arange(len(areas)) == pixel), waves(places[[pixel]] + 1e-9)
    assert distance(column[is_far], 9 * areas[pixel] * exact[is_far, 0]) < 6e-3


def test_what_has_no_position_or_no_such_operator_says_so():
    case = open_case(k=[2, 3], inversion=Inversion(pixels=200))
    forward = ForwardOperator(replace(case, domain=replace(case.domain, polarization="TE")))
    assert forward.source_positions is forward.receiver_positions is None
    assert forward.incident(2).shape == (len(forward.pixels.cells), 16)
    with pytest.raises(helmfx.InputError, match="use linearize"):
        forward.green(2)
    with pytest.raises(helmfx.InputError, match="one of the case's"):
        forward.incident()


@pytest.mark.slow(on_ranks=True)
@pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")
def test_contrast_source_inversion_finds_a_rod_that_the_born_model_misses():
    assert len(EXAMPLE.read_text().splitlines()) < 60
    method, rod = runpy.run_path(EXAMPLE)["contrast_source"], Disk(center=(0.2, -0.1), radius=0.45)
    case = open_case((rod, 2), k=6, noise=helmfx.Noise(level=0.02))
    values = helmfx.simulate(case).V.copy()
    np.fill_diagonal(values, np.nan)
    case = replace(case, data=helmfx.DataFormat(allow_missing=True))

    def summary(steps):
        inversion = Inversion(pixels=1200, method=lambda *given: method(*given, steps))
        return helmfx.reconstruct(replace(case, inversion=inversion), values).summary

    first, last = summary(1), summary(200)
    assert last["overlap"] > 0.9 and last["misfit"] < 0.05
    assert last["relative_error"] < 0.3 < 0.6 < first["relative_error"]


@pytest.mark.slow
def test_contrast_source_inversion_finds_an_absorption():
    rod = Scatterer(Disk(radius=0.45), 1.5, absorption=0.4)
    inversion = Inversion(pixels=800, method=runpy.run_path(EXAMPLE)["contrast_source"])
    sections = {"prior": helmfx.Prior(absorbing=True), "noise": helmfx.Noise(level=0.03)}
    result = helmfx.run(replace(open_case(k=5, inversion=inversion, **sections), scatterers=[rod]))
    inside = np.linalg.norm(result.pixels.centroids(), axis=1) < 0.3
    assert result.absorption[inside].mean() == pytest.approx(0.4, rel=0.15)
