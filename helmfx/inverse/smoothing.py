"""Predict each entry of the data from the others, with no picture.

Whatever the medium, the data is ∫∫ u_r(x) t(x, y) u_s(y) dx dy for the empty domain's fields and
some t. We take t for white noise at some depth in the domain, which makes the data a Gaussian
process. The depth and the ratio of signal to noise are those under which the data is likeliest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree

from helmfx.forward import JacobianBlock, Points
from helmfx.model import Floats, Ints, Mask, Numbers

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator

_POINTS = 1000  # at which the fields are sampled
_DEEPEST = (1, 0.75, 0.5, 0.25)  # shares of those points, which t may be confined to
_RATIOS = np.geomspace(1, 1e10, 21)  # of the strongest signal's variance to the noise's
_MOST_TERMS = 500  # bounds the time; data that needs more is predicted less well
# The noise is taken to be at least this share of a typical entry, which is the unit of the data
# here. With less, a prediction would trust itself too far, and its own error would seem a fault.
_LEAST_NOISE = 0.01
_MOST_POINTS = 12
_AROUND, _STANDS_OUT = 15, 6  # entries in a line; and times their median, which noise never reaches
_UNSEEN = 0.01  # a term with less than this share of the noise's variance is left out


class Basis(NamedTuple):
    """The process's independent terms are a column of `left` times one of `right`."""

    left: Numbers
    right: Numbers
    variances: Floats  # of each term, over the largest


class Lines(NamedTuple):
    """For each row or column: its number of `entries`, its χ², and three squared norms."""

    entries: Numbers
    surprise: Floats
    miss: Floats
    measured: Floats
    predicted: Floats


def fields_of(forward: "ForwardOperator") -> list[JacobianBlock]:
    """The empty domain's fields at each wavenumber, at points from deep to shallow."""
    points = forward.pixels.centroids()
    points = points[np.random.default_rng(0).permutation(len(points))[:_POINTS]]
    points = points[np.argsort(-cKDTree(forward.boundary).query(points)[0], kind="stable")]
    return forward.linearize(np.zeros(len(points)), unknowns=Points(points))[1].blocks()


def bases_of(block: JacobianBlock) -> list[Basis]:
    """A basis for each depth."""

    def basis(share: float) -> Basis:
        deep = np.linalg.qr(block.fields[: round(share * len(block.fields)) + 1], "r")
        (left, a, _), (right, b, _) = (
            np.linalg.svd((deep @ each).T, full_matrices=False) for each in block.mixtures
        )
        return Basis(left, right, np.outer(a / a[0], b / b[0]) ** 2)

    return list(map(basis, _DEEPEST))


def left_by_points(block: JacobianBlock, values: Numbers, used: Mask) -> float:
    """The squared residual that a few point scatterers leave of the `used` entries.

    They are chosen one by one, each where it matches the residual best.
    """
    left, right = (block.fields @ each for each in block.mixtures)
    norms = np.sum((np.abs(left) ** 2 @ used) * np.abs(right) ** 2, axis=1).clip(1e-300)
    residual, signals = np.where(used, values, 0), []
    for _ in range(min(*values.shape, _MOST_POINTS)):
        best = np.argmax(np.abs(np.vecdot(right, left.conj() @ residual)) ** 2 / norms)
        signals.append(np.outer(left[best], right[best])[used])
        columns = np.transpose(signals)
        residual[used] = values[used] - columns @ np.linalg.lstsq(columns, values[used])[0]
    return float(np.linalg.norm(residual) ** 2)


class _Side(NamedTuple):
    """The terms along rows, or along columns. In line j, term t is `sizes[j, t]` times the column
    `kinds[t]` of `waves`, and `grams[j]` holds the products of the waves over its used entries."""

    waves: Numbers
    kinds: Ints
    sizes: Numbers
    grams: Numbers

    @classmethod
    def of(cls, waves: Numbers, kinds: Ints, sizes: Numbers, used: Mask) -> Self:
        present, kinds = np.unique(kinds, return_inverse=True)
        waves = waves[:, present]
        return cls(waves, kinds, sizes, (waves.conj().T * used[:, None]) @ waves)

    def products(self) -> Numbers:
        """The products of all terms, over the used entries."""
        products = np.empty((len(self.kinds),) * 2, self.sizes.dtype)
        for kind in range(self.waves.shape[1]):
            own, others = self.kinds == kind, self.grams[:, kind, self.kinds] * self.sizes
            products[own] = self.sizes[:, own].conj().T @ others
        return products

    def covariances(self, root: Numbers) -> Numbers:
        """The covariance of the waves' amplitudes in each line, from a `root` of the terms'."""
        owns = (self.kinds == kind for kind in range(self.waves.shape[1]))
        roots = np.stack([self.sizes[:, own] @ root[own] for own in owns], axis=1)
        return roots @ roots.conj().mT


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The posterior mean `predicted` of one matrix, from the entries that are `used`.

    `root` is a root of the terms' covariance, in units of the noise's variance.
    """

    values: Numbers
    used: Mask
    predicted: Numbers
    sides: Sequence[_Side]
    root: Numbers

    @classmethod
    def of(cls, bases: Sequence[Basis], values: Numbers, used: Mask, guess: Numbers) -> Self:
        """The `guess` fills the other entries at first, while the process is chosen."""
        choices = [_likeliest(bases, np.where(used, values, guess))]
        while choices[-1] not in choices[:-1]:
            fit = cls._under(bases[choices[-1][0]], choices[-1][1], values, used)
            choices.append(_likeliest(bases, np.where(used, values, fit.predicted)))
        return fit

    @classmethod
    def _under(cls, basis: Basis, ratio: float, values: Numbers, used: Mask) -> Self:
        sizes = ratio * basis.variances
        rows, columns = np.nonzero(
            sizes
            > max(_UNSEEN, np.sort(sizes, None)[-_MOST_TERMS:][0] * (sizes.size > _MOST_TERMS))
        )
        left, right = basis.left[:, rows], basis.right[:, columns]
        scales = np.sqrt(sizes[rows, columns])
        sides = [
            _Side.of(basis.right, columns, scales * left, used),
            _Side.of(basis.left, rows, scales * right, used.T),
        ]
        products = min(sides, key=lambda side: len(side.sizes)).products()
        lower = np.linalg.cholesky(products + np.eye(len(rows)))
        root = linalg.get_lapack_funcs("trtri", [lower])(lower, lower=True)[0].conj().T
        matches = basis.left.conj().T @ np.where(used, values, 0) @ basis.right.conj()
        amplitudes = root @ (root.conj().T @ (scales * matches[rows, columns]))
        predicted = left * (scales * amplitudes) @ right.T
        return cls(values, used, predicted, sides, root)

    @cached_property
    def covariances(self) -> list[Numbers]:
        return [side.covariances(self.root) for side in self.sides]

    @cached_property
    def leverages(self) -> Floats:
        """The posterior variance of each entry."""
        waves = self.sides[0].waves
        return np.vecdot(waves, waves @ self.covariances[0]).real

    @cached_property
    def residual(self) -> Numbers:
        return np.where(self.used, self.values - self.predicted, 0)

    @cached_property
    def _freedom(self) -> Floats:
        """The variance of each residual, in units of the noise's."""
        return np.where(self.used, 1 - self.leverages, 1).clip(1e-9)

    @cached_property
    def noise(self) -> float:
        """The noise's deviation, from the median, which a few faults do not move."""
        median = np.median((np.abs(self.residual) ** 2 / self._freedom)[self.used])
        # The medians of χ²/n with one degree of freedom and with two.
        variance = median / (0.693 if np.iscomplexobj(self.values) else 0.455)
        return max(float(np.sqrt(variance)), _LEAST_NOISE)

    @property
    def surprises(self) -> Floats:
        """By how many deviations each entry differs from what all others predict."""
        return np.abs(self.residual) / np.sqrt(self._freedom) / self.noise

    @property
    def misses(self) -> Numbers:
        """By how much each entry differs from what all others predict."""
        return self.residual / self._freedom

    @cached_property
    def is_isolated(self) -> Mask:
        """Which entries stand out from those around them.

        Noise need not be even: where the incident field was subtracted, it grows with that field.
        """
        usual, surprises = np.zeros(self.used.shape), self.surprises
        for axis in np.flatnonzero(np.array(usual.shape) >= 3 * _AROUND).tolist():
            around = [np.roll(surprises, step - _AROUND // 2, axis) for step in range(_AROUND)]
            usual = np.maximum(usual, np.median(around, axis=0))
        return surprises > _STANDS_OUT * usual

    @cached_property
    def lines(self) -> Lines:
        """Each row and then each column, against its prediction from all others."""
        return Lines(*np.hstack([self._lines(0), self._lines(1)]))

    def _lines(self, axis: int) -> Lines:
        values, residual, used = (
            np.moveaxis(each, axis, 0) for each in (self.values, self.residual, self.used)
        )
        (waves, _, _, grams), covariances = self.sides[axis], self.covariances[axis]
        # Woodbury's identity takes (I − H)⁻¹ from the line's entries to its few waves.
        matrices = (1 + 1e-9) * np.eye(waves.shape[1]) - covariances @ grams
        shares = np.linalg.solve(matrices, covariances @ (residual @ waves.conj())[..., None])
        values, misses = np.where(used, values, 0), residual + used * (shares[..., 0] @ waves.T)
        pairs = [
            (residual / self.noise**2, misses),
            (misses, misses),
            (values, values),
            (values - misses,) * 2,
        ]
        return Lines(used.sum(axis=1), *(np.vecdot(*pair).real for pair in pairs))


def _likeliest(bases: Sequence[Basis], whole: Numbers) -> tuple[int, float]:
    """The number of the basis, and the ratio."""

    def deviances(basis: Basis) -> Floats:
        squares = np.abs(basis.left.conj().T @ whole @ basis.right.conj()).ravel() ** 2
        variances = 1 + np.outer(_RATIOS, basis.variances)
        outside = max(np.linalg.norm(whole) ** 2 - squares.sum(), 0)  # which is all noise
        means = (np.sum(squares / variances, axis=1) + outside) / whole.size
        noise = means.clip(_LEAST_NOISE**2)
        return np.log(noise) + means / noise + np.log(variances).sum(axis=1) / whole.size

    table = np.array(list(map(deviances, bases)))
    depth, ratio = np.unravel_index(table.argmin(), table.shape)
    return int(depth), float(_RATIOS[ratio])
