"""The box and the two terms of the objective, each as cones with their own variables eliminated.

A term of the objective sees only the residual r. After `linearise`, the change of its multiplier
is an affine function of the change of r, whose linear part H is the term's curvature.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from helmfx.inverse.sdp.compression import Compression
from helmfx.inverse.sdp.cones import Lorentz, Orthant, Semidefinite, Step
from helmfx.inverse.sdp.fit import Fit
from helmfx.inverse.sdp.packing import pack, unpack
from helmfx.model import Floats


class BoxTerm:
    """0 ≤ x ≤ 1, as the slacks (x, 1 − x). Their multipliers differ by the gains g.

    The pixels share the barrier's `weight`: half of it evenly, and half by how undecided they are.
    Those few pixels are the ones that cut steps short, and the more so the finer the mesh. The
    split is empirical; the even half keeps a barrier on the pixels that are decided.
    """

    def __init__(self, fill: Floats, gains: Floats, mu: float, weight: float) -> None:
        self._weight = weight
        slacks = np.stack([fill, 1 - fill])
        duals = weight / len(fill) * mu / slacks + np.stack([-gains, gains]).clip(min=0)
        self.cone = Orthant(slacks, duals, weight / len(fill))

    @property
    def fill(self) -> Floats:
        return self.cone.primal[0].clip(0, 1)

    def linearise(self, gains: Floats) -> None:
        """Set D, the `freedom` of each pixel: Δx = D·(force + Δg)."""
        indecision = self.cone.primal.prod(axis=0)
        self.cone.weight = self._weight / 2 * (1 / len(indecision) + indecision / indecision.sum())
        self.freedom = 1 / (self.cone.dual / self.cone.primal).sum(axis=0)
        self._imbalance = gains + self.cone.dual[0] - self.cone.dual[1]

    def force(self, target: Floats) -> Floats:
        pull = target / self.cone.scaling
        return self._imbalance + pull[0] - pull[1]

    def step(self, target: Floats, change: Floats) -> Step:
        primal = np.stack([change, -change]) / self.cone.scaling
        return Step(primal, target - primal)


class NormTerm:
    """w‖r‖, as the least w·t with (t, r) in the Lorentz cone. The dual point is (w, −Z)."""

    def __init__(self, fit: Fit, residual: Floats, mu: float, weight: float) -> None:
        margin = weight * mu / (2 * fit.weight)
        height = margin + np.hypot(margin, np.linalg.norm(residual))
        dual = fit.weight * np.append(1, -residual / height)
        self.cones = [Lorentz(np.append(height, residual), dual, weight)]

    def multiplier(self) -> Floats:
        return -self.cones[0].dual[1:]

    def linearise(self, residual: Floats) -> None:
        cone = self.cones[0]
        self._drift = residual - cone.primal[1:]
        tilt = cone.axis[1:]
        self._tilt = tilt / np.sqrt(0.5 + tilt @ tilt)

    def curvature(self, compression: Compression) -> Floats:
        tilt = compression.reduce(self._tilt)
        return (compression.gram - np.outer(tilt, tilt)) / self.cones[0].stretch ** 2

    def response(self, targets: Sequence[Floats], change: Floats) -> Floats:
        """The change of Z that goes with a change of r."""
        cone = self.cones[0]
        load = change + self._drift - cone.scale(targets[0])[1:]
        return (load - self._tilt * (self._tilt @ load)) / cone.stretch**2

    def steps(self, targets: Sequence[Floats], change: Floats) -> list[Step]:
        dual = self.cones[0].scale(np.append(0, -self.response(targets, change)))
        return [Step(targets[0] - dual, dual)]


class EigenvalueTerm:
    """Σ λ⁺(R − sI), as the least trace of X ⪰ 0 with P = X − R + sI ⪰ 0. Duals: I − Y and Y.

    One congruence makes the scalings of both cones diagonal, so X is eliminated entry by entry.
    """

    def __init__(self, fit: Fit, residual: Floats, mu: float, weight: float) -> None:
        self._fit = fit
        values, vectors = np.linalg.eigh(fit.shifted(residual))
        # The central point: X − P is the eigenvalue, and 1/X + 1/P = 1/(weight·μ).
        product = weight * mu
        lesser = product + 2 * product**2 / (np.hypot(values, 2 * product) + abs(values))
        self.cones = [
            Semidefinite(vectors, slack, product / slack, weight)
            for slack in (lesser + values.clip(min=0), lesser - values.clip(max=0))
        ]

    def multiplier(self) -> Floats:
        dual = self.cones[1].dual
        return pack(dual) / max(1.0, np.linalg.eigvalsh(dual)[-1])

    def linearise(self, residual: Floats) -> None:
        """Write the two scaling factors as B·cos·Uᵀ and B·sin·Vᵀ, their generalised SVD."""
        excess, slack = self.cones
        order = len(excess.point)
        orthogonal, triangle = linalg.qr(np.vstack([excess.primal_factor.T, slack.primal_factor.T]))
        turns, angles, (common, _) = linalg.cossin(orthogonal, order, order, separate=True)
        self._frame = linalg.solve_triangular(triangle[:order], common.T).T  # B⁻¹
        cosine, sine = np.cos(angles), np.sin(angles)
        self._sides = turns[0] * cosine, turns[1] * sine
        self._stiffness = np.outer(cosine, cosine) ** 2 + np.outer(sine, sine) ** 2
        self._drift = self._fit.shifted(residual) - excess.primal + slack.primal

    def curvature(self, compression: Compression) -> Floats:
        matrices, order = compression.matrices, len(self._frame)
        turned = self._frame @ (matrices.reshape(-1, order) @ self._frame.T).reshape(matrices.shape)
        root = pack(turned)
        root *= np.sqrt(pack(np.ones((order, order))) / pack(self._stiffness))
        return root @ root.T

    def _framed_response(self, targets: Sequence[Floats], change: Floats) -> Floats:
        """Bᵀ ΔY B."""
        excess, slack = self._sides
        load = self._frame @ (unpack(change) + self._drift) @ self._frame.T
        load += slack.T @ targets[1] @ slack - excess.T @ targets[0] @ excess
        return (load + load.T) / (2 * self._stiffness)

    def response(self, targets: Sequence[Floats], change: Floats) -> Floats:
        """The change of Y that goes with a change of r."""
        return pack(self._frame.T @ self._framed_response(targets, change) @ self._frame)

    def steps(self, targets: Sequence[Floats], change: Floats) -> list[Step]:
        response = self._framed_response(targets, change)
        excess, slack = self._sides
        duals = -excess @ response @ excess.T, slack @ response @ slack.T
        return [Step(target - dual, dual) for target, dual in zip(targets, duals, strict=True)]


type Term = NormTerm | EigenvalueTerm
