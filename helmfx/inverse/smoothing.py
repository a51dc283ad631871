"""Predict each entry of the data from the others, with no picture.

Whatever the medium, the data is ∫∫ u_r(x) t(x, y) u_s(y) dx dy for the empty domain's fields and
some t. We take t for white noise at some depth in the domain, which makes the data a Gaussian
process. The depth and the ratio of signal to noise are those under which the data is likeliest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree

from helmfx.inverse.interface import Operator
from helmfx.model import Floats, Mask, Numbers

_POINTS = 1000  # at which the fields are sampled
_DEEPEST = (1, 0.75, 0.5, 0.25)  # shares of those points, which t may be confined to
_RATIOS = np.geomspace(1, 1e10, 21)  # of the strongest signal's variance to the noise's
_MOST_TERMS = 500  # bounds the time; data that needs more is predicted less well
# The noise is taken to be at least this share of a typical entry, which is the unit of the data
# here. With less, a prediction would trust itself too far, and its own error would seem a fault.
_LEAST_NOISE = 0.01
_MOST_POINTS = 12
_UNSEEN = 0.01  # a term with less than this share of the noise's variance is left out


class Fields(NamedTuple):
    """The empty domain's, with a row for each point."""

    receivers: Numbers
    sources: Numbers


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


def fields_of(forward: Operator) -> list[Fields]:
    """For each wavenumber, at points from the deepest to the shallowest."""
    points = forward.pixels.centroids()
    points = points[np.random.default_rng(0).permutation(len(points))[:_POINTS]]
    points = points[np.argsort(-cKDTree(forward.boundary).query(points)[0], kind="stable")]
    probed = forward.probe(points, np.zeros(len(points)), forward.wavenumbers)
    return [Fields(*(each.fields @ mixture for mixture in each.mixtures)) for each in probed]


def bases_of(fields: Fields) -> list[Basis]:
    """One for each depth."""

    def basis(share: float) -> Basis:
        deep = (each[: round(share * len(each)) + 1] for each in fields)
        (a, left), (b, right) = (np.linalg.eigh(each.T @ each.conj()) for each in deep)
        return Basis(left, right, np.outer(a / a[-1], b / b[-1]).clip(0))

    return list(map(basis, _DEEPEST))


def left_by_points(fields: Fields, values: Numbers, used: Mask) -> float:
    """The squared residual that a few point scatterers leave of the `used` entries.

    They are chosen one by one, each where it matches the residual best.
    """
    left, right = fields
    norms = np.sum((np.abs(left) ** 2 @ used) * np.abs(right) ** 2, axis=1).clip(1e-300)
    residual, signals = np.where(used, values, 0), []
    for _ in range(min(*values.shape, _MOST_POINTS)):
        best = np.argmax(np.abs(np.vecdot(right, left.conj() @ residual)) ** 2 / norms)
        signals.append(np.outer(left[best], right[best])[used])
        columns = np.transpose(signals)
        residual[used] = values[used] - columns @ np.linalg.lstsq(columns, values[used])[0]
    return float(np.linalg.norm(residual) ** 2)


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The posterior mean `predicted` of one matrix, from the entries that are `used`.

    An entry's row of `roots` has its posterior variance as its square, in units of the noise's.
    """

    values: Numbers
    used: Mask
    predicted: Numbers
    roots: Numbers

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
        terms = basis.left[:, None, rows] * basis.right[:, columns] * np.sqrt(sizes[rows, columns])
        lower = np.linalg.cholesky(terms[used].conj().T @ terms[used] + np.eye(len(rows)))
        flat = terms.reshape(-1, len(rows))
        roots = (
            linalg.solve_triangular(lower, flat.conj().T, lower=True).conj().T.reshape(terms.shape)
        )
        return cls(values, used, roots @ (values[used] @ roots[used].conj()), roots)

    @cached_property
    def leverages(self) -> Floats:
        return np.sum(np.abs(self.roots) ** 2, axis=2)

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
        """The differences themselves."""
        return self.residual / self._freedom

    def lines(self, axis: int) -> Lines:
        """Each row (0) or column (1), against its prediction from all others."""
        values, roots, residual, used = (
            np.moveaxis(each, axis, 0)
            for each in (self.values, self.roots, self.residual, self.used)
        )
        roots, values = roots * used[..., None], np.where(used, values, 0)
        matrices = (1 + 1e-9) * np.eye(used.shape[1]) - roots @ roots.conj().mT
        misses = np.linalg.solve(matrices, residual[..., None])[..., 0]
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
        means = np.mean(squares / variances, axis=1)
        noise = means.clip(_LEAST_NOISE**2)
        return np.log(noise) + means / noise + np.log(variances).mean(axis=1)

    table = np.array(list(map(deviances, bases)))
    depth, ratio = np.unravel_index(table.argmin(), table.shape)
    return int(depth), float(_RATIOS[ratio])
