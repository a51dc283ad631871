"""The antennas' fields in one medium on the cells, and the data that follows from them.

The ranks of a group divide the cells among them. For the solves alone they divide the antennas, a
block at a time, so that no rank holds all fields on all cells.
"""

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from helmfx.forward.experiments.open.incident import Emitters
from helmfx.forward.grid.cells import Cells, lagrange
from helmfx.forward.grid.condensed import Condensed
from helmfx.forward.grid.iterative import RESTART, Iterative
from helmfx.forward.medium.quadrature import share_of
from helmfx.model import Complexes, Floats, Ints, Numbers
from helmfx.runtime import Comm, check_memory, ranks_here, together, total

BLOCK = {2: 64, 3: 4}
"""By dimension, the number of antennas that a rank solves for at a time."""


class System(Protocol):
    """The equations of one medium. Fields have the shape (cell, node, antenna)."""

    nodes: Floats
    """The offsets in the unit cell at which it knows the fields."""

    def loads(self, fields: Numbers) -> Numbers:
        """The sources that fields excite in the medium, on this rank's cells."""

    def solve(self, loads: Numbers) -> Numbers:
        """The scattered fields, for the loads of incident ones on all active cells."""

    def extension(self, chosen: slice) -> Numbers | None:
        """For some of this rank's cells, the map from the nodes to the Gauss points, if any."""


def own_cells(comm: Comm, cells: Cells) -> Ints:
    """This rank's share of the active cells."""
    return cells.active[share_of(comm, len(cells.active))]


class Fields:
    """The waves in a medium, whose `strengths` are k² times its moments on this rank's cells.

    Creating it and all its methods are collective.
    """

    def __init__(self, comm: Comm, cells: Cells, strengths: Complexes, emitters: Emitters) -> None:
        self.comm, self.cells, self.emitters = comm, cells, emitters
        kind = Condensed if cells.dimension == 2 else Iterative
        self.system: System = kind(comm, cells, strengths)
        nodes = cells.positions(own_cells(comm, cells), self.system.nodes)
        incident = emitters.fields(cells.kappa, nodes.reshape(-1, cells.dimension), cells.precision)
        self._incident = incident.reshape(*nodes.shape[:2], emitters.count)

    @cached_property
    def data(self) -> Complexes:
        """The scattered field of each source at each receiver."""
        return self.read(self._of_sources)

    def read(self, fields: Numbers) -> Complexes:
        """What the receivers read of total fields u: by reciprocity, k² ∫ (q − q0) u0_r u dx."""
        count, width = self.emitters.count, fields.shape[2]
        incident = self._incident.reshape(-1, count)
        products = incident.T @ self.system.loads(fields).reshape(-1, width)
        return total(self.comm, products[self.emitters.receivers].astype(complex))

    def of_all(self) -> Numbers:
        """The total fields of all the emitters."""
        others = np.arange(self.emitters.sources, self.emitters.count)
        return np.dstack([self._of_sources, self.of(others)]) if len(others) else self._of_sources

    def of(self, numbers: Ints) -> Numbers:
        """The total fields of some emitters, on this rank's cells."""
        comm, fields = self.comm, self._incident.take(numbers, axis=2)
        step = BLOCK[self.cells.dimension] * comm.size
        for first in range(0, len(numbers), step):
            block = fields[:, :, first : first + step]
            loads = _exchanged(comm, self.system.loads(block), split=2, join=0)
            with together(comm):
                scattered = self.system.solve(loads) if loads.shape[2] else loads
            block += _exchanged(comm, scattered, split=0, join=2)
        return fields

    def scattered_at(self, points: Floats) -> Complexes:
        """The sources' scattered fields at this rank's `points`; 0 outside the active cells."""
        cells, comm, sources = self.cells, self.comm, self.emitters.sources
        numbers, offsets = cells.locate(points)
        values = np.zeros((len(points), sources), complex)
        for rank in range(comm.size):
            extension = self.system.extension(slice(None)) if rank == comm.rank else None
            own = self._of_sources if extension is None else extension @ self._of_sources
            first, fields = comm.bcast((share_of(comm, len(cells.active)).start, own), rank)
            for number, field in enumerate(fields, start=first):
                inside = np.flatnonzero(numbers == number)
                values[inside] = point_weights(cells, offsets[inside]) @ field
        found = numbers >= 0
        values[found] -= self.emitters.fields(cells.kappa, points[found], complex)[:, :sources]
        return values

    @cached_property
    def _of_sources(self) -> Numbers:
        return self.of(np.arange(self.emitters.sources))


def solve_bytes(cells: Cells, emitters: int, ranks: int) -> float:
    """The memory of a solve on each of a group's ranks; docs/performance.md has the model."""
    size, nodes = np.dtype(cells.precision).itemsize, cells.unknowns
    if cells.dimension == 2:
        whole, per_cell = nodes * (700 + 250 * math.log2(cells.count + 2)), 4 * cells.order
        own = (cells.order**2 + 2 * per_cell + 3 * emitters) * per_cell
    else:
        whole, own = nodes * 8 * RESTART, 3 * emitters * cells.points**3
    return whole + size * own * cells.filled / ranks


def check_solve(comm: Comm, cells: Cells, emitters: int, kept: float = 0.0) -> None:
    """Refuse a solve that does not fit, beside the bytes that each rank has `kept`. Collective."""
    across, here = abs(cells.kappa) * cells.radius / math.pi, ranks_here(comm)
    what = f"domain.radius: {across:.3g} wavelengths across and {emitters} antennas need"
    cure = (
        "check the units of the frequency and of the lengths; or shrink the region, which also "
        "takes it away from near antennas; or leave out the highest frequencies, or use more memory"
    )
    with together(comm):
        check_memory(what, solve_bytes(cells, emitters, comm.size) + kept, here, cure)


def point_weights(cells: Cells, offsets: Floats) -> Floats:
    """The Lagrange polynomials of a cell's Gauss points at some offsets, one offset a row."""
    weights = np.ones((len(offsets), 1))
    for along in lagrange(cells.points, offsets.T):
        weights = (weights[:, :, None] * along[:, None]).reshape(
            len(offsets), weights.shape[1] * cells.points
        )
    return weights


def _exchanged(comm: Comm, values: Numbers, *, split: int, join: int) -> Numbers:
    """Send each rank its share along the axis `split`, and `join` what arrives along another."""
    if comm.size == 1:
        return values
    ends = values.shape[split] * np.arange(1, comm.size) // comm.size
    return np.concatenate(comm.alltoall(np.split(values, ends, axis=split)), axis=join)
