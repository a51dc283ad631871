"""Refuse a wavenumber at a Neumann resonance, and note one nearby."""

import math
from typing import Any

from helmfx.forward.fem.factors import Factors
from helmfx.model import NOTE, Finding, ResonanceError, report
from helmfx.runtime import PETSc, SLEPc

# Relative distances from a resonance. At a distance ε, one mode of F(q) is about 1/ε times the
# others: a million times leaves too few digits, and a hundred times drowns them at 1 % noise.
_REFUSED_DISTANCE = 1e-6
_NOTED_DISTANCE = 1e-2

BACKGROUND = "the empty domain"
SCATTERERS = "the domain with its scatterers"


def check_distance(wavenumber: float, resonance: float, of: str, uncertainty: float = 0.0) -> None:
    """Judge the nearest resonance, whose own relative error is `uncertainty`."""
    distance = abs(resonance / wavenumber - 1)
    if distance < max(_REFUSED_DISTANCE, min(uncertainty, _NOTED_DISTANCE / 10)):
        raise ResonanceError(
            f"wavenumber = {wavenumber:.11g} is at the resonance k = {resonance:.11g} of {of}, "
            "where the Neumann problem has no unique solution; move it by a few per cent"
        )
    if distance < _NOTED_DISTANCE:
        message = (
            f"wavenumber = {wavenumber:.11g} is near the resonance k = {resonance:.5g} of {of}: "
            "one mode drowns the others and the linearisation is poor; move it by a few per cent"
        )
        report(Finding("near-resonance", message, NOTE))


class _InverseIteration:
    """The operator (K − k²M)⁻¹M, as a PETSc shell matrix that reuses the factors."""

    def __init__(self, factors: Factors, mass: Any) -> None:
        self._ksp, self._mass, self._load = factors.ksp, mass, mass.createVecLeft()

    def mult(self, _: Any, field: Any, result: Any) -> None:
        self._mass.mult(field, self._load)
        self._ksp.solve(self._load, result)


def nearest_resonance(factors: Factors, mass: Any, wavenumber: float) -> float:
    """√(k² + μ) for the eigenvalue μ of (K − k²M)u = μMu nearest zero. Collective."""
    operator = PETSc.Mat().createPython(mass.sizes, _InverseIteration(factors, mass), mass.comm)
    operator.setUp()
    solver = SLEPc.EPS().create(mass.comm)
    solver.setOptionsPrefix("helmfx_resonance_")
    solver.setOperators(operator)
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    solver.setDimensions(nev=1, ncv=6)
    # Loose, since an eigenvalue near enough to matter stands out and converges at once.
    solver.setTolerances(tol=1e-2, max_it=20)
    solver.setFromOptions()
    solver.solve()
    shift = 1 / solver.getEigenvalue(0).real if solver.getConverged() else math.inf
    solver.destroy()
    operator.destroy()
    return math.sqrt(max(wavenumber**2 + shift, 0))
