"""Simulate a large problem in open space to a tolerance, with an estimate of the error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from helmfx.forward.experiments.open.space import OpenSpace
from helmfx.forward.grid.cells import Cells
from helmfx.forward.grid.fields import Fields, check_solve
from helmfx.forward.grid.functions import as_functions
from helmfx.forward.grid.scenes import own_moments
from helmfx.forward.medium.structure import highest_indices
from helmfx.forward.solvers.simulation import Computed
from helmfx.meshing import Scene
from helmfx.model import Complexes, Scatterer
from helmfx.runtime import RootOnly, from_root, held, stage

TOLERANCE = {2: 1e-3, 3: 1e-2}
"""By dimension, the default relative error of the data."""

_REFINEMENT = 1.3  # the error that a border leaves then falls to less than half
_MOST_UNKNOWNS = {2: 3_000_000, 3: 4_000_000}  # where refinement ends; such a solve takes 8 GB
_TRIAL_SOURCES = {2: 8, 3: 2}  # so many stand for all, while the error is estimated


class _Solved(NamedTuple):
    """The `fields`, those of any known structure alone, and the data of the trial sources."""

    fields: Fields
    background: Fields | None
    trial: Complexes


@dataclass(frozen=True, eq=False)
class GridSimulation:
    """The `scatterers` of a `scene` at one wavenumber, on equal cells. It is collective."""

    experiment: OpenSpace
    scene: RootOnly[Scene]
    scatterers: Sequence[Scatterer]
    wavenumber: float
    tolerance: float

    def difference(self) -> Computed:
        """The scattered field without noise."""
        emitters = self.experiment.emitters
        if not self.scatterers:
            self.experiment.check_background(self.wavenumber)
            return Computed(np.zeros((len(emitters.receivers), emitters.sources), complex), 0, 0, 0)
        return self._computed()

    def measurements(self) -> Computed:
        """The background's total field. There must be no `scatterers`."""
        self.experiment.check_background(self.wavenumber)
        plain = self.experiment.at_receivers(self.wavenumber, "a total field")
        if not self.experiment.structure.varies:
            return Computed(plain, 0.0, 0, 0)
        known = self._computed()
        return replace(known, matrix=plain + known.matrix)

    def functions(self, *, is_scattered: bool) -> list[Any]:
        """A DOLFINx Function for each source."""
        fields, background, _ = self._solved(1.0, self.experiment.geometry.length)
        if not self.scatterers:
            background = fields
        return as_functions(fields, background if is_scattered else None, is_scattered=is_scattered)

    def _computed(self) -> Computed:
        """Refine until two solves agree. Their distance errs on the safe side for the finer one."""
        experiment, k = self.experiment, self.wavenumber
        experiment.check_background(k)
        dimension, structure = experiment.geometry.dimension, experiment.structure
        reach = max(from_root(experiment.comm, lambda: held(self.scene).reach), structure.reach)
        radius = experiment.geometry.length if structure.filling else reach
        with stage("forward"):
            finer, error, trial = 1.0, np.inf, self._solved(1.0, radius).trial
            while True:
                solved, before = self._solved(finer := _REFINEMENT * finer, radius), error
                distance = np.linalg.norm(solved.trial - trial) / (np.linalg.norm(trial) or 1)
                error, trial = experiment.comm.bcast(float(distance)), solved.trial
                cells = solved.fields.cells
                is_last = cells.unknowns * _REFINEMENT**dimension > _MOST_UNKNOWNS[dimension]
                if error <= self.tolerance or error > before or is_last:
                    break
                del solved
            data = solved.fields.data - (solved.background.data if solved.background else 0)
        return Computed(data, error, cells.order, cells.unknowns)

    def _solved(self, finer: float, radius: float) -> _Solved:
        """On cells for the medium within this `radius`, which are `finer` than the widest."""
        experiment, k, comm = self.experiment, self.wavenumber, self.experiment.comm
        structure, emitters = experiment.structure, experiment.emitters
        index_of = structure.index_of(k)
        own = from_root(comm, lambda: highest_indices(held(self.scene), self.scatterers, index_of))
        index = max([*own, *np.multiply(structure.scale, structure.highest(k))])
        cells = Cells.choose(
            tuple(experiment.multipoles.region.center),
            (radius, radius),
            emitters.places,
            (complex(experiment.kappa(k)), k * index**0.5),
            self.tolerance / finer**2,
            is_smooth=False,
            finer=finer,
        )
        check_solve(comm, cells, emitters.count)

        def fields(*truth: Any) -> Fields:
            return Fields(comm, cells, k**2 * own_moments(experiment, cells, k, *truth), emitters)

        whole = fields(self.scene, self.scatterers)
        background = fields() if self.scatterers and structure.varies else None
        chosen = np.random.default_rng(0).permutation(emitters.sources)
        chosen = np.sort(chosen[: _TRIAL_SOURCES[cells.dimension]])
        trial = whole.read(whole.of(chosen))
        if background is not None:
            trial -= background.read(background.of(chosen))
        return _Solved(whole, background, trial)
