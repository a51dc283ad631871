"""The experiments of the paper's section 4. Its noise levels are read as shares of ‖V‖_F."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from helmfx.formats import load_case
from helmfx.forward import (
    Cache,
    Simulation,
    Truth,
    working_on,
)
from helmfx.model import Case, Floats
from helmfx.paper.claim import OURS, PRINTED
from helmfx.runtime import MPI, Comm
from helmfx.studies import FAILED, SEED, Row, StudyResult, study
from helmfx.workflows import Result, negative_eigenvalues

LEVEL, OBJECTIVE = "noise.level", "inversion.objective"
TINY_NOISE = 1e-11


@dataclass(frozen=True)
class PaperExperiment:
    """A shipped example, run at each noise level with each objective."""

    example: str
    levels: Sequence[float]
    objectives: Sequence[str]


EXPERIMENTS: Mapping[str, PaperExperiment] = {
    "counts": PaperExperiment("single-disk", (1e-8, 1e-4, 1e-3), ("bounds",)),
    "single-disk": PaperExperiment("single-disk", (0.01, 0.1), (PRINTED, OURS)),
    "pear": PaperExperiment("pear", (TINY_NOISE, 0.1), ("frobenius", PRINTED, OURS)),
    "two-disks": PaperExperiment("two-disks", (TINY_NOISE, 0.01), ("unpenalized", PRINTED, OURS)),
}
_INERTIA_SETTINGS = ((1.0, 9.0), (3.0, 5.0))  # k and q_max
# The radii of Ω0: the examples' own, and the first round one that holds both disks.
_SUPPORTS = {"single-disk": 0.4, "pear": 0.4, "two-disks": 0.6}


@dataclass(frozen=True)
class Scale:
    """How fine the experiments are: keys of their cases, the noise draws, and the radii r0."""

    overrides: Mapping[str, Any]
    draws: int
    radii: Sequence[float]

    def case(self, example: str, **more: Any) -> Case:
        return load_case(example, {**self.overrides, **more})


FULL = Scale({}, 5, [step / 20 for step in range(1, 20)])
QUICK = Scale({"inversion.pixels": 800, "patterns.modes": 6}, 1, [0.1, 0.3, 0.5, 0.7, 0.9])


@dataclass(frozen=True)
class Outcomes:
    """The studies, d against r0 for each (k, q_max), each example's d, and the forward mesh."""

    studies: Mapping[str, StudyResult]
    radii: Sequence[float]
    inertia: Mapping[tuple[float, float], Sequence[int]]
    limits: Mapping[str, tuple[float, int]]
    forward_cells: Floats
    forward_order: int

    def rows(self, name: str, level: float, objective: str) -> list[Row]:
        """One row for each noise draw."""
        rows = self.studies[name].rows
        return [row for row in rows if (row[LEVEL], row[OBJECTIVE]) == (level, objective)]

    def results(self, name: str, level: float, objective: str) -> list[Result | None]:
        """The result of each noise draw; None where it failed."""
        rows, stored = self.rows(name, level, objective), self.studies[name]
        return [None if row["status"] == FAILED else stored.result(row) for row in rows]


def run_studies(scale: Scale, folder: Path, comm: Comm) -> dict[str, StudyResult]:
    """Collective."""
    return {
        name: study(
            replace(scale.case(each.example), source=name),
            folder / name,
            sweep={LEVEL: each.levels, OBJECTIVE: each.objectives, SEED: range(scale.draws)},
            comm=comm,
        )
        for name, each in EXPERIMENTS.items()
    }


def gather_outcomes(scale: Scale, studies: Mapping[str, StudyResult]) -> Outcomes:
    """Add what needs no reconstruction. On one rank, since these meshes are small."""

    def counts(case: Case, radii: Sequence[float]) -> Any:
        return negative_eigenvalues(case, radii, comm=MPI.COMM_SELF)

    inertia = {}
    for wavenumber, highest in _INERTIA_SETTINGS:
        prior = {"index_min": highest, "index_max": highest}
        case = scale.case("single-disk", wavenumber=wavenumber, prior=prior)
        inertia[wavenumber, highest] = counts(case, scale.radii)
    limits = {name: (r, counts(scale.case(name), [r])[0]) for name, r in _SUPPORTS.items()}
    return Outcomes(
        studies, scale.radii, inertia, limits, *_forward_mesh(scale.case("single-disk"))
    )


def _forward_mesh(case: Case) -> tuple[Floats, int]:
    """The corners of the cells on which V is computed, and the elements' order."""
    with working_on(case, Cache(MPI.COMM_SELF)) as problem:
        simulation = Truth(problem, case).simulation(*case.wavenumbers)
        assert isinstance(simulation, Simulation)
        space = simulation.scattering(resolve_patterns=False).equation.space
    return space.mesh.cells.vertices, space.order
