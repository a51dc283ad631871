"""Each finding has a code of its own, a row in the manual, and a case here that calls it up."""

import ast
import re
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from support import born, echoes, series
from support.cases import quick
from support.instruments import RING
from support.large import DISK, delayed_at_one_frequency
from support.open_space import disk_far_field, disk_near_field, noisy, open_case

import helmfx
from helmfx import Estimate, Faults, Inversion, Measurements, Noise, Prior
from helmfx.forward import Cache, operator_of, with_operator, working_on
from helmfx.inverse import PiecewiseMedium, add_noise, monotonicity_bounds
from helmfx.inverse.auto import AutoSettings, auto
from helmfx.inverse.shapes import method as shapes
from helmfx.inverse.shapes import outlines
from helmfx.inverse.shapes.descent import fitted
from helmfx.inverse.shapes.description import described
from helmfx.inverse.shapes.settings import ShapeSettings
from helmfx.inverse.shapes.topology import Topology
from helmfx.inverse.shapes.uncertainty import Uncertainty
from helmfx.meshing import fitted as meshing
from helmfx.model import recorded_findings
from helmfx.workflows import reconstruct_with, run_with
from helmfx.workflows.data import prepare_data

pytestmark = pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")

ROOT = Path(helmfx.__file__).parent
V = series.disk_in_disk(1, 1, (-0.2, 0.1), 0.2, 9, 6)
DELTA = 1e-3 * np.linalg.norm(V)
NOISY = add_noise(V, DELTA, 0)
FAR = noisy(disk_far_field(3.0, (0.2, 0.2), 0.3, 2.5), 0.02)
OPEN = open_case(k=3.0, noise=Noise(level=0.02), inversion=Inversion(pixels=1000))
NEAR = replace(
    OPEN,
    sources=helmfx.Sources(count=8, radius=3),
    receivers=helmfx.Receivers(count=24, radius=3.5),
)
shared_cache = cache(Cache)


def of_echoes(traces=None, **sections):
    return codes_in(echoes.pictured(echoes.traces_of() if traces is None else traces, **sections))


def codes_in(result):
    return {each["code"] for each in result.summary["findings"]}


def closed(matrix=NOISY, **keys):
    """The paper's method on the exact data of a disk."""
    case = quick("single-disk", **{"noise__delta": DELTA} | keys)
    return codes_in(reconstruct_with(shared_cache(), case, Measurements(matrix)))


def painted(picture, values=FAR, case=OPEN, **more):
    """A method that returns a given function of the distance from the disk of `FAR`."""

    def method(forward, *_):
        return Estimate(picture(np.linalg.norm(forward.pixels.centroids() - 0.2, axis=1)), **more)

    case = replace(case, inversion=replace(case.inversion, method=method))
    return codes_in(reconstruct_with(shared_cache(), case, Measurements(values)))


def right(distances):
    return 1.5 * (distances < 0.3)


def own_data(picture):
    """The same with the picture's own data, which it fits."""
    case = replace(RING, scatterers=())
    forward = helmfx.ForwardOperator(case)
    return painted(
        picture, forward(picture(np.linalg.norm(forward.pixels.centroids() - 0.2, axis=1))), case
    )


def simulated(case, **sections):
    return codes_in(run_with(shared_cache(), replace(case, **sections)))


def with_fault(**fault):
    known = {
        "prior": Prior(index_min=2, index_max=2),
        "inversion": Inversion(pixels=600, refine=True),
    }
    return simulated(RING, wavenumber=2.5, faults=Faults(**fault), **known)


def reported(work):
    with recorded_findings() as findings:
        work()
    return {each.code for each in findings}


def prepared(values, case=OPEN):
    with working_on(case, shared_cache()) as problem:
        return reported(lambda: prepare_data(problem, Measurements(values)))


def with_incident(change):
    """A table of total and incident fields, both after a `change`."""
    incident = helmfx.measurement_matrix(NEAR)
    total = incident + disk_near_field(
        3.0, (0.2, 0.2), 0.3, 2.5, NEAR.receivers.vectors(2), NEAR.sources.vectors(2)
    )
    receivers, sources = np.indices(total.shape).reshape(2, -1) + 1
    parts = [
        part(change(each)).ravel() for each in (total, incident) for part in (np.real, np.imag)
    ]
    names = [f"{field}_{part}" for field in ("total", "incident") for part in ("real", "imag")]
    data = helmfx.DataFormat(columns=["receiver", "source", *names], calibration="none")
    return prepared(np.column_stack([receivers, sources, *parts]), replace(NEAR, data=data))


def by_method(method, values=FAR, case=OPEN, **settings):
    """What a built-in method reports and returns, with other settings."""
    with working_on(replace(case, inversion=Inversion(pixels=200)), shared_cache()) as problem:
        data, find = prepare_data(problem, Measurements(values))[1], partial(method, **settings)
        with recorded_findings() as findings:
            estimate = with_operator(
                operator_of(problem), lambda forward: find(forward, data, None, case.inversion)
            )
    return {each.code for each in (*findings, *estimate.findings)}


def of_borders(level, indices=(2, 10), rival=None):
    """What is said of the fit of a disk in Born's model."""
    model = born.measured([born.disk(0.3, -0.2, 0.12, 3)], level, indices=indices)
    fit = fitted(model, [born.disk(0.3, -0.2, 0.1, np.mean(indices))])
    search = Topology(model, fit, [(fit.deviance, PiecewiseMedium.of(rival))] if rival else [])
    uncertainty = Uncertainty(fit)
    return {
        each.code for each in (*described(uncertainty)[1], *shapes._doubts(search, uncertainty))
    }


def with_outlines(change, **keys):
    """The stage of outlines, whose best fit has gone through a `change`."""
    with pytest.MonkeyPatch.context() as patch:
        fit = outlines.fit_outlines
        patch.setattr(outlines, "fit_outlines", lambda *given: change(fit(*given)))
        return closed(inversion__outline=True, **keys)


def off_by(share):
    return lambda fit: replace(fit, raw=(1 + share) * fit.raw)


def tangled():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(meshing, "tangled", lambda _: [0])
        return reported(
            lambda: helmfx.difference_matrix(quick(forward__order=2, forward__mesh_size=0.8))
        )


def from_mesh(tmp_path):
    nodes = "1, 0, 0\n2, 1, 0\n3, 0, 1\n4, 2, 0\n5, 3, 0\n6, 2, 1"
    (path := tmp_path / "two.inp").write_text(
        f"*NODE\n{nodes}\n*ELEMENT, TYPE=CPS3\n1, 1, 2, 3\n2, 4, 5, 6\n"
    )
    return reported(lambda: Cache().read_mesh(helmfx.MeshFile(path)))


def with_holes():
    matrix = NOISY.copy()
    matrix[3, 5] = matrix[5, 3] = np.nan
    return closed(matrix, data__allow_missing=True)


def restarted():
    case = helmfx.load_case(
        "austria", {"inversion.pixels": 2000, "inversion.method": "total-variation"}
    )
    parts = [replace(each, index=3.0 if each.index > 1 else 1.0) for each in case.scatterers]
    return simulated(case, scatterers=parts, forward=helmfx.Forward(tolerance=1e-4))


S = np.array([np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])
FEW = replace(
    OPEN,
    sources=helmfx.Sources(kind="plane-waves", count=1),
    receivers=helmfx.Receivers(kind="far-field", count=4),
    noise=Noise(),
)
NEVER_REGIONS = AutoSettings(
    max_misfit_ratios=(0, 0), min_pixel_overlap=1, min_blur_significance=np.inf
)
CASES = {
    # The input.
    "mesh-file": from_mesh,
    "tangled-mesh": tangled,
    "data-file": lambda: prepared(FAR.real),
    "forward-error": lambda: simulated(
        quick(noise__level=1e-10, forward__order=2, forward__mesh_size=0.3)
    ),
    "near-resonance": lambda: closed(wavenumber=1.84),
    "too-few-eigenvalues": lambda: closed(prior__negative_eigenvalues=0),
    # The data.
    "unsymmetric-data": lambda: closed(NOISY + 5 * DELTA * np.eye(13, k=1)),
    "whole-matrix": lambda: closed(NOISY + series.empty_disk(1, 1, 6)),
    "noise-like-data": lambda: closed(
        add_noise(0 * V, 1, 3), noise__delta=None, noise__level="auto"
    ),
    "unexplained-data": lambda: prepared(
        np.random.default_rng(0).permutation(FAR), replace(OPEN, noise=Noise())
    ),
    "assumed-noise": lambda: prepared(FAR[::4, :1], FEW),
    "total-field": lambda: prepared(helmfx.measurement_matrix(NEAR), NEAR),
    "incident-field": lambda: with_incident(np.conj),
    "uncalibrated": lambda: with_incident(lambda field: 3 * field),
    "left-out": lambda: simulated(
        RING, faults=Faults(dead=[5]), inversion=Inversion(pixels=300, method="factorization")
    ),
    "nothing-detected": lambda: closed(0 * V),
    # The fit.
    "misfit": lambda: painted(lambda d: right(d) / 2),
    "linear-misfit": closed,
    "wrong-sign": lambda: closed(-NOISY),
    "absorption": lambda: painted(
        right, noisy(disk_far_field(3.0, (0.2, 0.2), 0.3, 2.5 + 1j), 0.02)
    ),
    "other-physics": lambda: simulated(
        OPEN,
        scatterers=[helmfx.Scatterer(helmfx.Disk(radius=0.4), 1.2, density=1.15)],
        wavenumber=(2, 4),
    ),
    "unproven-test": lambda: simulated(
        OPEN,
        scatterers=[helmfx.Scatterer(helmfx.Disk(radius=0.2), obstacle="sound-hard")],
        prior=Prior(obstacles=True),
        inversion=Inversion(pixels=300, method="monotonicity"),
    ),
    "narrow-aperture": lambda: simulated(
        NEAR,
        sources=helmfx.Sources(positions=[(3, y) for y in range(-1, 2)]),
        receivers=helmfx.Receivers(positions=[(4, y / 4) for y in range(-8, 9)]),
        scatterers=[helmfx.Scatterer(helmfx.Disk(radius=0.2), 2)],
        prior=Prior(index_min=2, index_max=2),
        inversion=Inversion(pixels=300, method="monotonicity"),
    ),
    "no-monotonicity": lambda: closed(
        prior__absorbing=True, inversion__method="total-variation", inversion__pixels=100
    ),
    "gains": lambda: with_fault(gains=0.05),
    "drift": lambda: with_fault(drift=0.01),
    # The picture.
    "empty-picture": lambda: painted(lambda d: 0 * d),
    "at-rim": lambda: painted(lambda d: 1.0 * (d > 0.9)),
    "filled-domain": lambda: own_data(lambda d: 0.2 + 0 * d),
    "few-pixels": lambda: own_data(lambda d: 5.0 * (d == d.min())),
    "wide-prior": lambda: closed(prior__index_min=4, prior__index_max=12),
    "unplaced": lambda: closed(noise__delta=300 * DELTA, prior__index_min=30, prior__index_max=30),
    "blind": lambda: painted(right, case=replace(OPEN, noise=Noise(level=0.6))),
    "partly-blind": lambda: closed(noise__delta=100 * DELTA),
    # The methods.
    "method-note": lambda: painted(right, notes=["stopped early"]),
    "no-pixel-passes": lambda: reported(lambda: monotonicity_bounds(-S[0], S, 0.01, 0)),
    "no-pixel-bounded": lambda: reported(lambda: monotonicity_bounds(S[0], S, 0.01, 2)),
    "not-unique": lambda: closed(inversion__objective="unpenalized", noise__delta=100 * DELTA),
    "filled-holes": with_holes,
    "size-or-contrast": lambda: closed(prior=None, inversion__method="factorization"),
    "restarted": restarted,
    "out-of-time": lambda: simulated(DISK, inversion=Inversion(max_seconds=1e-9)),
    "skipped-cycle": lambda: codes_in(delayed_at_one_frequency()),
    "uniform-start": lambda: codes_in(delayed_at_one_frequency()),
    "coarse-pixels": lambda: simulated(DISK, inversion=Inversion(pixels=300)),
    "narrow-intervals": lambda: simulated(
        RING,
        wavenumber=2.5,
        inversion=Inversion(pixels=100, method="total-variation", estimate="gains"),
    ),
    "no-border": lambda: by_method(shapes.shapes, settings=ShapeSettings(min_part_share=2)),
    "unconfirmed-pixels": lambda: by_method(auto, settings=NEVER_REGIONS),
    "widened-intervals": lambda: by_method(
        shapes.shapes, case=replace(OPEN, noise=Noise(level=0.01))
    ),
    "clipped": lambda: of_echoes(echoes.traces_of().clip(-0.5, 0.5)),
    "short-window": lambda: of_echoes(data={"window": [0, 5e-6]}),
    "wrong-speed": lambda: of_echoes(echoes.traces_of(speed=5300)),
    "few-frequencies": lambda: of_echoes(case=replace(echoes.ARRAY, frequency=[4e6, 5e6, 6e6])),
    "coarse-grid": lambda: of_echoes(inversion={"pixels": 300}),
    "narrow-domain": lambda: of_echoes(
        domain={"shape": helmfx.Rectangle(corner=(-0.004, 0.007), size=(0.002, 0.004))}
    ),
    "echo-at-rim": lambda: of_echoes(echoes.traces_of([(0, 0.0192)], noise=1e-3)),
    "one-sided": of_echoes,
    "no-shear": of_echoes,
    "wide-intervals": lambda: of_borders(0.03),
    "open-material": lambda: of_borders(0.1),
    "open-borders": lambda: of_borders(0.1),
    "index-outside-prior": lambda: of_borders(1e-3, indices=(5, 5)),
    "rival-regions": lambda: of_borders(
        1e-3, rival=[born.disk(x, -0.2, 0.04, 9) for x in (0.22, 0.38)]
    ),
    "no-outline": lambda: with_outlines(lambda _: None),
    "worse-outlines": lambda: with_outlines(off_by(1)),
    "void-intervals": lambda: with_outlines(off_by(0.01)),
    "missed-detail": lambda: with_outlines(
        off_by(7e-4), inversion__refine=True, inversion__pixels=2000
    ),
}


@pytest.mark.slow("restarted", "other-physics")
@pytest.mark.parametrize("code", CASES)
def test_a_finding_appears_where_it_should(code, tmp_path):
    assert code in (from_mesh(tmp_path) if code == "mesh-file" else CASES[code]())


@pytest.mark.parametrize(
    ("case", "notes"),
    [
        (closed, {"linear-misfit"}),
        (lambda: painted(right), set()),
        (lambda: of_borders(1e-3), set()),
    ],
)
def test_a_sound_result_has_none_but_the_usual_notes(case, notes):
    assert case() == notes


@pytest.mark.collective
@pytest.mark.parametrize("method", ["total-variation", "factorization"])
def test_a_resonance_that_finite_elements_find_is_named_in_every_run(method):
    keys = {"forward__background": "fem", "inversion__pixels": 100, "data__screen": False}
    case = quick("single-disk", wavenumber=1.835, inversion__method=method, **keys)
    data = Measurements(series.disk_in_disk(1.835, 1, (-0.2, 0.1), 0.2, 9, 6), delta=DELTA)
    for _ in range(2):  # the second run finds the factorisation in the cache
        result = reconstruct_with(shared_cache(), case, data)
        assert result is None or any(
            "of the empty domain" in each["message"] for each in result.summary["findings"]
        )


def codes_by_file():
    """The first arguments of `Finding` and `warn` in the source of a run."""
    for path in sorted(set(ROOT.rglob("*.py")) - set(ROOT.glob("studies/*.py"))):
        calls = [
            node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call)
        ]
        firsts = [
            call.args[0] for call in calls if getattr(call.func, "id", "") in ("Finding", "warn")
        ]
        yield from (
            (code, path)
            for code in {each.value for each in firsts if isinstance(each, ast.Constant)}
        )


def test_every_code_is_made_in_one_place_and_is_here_and_in_the_manual():
    codes = [code for code, _ in codes_by_file()]
    manual = (Path(__file__).parents[2] / "docs" / "verdict.md").read_text()
    assert (
        set(codes)
        == set(CASES)
        == set(re.findall(r"^\| `([a-z-]+)` \| (?:doubt|note)", manual, re.MULTILINE))
    )
    # Each reader words what is wrong with its own kind of file.
    assert {code for code in codes if codes.count(code) > 1} == {"data-file", "mesh-file"}
