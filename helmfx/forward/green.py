"""The background's fields and Green's operators on the pixels, at one wavenumber.

Let G(x, y) be the background's field at x of a point source at y. A contrast χ = q − q0 and the
total field u give the contrast source w = χu, which radiates the scattered field k² ∫ G w dy.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from helmfx.forward.solvers.finite_elements import finite_elements
from helmfx.forward.solves import Division, known_materials
from helmfx.model import Floats, Numbers, coefficient_slopes
from helmfx.runtime import Lockstep

_RECEIVERS, _SOURCES = 0, 1
_CHUNK = 4096  # pixels at a time, which bounds the fields at their points


class Green(LinearOperator):
    """The map from contrast sources on the pixels to the means of their field on the pixels.

    The group of ranks that has the wavenumber solves, with one factorisation for all products.
    Creating it, its products and its public methods are collective.
    """

    def __init__(
        self, lockstep: Lockstep, ranks: Division, wavenumber: float, count: int, kind: type
    ) -> None:
        self._lockstep, self._ranks, self._wavenumber = lockstep, ranks, wavenumber
        super().__init__(kind, (count, count))
        lockstep.admit(self)

    def incident(self) -> Numbers:
        """The mean of each source's field u0 on each pixel, one pixel a row."""
        return self._lockstep.step("compute the incident fields", self._incident, tuple)

    def to_receivers(self) -> Numbers:
        """The matrix from contrast sources to the data. By reciprocity it is k² ∫ u0_r w dx."""
        return self._lockstep.step("compute Green's operator", self._to_receivers, tuple).T

    def _matmat(self, sources: Numbers) -> Numbers:
        return self._product(sources, False)

    def _rmatmat(self, fields: Numbers) -> Numbers:
        return self._product(fields.conj(), True).conj()

    def _product(self, columns: Numbers, is_transposed: bool) -> Numbers:
        if not columns.size:
            return columns
        arguments = (np.asarray(columns, np.result_type(columns, float)), is_transposed)
        return self._lockstep.step("apply Green's operator", self._radiated, lambda: arguments)

    def _incident(self) -> Numbers:
        return self._joined(lambda: self._means(_SOURCES))

    def _to_receivers(self) -> Numbers:
        return self._joined(lambda: self._strengths[:, None] * self._means(_RECEIVERS))

    def _radiated(self, columns: Numbers, is_transposed: bool) -> Numbers:
        def own() -> Numbers:
            rule, strengths = self._ranks.rule(self._wavenumber), self._strengths[:, None]
            share = columns[rule.first : rule.first + len(strengths)]
            if is_transposed:  # G is symmetric
                return strengths * self._radiation(share)
            return self._radiation(strengths * share)

        return self._joined(own)

    def _joined(self, own: Callable[[], Numbers]) -> Numbers:
        """The rows of all pixels, from those of each rank's `own`."""
        ranks, wavenumbers = self._ranks, [self._wavenumber]
        shares = ranks.ensemble.joined(ranks.each(lambda _: own(), wavenumbers), wavenumbers)
        return self._lockstep.answer(np.concatenate(shares[0]) if shares else None)

    @cached_property
    def _radiation(self) -> Callable[[Numbers], Numbers]:
        solver = finite_elements(self._ranks.problem, self._wavenumber)
        return solver.radiation(self._ranks.rule(self._wavenumber))

    @cached_property
    def _strengths(self) -> Floats:
        """k² ∫ ∂b/∂q dx on each of this rank's pixels, where b = q/ρ. It is 0 in an obstacle."""
        k, problem = self._wavenumber, self._ranks.problem
        rule = self._ranks.rule(k)
        known = known_materials(problem, rule, k, 0.0)
        slope = coefficient_slopes(known.domain, known.plain, known.index, known.density)[1][0]
        weights = rule.weights.ravel() * np.real(slope) * np.equal(known.obstacle, 0)
        return k**2 * weights.reshape(rule.weights.shape).sum(axis=1)

    def _means(self, side: int) -> Numbers:
        """The means of the receivers' or of the sources' fields on this rank's pixels."""
        k, problem = self._wavenumber, self._ranks.problem
        rule, experiment = self._ranks.rule(k), problem.experiment()
        if (waves := experiment.free_waves(k)) is None:
            return finite_elements(problem, k).background_means(rule)[side]
        firsts = range(0, len(rule.weights) or 1, _CHUNK)
        return np.concatenate([rule.means(waves[side], slice(n, n + _CHUNK)) for n in firsts])
