"""A density, TE polarisation and obstacles, against exact values and identities."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import distance
from support.open_space import exact_fields
from support.physics import PHYSICS, centred, horseshoe, ring_case

import helmfx
from helmfx import Ball, Disk, Domain, Forward, ForwardOperator, Inversion, Prior, Scatterer

pytestmark = pytest.mark.collective

CLOSE = Forward(tolerance=1e-9)
MATERIALS = {
    "density": ({"index": 1.5, "density": 2}, (0.5, 0.75)),
    "lossy density": ({"index": 1.5, "absorption": 0.5, "density": 2}, (0.5, 0.75 + 0.25j)),
    "sound-soft": ({"obstacle": "sound-soft"}, "sound-soft"),
    "sound-hard": ({"obstacle": "sound-hard"}, "sound-hard"),
    "TE": ({"index": 4}, (0.25, 1)),
    "lossy TE": ({"index": 3, "absorption": 1}, (1 / (3 + 1j), 1)),
    "TE conductor": ({"obstacle": "conductor"}, "sound-hard"),
    "TM conductor": ({"obstacle": "conductor"}, "sound-soft"),
}


def closed(*scatterers, polarization="TM", k=2.2, **sections):
    return helmfx.Case(
        wavenumber=k,
        domain=Domain(Disk(radius=1), polarization=polarization),
        patterns=helmfx.Fourier(modes=4),
        scatterers=scatterers,
        **{"forward": CLOSE, **sections},
    )


@pytest.mark.parametrize("name", [name for name in PHYSICS if name != "soft-horseshoe"])
def test_open_space_has_the_exact_fields(name):
    case = replace(PHYSICS[name], wavenumber=4, forward=CLOSE)
    assert distance(helmfx.difference_matrix(case), exact_fields(name)[1]) < 1e-8


def test_a_polygon_has_the_fields_of_its_curve_to_its_own_error():
    def error(count):
        case = ring_case(horseshoe(count), k=4, forward=Forward(tolerance=1e-5))
        return distance(helmfx.difference_matrix(case), exact_fields("soft-horseshoe")[1])

    coarse, fine = error(60), error(120)
    assert fine < 3e-3
    assert coarse / fine == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("background", ["auto", "fem"])
@pytest.mark.parametrize("name", MATERIALS)
def test_a_closed_disk_has_the_data_of_the_series(name, background):
    keys, inside = MATERIALS[name]
    case = closed(
        Scatterer(Disk(radius=0.4), **keys),
        polarization="TE" if "TE" in name else "TM",
        forward=replace(CLOSE, background=background),
    )
    degrees = (np.arange(9) + 1) // 2
    whole, empty = (centred(2, 2.2, 0.4, each, degrees) for each in (inside, (1, 1)))
    assert distance(helmfx.difference_matrix(case), np.diag(whole - empty)) < 1e-8
    if background == "fem":
        assert distance(helmfx.measurement_matrix(case), np.diag(whole)) < 1e-8


@pytest.mark.parametrize("name", ["density", "sound-soft", "sound-hard"])
def test_a_closed_ball_has_the_data_of_the_series(name):
    keys, inside = MATERIALS[name]
    case = helmfx.Case(
        wavenumber=1.5,
        domain=Domain(Ball(radius=1)),
        patterns=helmfx.Harmonics(degree=2),
        scatterers=[Scatterer(Ball(radius=0.5), **keys)],
        forward=Forward(tolerance=1e-3),
    )
    degrees = np.repeat([0, 1, 2], [1, 3, 5])
    whole, empty = (centred(3, 1.5, 0.5, each, degrees) for each in (inside, (1, 1)))
    assert distance(helmfx.difference_matrix(case), np.diag(whole - empty)) < 1e-3


@pytest.mark.parametrize("make", [closed, lambda *parts, **keys: ring_case(*parts, k=3, **keys)])
@pytest.mark.parametrize("name", ["density", "sound-soft", "sound-hard", "lossy TE"])
def test_known_structure_is_subtracted(name, make):
    known = Scatterer(Disk(center=(0.4, 0.2), radius=0.2), **MATERIALS[name][0])
    others = ({"index": 2}, {"obstacle": "sound-soft"})
    hidden = [
        Scatterer(Disk(center=(-0.3, y), radius=0.2), **k)
        for y, k in zip((-0.3, 0.3), others, strict=True)
    ]
    keys = {"polarization": "TE" if "TE" in name else "TM", "forward": Forward(tolerance=1e-7)}
    both, alone = (
        helmfx.difference_matrix(make(*each, **keys)) for each in ([known, *hidden], [known])
    )
    given = helmfx.difference_matrix(make(*hidden, background=[known], **keys))
    assert distance(given, both - alone) < 1e-6


def test_a_scatterer_has_the_density_of_its_background_in_any_unit():
    def data(unit, **inner):
        layer = Scatterer(Disk(radius=0.6), 1, density=3 * unit)
        case = closed(Scatterer(Disk(radius=0.3), 2, **inner), background=[layer])
        return helmfx.difference_matrix(replace(case, domain=replace(case.domain, density=unit)))

    assert distance(data(1000), data(1, density=3)) < 1e-8
    assert distance(data(1, density=1), data(1)) > 0.1


def test_a_corner_of_an_obstacle_is_resolved():
    def data(tolerance):
        bar = Scatterer(
            helmfx.Rectangle(corner=(-0.3, -0.1), size=(0.6, 0.2)), obstacle="sound-hard"
        )
        return helmfx.simulate(ring_case(bar, k=3, forward=Forward(tolerance=tolerance)))

    rough, fine = data(1e-4), data(1e-7)
    assert distance(rough.V, fine.V) < 1e-4
    assert fine.forward_error < 1e-6


def test_the_fields_vanish_in_an_obstacle(comm):
    from helmfx.workflows.fields import fields_of_case

    case = ring_case(Scatterer(Disk(radius=0.4), obstacle="conductor"), k=3)
    field = fields_of_case(case, None, comm, scattered=False)[0]
    radii = np.linalg.norm(field.function_space.tabulate_dof_coordinates(), axis=1)
    inside, outside = (
        np.abs(field.x.array[m]).max(initial=0) for m in (radii < 0.4001, radii > 0.5)
    )
    assert max(comm.allgather(inside)) < 1e-4 * max(comm.allgather(outside))


def bump(forward, center):
    return np.exp(-12 * np.sum((forward.pixels.centroids() - center) ** 2, axis=1))


FEW = {"inversion": Inversion(pixels=1500), "forward": Forward()}
WALL = Scatterer(Disk(center=(-0.5, 0), radius=0.2), obstacle="sound-hard")
LAYER = Scatterer(Disk(radius=0.5), 1.3, density=1.5)


@pytest.mark.parametrize(
    ("case", "has_density"),
    [
        (closed(polarization="TE", **FEW), False),
        (closed(background=[LAYER], **FEW), True),
        (closed(background=[WALL], **FEW), False),
        (ring_case(k=(2, 3), prior=Prior(density=True, absorbing=True), **FEW), True),
        (
            ring_case(
                k=3, polarization="TE", background=[WALL], prior=Prior(absorbing=True), **FEW
            ),
            False,
        ),
    ],
)
def test_the_jacobian_is_the_derivative_and_has_its_adjoint(case, has_density):
    forward, random = ForwardOperator(case), np.random.default_rng(0)
    count, unit = len(forward.pixels.cells), 1 + 0.3j if case.prior else 1
    values = np.append(
        unit * bump(forward, (0.1, 0)), bump(forward, (0, 0.2))[: count * has_density]
    )
    change = random.normal(size=len(values)) * np.where(np.arange(len(values)) < count, unit, 1)

    def arguments(values):
        return {
            "contrast": values[:count],
            "density_contrast": values[count:].real if has_density else None,
        }

    data, jacobian = forward.linearize(**arguments(values))
    above, below = (forward(**arguments(values + step * change)) for step in (1e-5, -1e-5))
    assert distance(jacobian @ change, (above - below).ravel() / 2e-5) < 1e-6
    signal = random.normal(size=data.size) * unit
    assert np.vdot(signal, jacobian @ change) == pytest.approx(
        np.vdot(jacobian.rmatvec(signal), change)
    )
    rough = forward.linearize(**arguments(values), exact=False)[1]
    rough.compress(1e-3)
    assert distance(rough @ values, jacobian @ values) < 0.03
    assert distance(rough.rmatvec(data.ravel()), jacobian.rmatvec(data.ravel())) < 0.05


@pytest.mark.parametrize("polarization", ["TM", "TE"])
def test_the_operator_has_the_data_of_a_smooth_medium(polarization):
    def shape(x):
        return np.exp(-12 * (x[0] ** 2 + x[1] ** 2))

    density = {"density": lambda x: 1 + shape(x)} if polarization == "TM" else {}
    whole = Scatterer(Disk(radius=0.9), lambda x: 1 + 2 * shape(x), **density)
    case = ring_case(whole, k=3, polarization=polarization, forward=Forward(tolerance=1e-5))
    forward = ForwardOperator(case)
    values = bump(forward, (0, 0))
    data = forward(2 * values, density_contrast=values if density else None)
    assert distance(data[0], helmfx.difference_matrix(case)) < 3e-3


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Scatterer(Disk(radius=1), 2, obstacle="conductor"), "obstacle and index are alt"),
        (lambda: Scatterer(Disk(radius=1), obstacle="metal"), "obstacle cannot be 'metal'"),
        (lambda: Scatterer(Disk(radius=1), 2, density=0), "density must be a positive"),
        (lambda: closed(LAYER, polarization="TE"), "scatterer.0.density belongs to sound"),
        (lambda: closed(polarization="TE", prior=Prior(density=True)), "prior.density belongs"),
        (lambda: closed(Scatterer(Disk(radius=0.1), 0), polarization="TE"), "index must be posit"),
        (
            lambda: helmfx.simulate(
                closed(Scatterer(Disk(center=(-0.5, 0), radius=0.1), 2), background=[WALL])
            ),
            "scatterer.0 lies inside the obstacle background.0",
        ),
        (
            lambda: helmfx.run(
                closed(
                    LAYER,
                    prior=Prior(obstacles=True),
                    inversion=Inversion(method="total-variation"),
                )
            ),
            "prior.obstacles is set, but the method total-variation cannot",
        ),
    ],
)
def test_bad_input_names_its_key(make, words):
    with pytest.raises(helmfx.InputError, match=words):
        make()


def test_a_case_file_keeps_the_keys(tmp_path, comm):
    for number, case in enumerate(PHYSICS.values()):
        helmfx.save_case(case, path := tmp_path / f"{comm.rank}-{number}.toml")
        assert helmfx.load_case(path) == case
