"""Small cases, and the reference values."""

from pathlib import Path

import numpy as np
import pytest

import helmfx

DATA = Path(__file__).parents[1] / "data"
SHARED_MESHES = Path(__file__).parents[3] / "shared" / "meshes"
needs_shared_meshes = pytest.mark.skipif(
    not SHARED_MESHES.is_dir(), reason="other projects' meshes are not in ../shared/meshes"
)

QUICK = {"patterns.modes": 6, "inversion.pixels": 700, "forward.tolerance": 1e-6}
QUICK_FLAGS = [word for key, value in QUICK.items() for word in ("--set", f"{key}={value}")]


def reference(name):
    return np.loadtxt(DATA / "reference" / f"{name}.csv", delimiter=",")


def distance(matrix, exact):
    """The relative error in the Frobenius norm."""
    return np.linalg.norm(matrix - exact) / np.linalg.norm(exact)


def quick(name="pear", **keys):
    """A coarse version of an example. Write `__` for the dot in a key."""
    return helmfx.load_case(name, QUICK | {key.replace("__", "."): keys[key] for key in keys})


def case_of(*scatterers, domain=None, q0=1.0, patterns=None, k=1.0, **sections):
    """A case from (shape, index) pairs, by default in the unit disk."""
    return helmfx.Case(
        wavenumber=k,
        domain=helmfx.Domain(domain or helmfx.Disk(radius=1), q0),
        patterns=patterns or helmfx.Fourier(modes=4),
        scatterers=[helmfx.Scatterer(*pair) for pair in scatterers],
        **sections,
    )
