"""Seeded random scenes and phantoms, from Python and from a case's `[scene]`."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import helmfx
from helmfx import Ball, Disk, Domain, InputError, random_phantom, random_scene
from helmfx.meshing import dense_samples
from helmfx.meshing.surfaces import surface_of

WATER = Domain(Disk(radius=0.02), exterior="open", wave_speed=1500.0, length_unit="m")
POINTS = np.random.default_rng(0).uniform(-0.02, 0.02, (2, 4000))


@settings(max_examples=40)
@given(st.integers(0, 2**63), st.integers(1, 6), st.sampled_from([(3, -2), (0, 1, 5)]))
def test_scatterers_lie_apart_within_the_domain(seed, count, center):
    domain = Domain((Disk if len(center) == 2 else Ball)(center=center, radius=4))
    scene = random_scene(domain, seed, count=count, index=(2, 3))
    assert scene == random_scene(domain, seed, count=count, index=(2, 3))
    assert len(scene) == count and all(2 <= each.index <= 3 for each in scene)
    rims = [dense_samples(surface_of(each.shape), 0.5) for each in scene]
    assert np.linalg.norm(np.vstack(rims) - center, axis=1).max() < 3
    for one, other in combinations(rims, 2):
        assert np.linalg.norm(one[:, None] - other, axis=2).min() > 0.3


def test_a_seed_keeps_its_scene_from_release_to_release():
    """The manual's figures rest on these draws."""
    (first, *_), (body,) = random_scene(Domain(Disk(radius=1)), 3), random_phantom(WATER, 3)
    assert (first.index, first.shape.volume) == pytest.approx((0.23634109, 0.070185566))
    assert body.speed(np.zeros((2, 1))) == pytest.approx([1464.9322])


def test_a_phantom_is_the_same_in_any_unit_and_place():
    moved = Domain(Disk(center=(5, 0), radius=20), wave_speed=1.5e6, length_unit="mm")
    (body,), (other,) = random_phantom(WATER, 1), random_phantom(moved, 1)
    speed, there = body.speed(POINTS), 1000 * POINTS + [[5], [0]]
    assert other.speed(there) == pytest.approx(1000 * speed)
    assert other.attenuation(there) == pytest.approx(body.attenuation(POINTS), abs=1e-9)
    assert 1440 < speed.min() < 1480 and 1530 < speed.max() < 1590
    assert speed[~body.shape.contains(POINTS.T)] == pytest.approx(1500, abs=0.5)
    assert not np.allclose(random_phantom(WATER, 2)[0].speed(POINTS), speed)


@pytest.mark.parametrize("kind", ["shapes", "phantom"])
def test_a_scene_takes_the_place_of_the_scatterers_and_is_saved_whole(tmp_path, kind):
    case = helmfx.load_case("ring", {"scene.kind": kind, "scene.seed": 4})
    draw = random_scene if kind == "shapes" else random_phantom
    assert list(case.scatterers) == draw(case.domain, 4)
    helmfx.save_case(case, tmp_path / "case.toml")
    assert helmfx.load_case(tmp_path / "case.toml") == case
    assert not helmfx.load_case(tmp_path / "case.toml", {"scatterer": []}).scatterers


def test_a_phantom_for_another_domain_is_not_saved_as_this_ones(tmp_path):
    case = helmfx.load_case("ring", {"scene.kind": "phantom"})
    helmfx.save_case(replace(case, domain=replace(case.domain, index=1.1)), tmp_path / "case.toml")
    assert "<a Python function>" in (tmp_path / "case.toml").read_text()


@pytest.mark.parametrize(
    ("example", "keys", "message"),
    [
        ("pear", {"scene.sed": 1}, "scene.sed is not a known key; did you mean 'seed'"),
        ("pear", {"scene.seed": -1}, "scene.seed must be a whole number"),
        ("pear", {"scene": 3}, r"must be a section, \[scene\]"),
        ("pear", {"scene.index": [3, 2]}, "scene.index must be the least value and then"),
        ("pear", {"scene.size": [0.8, 0.9], "scene.count": 1}, "scene.size: .* find no room"),
        ("pear", {"scene.kind": "phantom"}, "scene.kind: .* wave_speed and length_unit"),
        ("pear", {"scene.seed": 1, "scatterer.0.index": 2}, "are alternatives"),
        ("pear", {"scene.center": [0.5, 0]}, "scene.radius: .* reaches out of the domain"),
        ("pear", {"scene.center": [0, 0, 0]}, "scene.center must be a list of 2"),
        ("ring", {"scene.kind": "phantom", "scene.contrast": 100}, "scene.contrast or texture"),
        ("array", {"scene.seed": 1}, "scene.center is missing"),
        ("ring", {"scene.kind": "phantom", "domain.length_unit": "mm"}, "check domain.length_unit"),
        ("ring", {"scene.kind": "phantom", "scene.blur": 1e-9}, "scene.blur is 1e-09; give"),
    ],
)
def test_a_bad_scene_names_its_key(example, keys, message):
    with pytest.raises(InputError, match=message):
        helmfx.load_case(example, keys)
