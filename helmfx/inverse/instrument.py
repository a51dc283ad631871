"""The unknowns of the instrument, which are fitted beside the picture: gains, and a drift.

With the gains g, and E for the data without scatterers, a sensor reads

    g_r·g_s·(data of the picture + E after the drift − E before it).

Both enter nearly linearly and need no solve, so they are fitted anew for every picture.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse, special

from helmfx.inverse.derivative import Mixtures
from helmfx.inverse.interface import Operator
from helmfx.model import DRIFT, GAINS, SIDES, Data, Floats, Ints, Numbers

QUANTILE = float(special.ndtri(0.975))

# The prior's standard deviations. They matter only where the data cannot tell a gain from the
# picture, as for the mean of all gains.
_GAIN_DEVIATION, _DRIFT_DEVIATION = 0.1, 0.05
_LEVEL_DEVIATION = 1e-4  # of the mean gain, if that is held
_MOST_DRIFT = 0.3
_DRIFT_STEP = 1e-5  # of a difference quotient

type Variances = Callable[[Floats], Floats]
"""Takes the squared norms of the residuals to the variance of an entry, for each wavenumber."""


@dataclass(frozen=True, eq=False)
class Instrument:
    """`values` holds the logarithms of the gains, then any phases, and last any drift.

    The operator `forward` has about that drift, and the rest is taken to first order. If it
    `is_level`, the mean gain stays at 1.
    """

    forward: Operator
    values: Floats = field(default_factory=lambda: np.empty(0))
    sides: tuple[Ints, Ints] | None = None  # the gain of each receiver, and of each source
    has_phases: bool = False
    drifts: bool = False
    is_level: bool = False
    _changes: dict[float, tuple[Numbers, Numbers]] = field(default_factory=dict)

    @classmethod
    def of(cls, forward: Operator, data: Data, unknowns: Sequence[str]) -> Self:
        """A perfect one. In a closed domain, each sensor has one gain for both its roles."""
        rows, columns = map(np.arange, data.values.shape[1:])
        sides = (rows, columns if data.white_noise is None else len(rows) + columns)
        has_phases, drifts = GAINS in unknowns and np.iscomplexobj(data.values), DRIFT in unknowns
        count = (GAINS in unknowns) * (sides[1][-1] + 1) * (1 + has_phases) + drifts
        return cls(
            forward, np.zeros(count), sides if GAINS in unknowns else None, has_phases, drifts
        )

    @property
    def drift(self) -> float:
        return float(self.values[-1]) if self.drifts else self.forward.drift

    @property
    def penalty(self) -> float:
        """−2 log prior."""
        return float(self.values @ self.precision @ self.values)

    def relinearised(self, tolerance: float = 5e-5) -> Self:
        """With an operator for its drift, or itself if that has moved by less than `tolerance`.

        The data then has a relative error of a few times that.
        """
        if abs(self.drift - self.forward.drift) <= tolerance:
            return self
        return replace(self, forward=self.forward.drifted(self.drift), _changes={})

    def risen(self, share: float) -> Self:
        """With the background, as it has drifted, higher by this share."""
        values = np.append(self.values[:-1], (1 + self.drift) * (1 + share) - 1)
        return replace(self, values=values).relinearised()

    def without_gains(self) -> Self:
        return replace(
            self, values=self.values[len(self.values) - self.drifts :], sides=None, has_phases=False
        )

    def with_gains(self, mixtures: Mixtures) -> Mixtures:
        if self.sides is None:
            return mixtures
        return Mixtures(
            *(each * self._gains[side] for each, side in zip(mixtures, self.sides, strict=True))
        )

    def read(self, data: Data, raw: Numbers) -> Numbers:
        """What it makes of the operator's data."""
        if not len(self.values):
            return raw
        return self._total(data, raw) - self._reference(data)

    def fitted(self, data: Data, raw: Numbers, *stages: Variances) -> Self:
        """By Gauss–Newton steps: one for each of the `stages`."""
        current = self
        for variances in stages if len(self.values) else ():
            residuals = data._residuals(current.read(data, raw))
            squares = np.array([each @ each for each in residuals])
            linear = current.linearised(data, raw, variances(squares))
            pull = linear.overlap(residuals) - linear.whitened(current.precision @ current.values)
            step = linear.change(pull)
            values = current.values + step / max(np.abs(step).max(), 1)
            values[len(values) - self.drifts :] = values[len(values) - self.drifts :].clip(
                -_MOST_DRIFT, _MOST_DRIFT
            )
            current = replace(current, values=values)
        return current

    def linearised(self, data: Data, raw: Numbers, variances: Floats) -> "Linearised":
        slopes = [self._slopes(data.at(n), each[None]) for n, each in enumerate(raw)]
        parts = ((N @ N.T).toarray() / v for N, v in zip(slopes, variances, strict=True))
        return Linearised(slopes, variances, np.linalg.cholesky(sum(parts, self.precision)))

    def facts(self, data: Data, root: Floats) -> dict[str, Any]:
        """For the summary, where RRᵀ is the covariance of the `values` for R = `root`."""
        facts: dict[str, Any] = {}
        if self.drifts:
            width = QUANTILE * float(np.linalg.norm(root[-1]))
            facts["background_change"] = self.drift
            facts["background_change_interval"] = [self.drift - width, self.drift + width]
        if self.sides is not None:
            names = ("sensors",) if data.white_noise is None else SIDES
            seen = (data.measured.any(axis=(0, 2)), data.measured.any(axis=(0, 1)))
            each = zip(names, self.sides, seen, strict=False)
            facts["gains"] = {name: self._listed(side, used, root) for name, side, used in each}
            both = zip(self.sides, seen, strict=True)
            common = sum(np.log(self._gains[side[used]]).mean() for side, used in both)
            facts["common_gain"] = {"gain": float(np.exp(common.real))}
            if self.has_phases:
                facts["common_gain"]["phase"] = float(np.degrees(common.imag))
        return facts

    def _listed(self, side: Ints, is_used: Numbers, root: Floats) -> list[dict[str, Any]]:
        """Each gain over the geometric mean of its side, which the picture could stand in for."""
        entries: list[dict[str, Any]] = [
            {"number": n + 1} for n in np.flatnonzero(is_used).tolist()
        ]
        kinds = {"gain": np.exp, "phase": np.degrees} if self.has_phases else {"gain": np.exp}
        for place, (name, shown) in enumerate(kinds.items()):
            values, rows = (
                each[side[is_used] + place * self._count] for each in (self.values, root)
            )
            widths = QUANTILE * np.linalg.norm(rows - rows.mean(axis=0), axis=1)
            for entry, value, width in zip(entries, values - values.mean(), widths, strict=True):
                entry[name] = float(shown(value))
                entry[f"{name}_interval"] = shown([value - width, value + width]).tolist()
        return entries

    @property
    def _count(self) -> int:
        return 0 if self.sides is None else int(self.sides[1][-1]) + 1

    @cached_property
    def _gains(self) -> Numbers:
        sizes, phases = self.values[: self._count], self.values[self._count : 2 * self._count]
        return np.exp(sizes + 1j * phases if self.has_phases else sizes)

    @cached_property
    def precision(self) -> Floats:
        """Of the prior."""
        count = self._count or 1
        of_gains = (
            np.eye(count) / _GAIN_DEVIATION**2 + self.is_level / (count * _LEVEL_DEVIATION) ** 2
        )
        blocks = [of_gains] * (bool(self._count) + self.has_phases) + [
            [[_DRIFT_DEVIATION**-2]]
        ] * self.drifts
        return linalg.block_diag(*blocks) if blocks else np.empty((0, 0))

    @property
    def _factors(self) -> Numbers | float:
        return 1.0 if self.sides is None else np.outer(*(self._gains[side] for side in self.sides))

    @staticmethod
    def _reference(data: Data) -> Numbers | float:
        return 0.0 if data.reference is None else np.nan_to_num(data.reference)

    def _total(self, data: Data, raw: Numbers) -> Numbers:
        if self.drifts:
            rest = self.drift - self.forward.drift
            raw = raw + [
                change + rest * slope for change, slope in map(self._change, data.wavenumbers)
            ]
        return self._factors * (raw + self._reference(data))

    def _change(self, wavenumber: float) -> tuple[Numbers, Numbers]:
        if wavenumber not in self._changes:
            self._changes[wavenumber] = empty_change(self.forward, wavenumber)
        return self._changes[wavenumber]

    def _slopes(self, data: Data, raw: Numbers) -> Any:
        """At one wavenumber: a sparse matrix with a row for each value, like the residual."""
        measured, blocks = data.measured[0], []
        if self.sides is not None:
            total = self._total(data, raw)[0][measured]
            owners = [side[at] for side, at in zip(self.sides, np.nonzero(measured), strict=True)]
            for change in map(data._as_real, [total, 1j * total][: 1 + self.has_phases]):
                rows = np.concatenate(owners).repeat(len(change) // len(total))
                places = rows, np.tile(np.arange(len(change)), 2)
                blocks.append(
                    sparse.coo_array((np.tile(change, 2), places), (self._count, len(change)))
                )
        if self.drifts:
            slope = self._factors * self._change(data.wavenumbers[0])[1]
            blocks.append(sparse.coo_array(data._as_real(slope[measured])[None]))
        return sparse.vstack(blocks, "csr")


@dataclass(frozen=True, eq=False)
class Linearised:
    """The `slopes` N at each wavenumber, and the factor L of the values' precision LLᵀ."""

    slopes: Sequence[Any]
    variances: Floats
    lower: Floats

    def whitened(self, pull: Floats) -> Floats:
        return linalg.solve_triangular(self.lower, pull, lower=True, check_finite=False)

    def overlap(self, signals: Iterable[Floats]) -> Floats:
        """What it takes up of signals like the residual, in deviations; a column for each."""
        each = zip(self.slopes, signals, self.variances, strict=True)
        return self.whitened(np.sum([N @ signal.T / v for N, signal, v in each], axis=0))

    def change(self, overlap: Floats) -> Floats:
        """That of the values, with which it does so."""
        return linalg.solve_triangular(self.lower.T, overlap, check_finite=False)

    @property
    def root(self) -> Floats:
        """Of the values' covariance, if the picture is taken as it is."""
        return self.change(np.eye(len(self.lower)))


def empty_change(forward: Operator, wavenumber: float) -> tuple[Numbers, Numbers]:
    """How E has changed with the operator's drift, and its derivative there."""
    shares = (0, forward.drift + _DRIFT_STEP, forward.drift)
    before, ahead, after = (
        np.nan_to_num(forward.drifted(s).empty_data(wavenumber)) for s in shares
    )
    return after - before, (ahead - after) / _DRIFT_STEP
