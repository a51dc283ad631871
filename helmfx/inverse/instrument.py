"""The unknowns of the instrument, which are fitted beside the picture: gains, and a drift.

With the gains g, and E for the data without scatterers, a sensor reads

    g_r·g_s·(data of the picture + E after the drift − E before it).

Both enter nearly linearly and need no solve, so they are fitted anew for every picture.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import linalg, sparse, special

from helmfx.forward import Mixtures, Readings
from helmfx.model import DRIFT, GAINS, NOTE, Finding, Floats, Ints, Mask, Numbers

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator

QUANTILE = float(special.ndtri(0.975))
NARROW_INTERVALS = Finding(
    "narrow-intervals",
    "the intervals of the instrument take the picture as it is, so they are too narrow",
    NOTE,
)

_LEVEL_DEVIATION = 1e-4  # of the mean gain, if that is held
_MOST_DRIFT = 0.3
_DRIFT_STEP = 1e-5  # of a difference quotient

type Variances = Callable[[Floats], Floats]
"""Takes the squared norms of the residuals to the variance of an entry, for each wavenumber."""


@dataclass(frozen=True, eq=False)
class Instrument:
    """`values` holds the logarithms of the gains, then any phases, and last any drift.

    Before the drift stand the size's logarithm and the phase of a factor on all the data of each
    of the `calibrated` wavenumbers.

    The waves are solved for the `solved_drift`, and the rest of the drift is taken to first order.
    If the instrument `is_level`, the mean gain stays at 1.
    """

    forward: "ForwardOperator"
    values: Floats = field(default_factory=lambda: np.empty(0))
    sides: tuple[Ints, Ints] | None = None  # the gain of each receiver, and of each source
    has_phases: bool = False
    drifts: bool = False
    is_level: bool = False
    solved_drift: float = 0.0
    calibrated: tuple[float, ...] = ()
    # The prior's standard deviations. They matter only where the data cannot tell a gain from the
    # picture, as for the mean of all gains.
    gain_deviation: float = 0.1
    drift_deviation: float = 0.05
    _changes: dict[float, tuple[Numbers, Numbers]] = field(default_factory=dict)

    @classmethod
    def of(cls, forward: "ForwardOperator", data: Readings, unknowns: Sequence[str]) -> Self:
        """A perfect instrument, in which the named `unknowns` are to be fitted."""
        numbers = list(data.gain_numbers.values())
        sides = (numbers[0], numbers[-1]) if GAINS in unknowns else None
        has_phases, drifts = GAINS in unknowns and np.iscomplexobj(data.values), DRIFT in unknowns
        count = (GAINS in unknowns) * (numbers[-1][-1] + 1) * (1 + has_phases) + drifts
        return cls(forward, np.zeros(count), sides, has_phases, drifts)

    @property
    def has_gains(self) -> bool:
        return self.sides is not None

    @property
    def drift(self) -> float:
        return float(self.values[-1]) if self.drifts else self.solved_drift

    @property
    def backgrounds(self) -> Numbers:
        """q0 on the pixels, with the drift that the waves are solved for."""
        return (1 + self.solved_drift) * self.forward.backgrounds

    @property
    def penalty(self) -> float:
        """−2 log prior."""
        return float(self.values @ self.precision @ self.values)

    def has_drifted(self, tolerance: float) -> bool:
        """Whether the fitted drift differs from the solved one by more than the `tolerance`."""
        return abs(self.drift - self.solved_drift) > tolerance

    def solved_at(self, drift: float) -> Self:
        return (
            self if drift == self.solved_drift else replace(self, solved_drift=drift, _changes={})
        )

    def risen(self, share: float) -> Self:
        """The instrument after the drifted background has risen by this further share."""
        drift = (1 + self.drift) * (1 + share) - 1
        return replace(self, values=np.append(self.values[:-1], drift)).solved_at(drift)

    def with_calibration(self, data: Readings) -> Self:
        """The instrument whose calibration may be off at each wavenumber, if it is a real rig's."""
        if self.calibrated or not (data.is_calibrated or data.is_noise_a_floor):
            return self
        values = np.insert(
            self.values, len(self.values) - self.drifts, np.zeros(2 * len(data.values))
        )
        return replace(self, values=values, calibrated=data.wavenumbers)

    def with_values(self, values: Floats) -> Self:
        return replace(self, values=values)

    def without_gains(self) -> Self:
        return replace(
            self,
            values=self.values[self._count * (1 + self.has_phases) :],
            sides=None,
            has_phases=False,
        )

    def with_gains(self, mixtures: Mixtures, wavenumber: float) -> Mixtures:
        if self.calibrated:
            mixtures = mixtures._replace(sources=self._calibration(wavenumber) * mixtures.sources)
        if self.sides is None:
            return mixtures
        return Mixtures(
            *(each * self._gains[side] for each, side in zip(mixtures, self.sides, strict=True))
        )

    def read(self, data: Readings, raw: Numbers) -> Numbers:
        """What the instrument makes of the operator's data."""
        if not len(self.values):
            return raw
        return self._total(data, raw) - self._reference(data)

    def applied(self, signals: Numbers) -> Numbers:
        """The change of what is read, for a change of the operator's data."""
        return signals if self.sides is None else self.factors * signals

    def adjoint(self, signals: Numbers) -> Numbers:
        """The adjoint of the map `applied`."""
        return signals if self.sides is None else np.conj(self.factors) * signals

    def fitted(self, data: Readings, raw: Numbers, *stages: Variances) -> Self:
        """The best instrument for the operator's `raw` data, by one Newton step for each stage."""
        current = self
        for variances in stages if len(self.values) else ():
            residuals = data.real_residuals(current.read(data, raw))
            squares = np.array([each @ each for each in residuals])
            linear = current.linearised(data, raw, variances(squares))
            pull = linear.overlap(residuals) - linear.whitened(current.precision @ current.values)
            step = linear.change(pull)
            values = current.values + step / max(np.abs(step).max(), 1)
            if self.drifts:
                values[-1] = np.clip(values[-1], -_MOST_DRIFT, _MOST_DRIFT)
            current = replace(current, values=values)
        return current

    def linearised(self, data: Readings, raw: Numbers, variances: Floats) -> "InstrumentSlopes":
        slopes = [self._slopes(data.at(n), each[None]) for n, each in enumerate(raw)]
        parts = ((N @ N.T).toarray() / v for N, v in zip(slopes, variances, strict=True))
        return InstrumentSlopes(slopes, variances, np.linalg.cholesky(sum(parts, self.precision)))

    def facts(self, data: Readings, root: Floats) -> dict[str, Any]:
        """The summary's gains and drift. With R = `root`, the `values` have the covariance RRᵀ."""
        facts: dict[str, Any] = {}
        if self.drifts:
            width = QUANTILE * float(np.linalg.norm(root[-1]))
            facts["background_change"] = self.drift
            facts["background_change_interval"] = [self.drift - width, self.drift + width]
        if self.sides is not None:
            seen = (data.measured.any(axis=(0, 2)), data.measured.any(axis=(0, 1)))
            each = zip(data.gain_numbers, self.sides, seen, strict=False)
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
        """The inverse of the covariance that the prior gives the `values`."""
        count = self._count or 1
        of_gains = (
            np.eye(count) / self.gain_deviation**2 + self.is_level / (count * _LEVEL_DEVIATION) ** 2
        )
        blocks = [of_gains] * (bool(self._count) + self.has_phases)
        blocks += [np.eye(2) / self.gain_deviation**2] * len(self.calibrated)
        blocks += [np.array([[self.drift_deviation**-2]])] * self.drifts
        return linalg.block_diag(*blocks) if blocks else np.empty((0, 0))

    @property
    def factors(self) -> Numbers | float:
        """The gain of each entry of the data."""
        return 1.0 if self.sides is None else np.outer(*(self._gains[side] for side in self.sides))

    @staticmethod
    def _reference(data: Readings) -> Numbers | float:
        return 0.0 if data.reference is None else np.nan_to_num(data.reference)

    def _calibration(self, wavenumber: float) -> complex:
        place = self._count * (1 + self.has_phases) + 2 * self.calibrated.index(wavenumber)
        return np.exp(self.values[place] + 1j * self.values[place + 1])

    def _total(self, data: Readings, raw: Numbers) -> Numbers:
        if self.calibrated:
            raw = raw * np.array([[[self._calibration(k)]] for k in data.wavenumbers])
        if self.drifts:
            rest = self.drift - self.solved_drift
            raw = raw + [
                change + rest * slope for change, slope in map(self._change, data.wavenumbers)
            ]
        return self.factors * (raw + self._reference(data))

    def _change(self, wavenumber: float) -> tuple[Numbers, Numbers]:
        if wavenumber not in self._changes:
            self._changes[wavenumber] = empty_change(self.forward, wavenumber, self.solved_drift)
        return self._changes[wavenumber]

    def _slopes(self, data: Readings, raw: Numbers) -> Any:
        """At one wavenumber: a sparse matrix with a row for each value, like the residual."""
        measured, blocks = data.measured[0], []
        if self.sides is not None:
            total = self._total(data, raw)[0][measured]
            owners = [side[at] for side, at in zip(self.sides, np.nonzero(measured), strict=True)]
            for change in map(data.as_real, [total, 1j * total][: 1 + self.has_phases]):
                rows = np.concatenate(owners).repeat(len(change) // len(total))
                places = rows, np.tile(np.arange(len(change)), 2)
                blocks.append(
                    sparse.coo_array((np.tile(change, 2), places), (self._count, len(change)))
                )
        for k in self.calibrated:
            change = (self.factors * self._calibration(k) * raw[0])[measured] * (
                k in data.wavenumbers
            )
            blocks.append(sparse.coo_array(data.as_real(np.outer([1, 1j], change))))
        if self.drifts:
            slope = self.factors * self._change(data.wavenumbers[0])[1]
            blocks.append(sparse.coo_array(data.as_real(slope[measured])[None]))
        return sparse.vstack(blocks, "csr")


@dataclass(frozen=True, eq=False)
class InstrumentSlopes:
    """The `slopes` N at each wavenumber, and the factor L of the values' precision LLᵀ."""

    slopes: Sequence[Any]
    variances: Floats
    lower: Floats

    def whitened(self, pull: Floats) -> Floats:
        return linalg.solve_triangular(self.lower, pull, lower=True, check_finite=False)

    def overlap(self, signals: Iterable[Floats]) -> Floats:
        """What the instrument takes up of each signal like the residual, in deviations."""
        each = zip(self.slopes, signals, self.variances, strict=True)
        return self.whitened(np.sum([N @ signal.T / v for N, signal, v in each], axis=0))

    def change(self, overlap: Floats) -> Floats:
        """The change of the values with which the instrument takes up an `overlap`."""
        return linalg.solve_triangular(self.lower.T, overlap, check_finite=False)

    def remainder(self, signals: Numbers, measured: Mask) -> Numbers:
        """The part of a change of the data that the instrument cannot take up."""
        left = signals.astype(np.result_type(signals, float))
        entries = [signal[mask] for signal, mask in zip(left, measured, strict=True)]
        change = self.change(self.overlap(each.view(float) for each in entries))
        for signal, mask, own, slopes in zip(left, measured, entries, self.slopes, strict=True):
            signal[mask] = own - (change @ slopes).view(own.dtype)
        return left

    @property
    def root(self) -> Floats:
        """A root of the values' covariance, if the picture is taken as it is."""
        return self.change(np.eye(len(self.lower)))


def empty_change(
    forward: "ForwardOperator", wavenumber: float, drift: float
) -> tuple[Numbers, Numbers]:
    """How a drift has changed the data E of the empty domain, and the derivative of E there."""
    shares = (0, drift + _DRIFT_STEP, drift)
    before, ahead, after = (
        np.nan_to_num(forward.empty_data([wavenumber], drift=s)[0]) for s in shares
    )
    return after - before, (ahead - after) / _DRIFT_STEP
