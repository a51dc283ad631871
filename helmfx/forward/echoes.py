"""The linear model of echoes: a scatterer at a point adds a multiple of u_r u_s to the data.

u_r and u_s are the background's fields of the receiver and of the source. Each rank keeps those of
its own wavenumbers, as small tables or as finite element fields, and never on all points at once.
"""

from collections.abc import Callable, Sequence

import numpy as np

from helmfx.forward.experiments.experiment import AntennaExperiment
from helmfx.forward.medium.quadrature import Quadrature
from helmfx.forward.medium.unknowns import Medium
from helmfx.forward.solvers.solver import Solution
from helmfx.forward.solves import Division
from helmfx.model import Floats, Ints, Mask, Numbers
from helmfx.runtime import Lockstep, total

_CHUNK = 1024  # points at a time, so that their fields stay in the processor's cache
_SAMPLES = 200  # points, on which the fields of each wavenumber are scaled to the same size


class Echoes:
    """The model for some `points`, on ranks that each form a group of their own.

    The fields have the same root mean square at each wavenumber, since the pulse is unknown.
    Creating it and its public methods are collective.
    """

    def __init__(
        self, lockstep: Lockstep, ranks: Division, wavenumbers: Sequence[float], points: Floats
    ) -> None:
        experiment = ranks.problem.experiment()
        assert isinstance(experiment, AntennaExperiment) and ranks.problem.comm.size == 1
        self._lockstep, self._ranks, self._wavenumbers = lockstep, ranks, list(wavenumbers)
        self._points, self._emitters = points, experiment.emitters
        self.receivers: Ints = self._emitters.receivers
        """Each receiver's column in the `fields`. The sources have the first ones."""
        closed_form = None if experiment.structure.varies else experiment.lighting(points)
        self._readers = ranks.each(closed_form or self._solved, wavenumbers)
        some = np.linspace(0, len(points) - 1, _SAMPLES).astype(int)
        self._scales = {
            k: np.float32(1 / (np.sqrt(np.mean(np.abs(read(some)) ** 2)) or 1))
            for k, read in self._readers.items()
        }
        lockstep.admit(self)

    def migrated(
        self, values: Numbers, chosen: Ints, is_live: Sequence[Mask]
    ) -> tuple[Numbers, Floats]:
        """For the `chosen` points: the product of their data with some `values`, and its norm.

        Their data has only the receivers and the sources for which `is_live` holds.
        """
        arguments = (values.astype(np.complex64), chosen, *is_live)
        return self._lockstep.step("migrate", self._migrated, lambda: arguments)

    def fields(self, chosen: Ints) -> Numbers:
        """The fields at a few of the points, on the axes wavenumber, point and element."""
        return self._lockstep.step("read the fields", self._fields, lambda: (chosen,))

    def _migrated(self, values: Numbers, chosen: Ints, *is_live: Mask) -> tuple[Numbers, Floats]:
        emitters, sums, squares = (
            self._emitters,
            np.zeros(len(chosen), complex),
            np.zeros(len(chosen)),
        )
        rows = np.eye(emitters.count, dtype=np.float32)[:, emitters.receivers]
        sides = np.c_[rows @ is_live[0], np.pad(is_live[1], (0, emitters.count - emitters.sources))]
        sides = sides.repeat(2, axis=0).astype(np.float32)

        def add(k: float) -> None:
            number, scale = self._wavenumbers.index(k), float(self._scales[k]) ** 2
            matrix = rows @ values[number].conj()
            for first in range(0, len(chosen), _CHUNK):
                u, part = (
                    self._readers[k](chosen[first : first + _CHUNK]),
                    slice(first, first + _CHUNK),
                )
                products = np.einsum("ps,ps->p", u @ matrix, u[:, : emitters.sources])
                sums[part] += scale * products.astype(complex).conj()
                powers = (np.square(np.ascontiguousarray(u).view(np.float32)) @ sides).astype(float)
                squares[part] += scale**2 * powers[:, 0] * powers[:, 1]

        self._ranks.each(add, self._wavenumbers)
        comm = self._ranks.ensemble.comm
        return total(comm, sums), np.sqrt(total(comm, squares))

    def _fields(self, chosen: Ints) -> Numbers:
        own = self._ranks.each(
            lambda k: self._scales[k] * self._readers[k](chosen), self._wavenumbers
        )
        shares = self._ranks.ensemble.joined(own, self._wavenumbers)
        return self._lockstep.answer(np.array([each[0] for each in shares]))

    def _solved(self, wavenumber: float) -> Callable[[Ints], Numbers]:
        """The finite element fields, for a background with known structure."""
        solver, emitters = self._ranks.solver(wavenumber), self._emitters

        def read(chosen: Ints) -> Numbers:
            rule = Quadrature.at_points(self._ranks.problem.comm, self._points[chosen])
            solved = solver.solve(Medium.of(rule, np.zeros(len(chosen))))
            assert isinstance(solved, Solution)
            mixtures = np.zeros((len(solved.mixtures.sources), emitters.count), complex)
            mixtures[:, emitters.receivers], mixtures[:, : emitters.sources] = solved.mixtures
            return (solved.fields() @ mixtures).astype(np.complex64)

        return read
