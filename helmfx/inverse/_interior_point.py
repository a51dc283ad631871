"""A primal–dual interior-point method whose cost is linear in the number of pixels."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from helmfx.inverse._compression import Compression, compress, uncompressed
from helmfx.inverse._cones import Cone, Step
from helmfx.inverse._fit import Certificate, Fit, Multipliers
from helmfx.inverse._newton import NewtonSystem
from helmfx.inverse._terms import Box, EigenvalueTerm, NormTerm, Term, TUNE
from helmfx.model._errors import ConvergenceError

type Progress = Callable[[int, float], None]
TUNE.update(
    box=100.0,
    norm=5.0,
    mu=1.0,
    frac=0.98,
    rounds=2,
    rel=1e-7,
    sep=1,
    corr=0,
    power=2,
    v=0,
    th=0.5,
    ab=0,
    pat=6,
    full=1,
)


def minimise(
    fit: Fit, *, tolerance: float = 1e-6, max_steps: int = 200, progress: Progress | None = None
) -> tuple[Certificate, int]:
    best, steps = fit.certify_point(np.zeros(len(fit.rows))), 0
    if best.relative_gap <= tolerance:
        return best, steps
    for compression in (
        lambda: compress(fit.rows, TUNE["rel"], TUNE["ab"]),
        lambda: uncompressed(fit.rows),
    )[: 1 + TUNE["full"]]:
        gaps = []
        try:
            for certificate in _iterates(fit, compression()):
                bound = max(best.bound, certificate.bound)
                best = min(certificate, best, key=lambda each: each.value)._replace(bound=bound)
                if progress:
                    progress(steps, best.relative_gap)
                if best.relative_gap <= tolerance:
                    return best, steps
                gaps.append(certificate.value - certificate.bound)
                if (
                    steps == max_steps
                    or len(gaps) > TUNE["pat"]
                    and min(gaps[-TUNE["pat"] :]) > 0.9 * min(gaps[: -TUNE["pat"]])
                ):
                    break
                steps += 1
        except np.linalg.LinAlgError as e:
            if TUNE["v"]:
                print(e)
        if best.meets(tolerance):
            return best, steps
    raise ConvergenceError(
        f"gap {best.relative_gap:.1e} after {steps}, floor {best.floor / best.value:.1e}"
    )


def _iterates(fit: Fit, compression: Compression) -> Iterator[Certificate]:
    box, terms = _start(fit)
    cones: list[Cone] = [box.cone, *(cone for term in terms for cone in term.cones)]
    degree = sum(cone.degree for cone in cones)
    while True:
        fill, multipliers = box.fill, _multipliers(fit, terms)
        residual, gains = fit.residual(fill), fit.rows @ sum(multipliers)
        c = fit.certify(fill, residual, multipliers, gains)
        yield c
        box.linearise(gains)
        for term in terms:
            term.linearise(residual)
        system = NewtonSystem(compression, box, terms)
        gap = sum(np.vdot(cone.point, cone.point) for cone in cones)
        steps = system.solve([-cone.point for cone in cones], 1)
        primal, dual = _lengths(cones, steps, 1.0)
        predicted = sum(
            np.vdot(c.point + primal * s.primal, c.point + dual * s.dual)
            for c, s in zip(cones, steps)
        )
        mu = gap / degree * (predicted / gap) ** TUNE["power"]
        steps = system.solve(
            [cone.target(mu, step) for cone, step in zip(cones, steps)], TUNE["rounds"]
        )
        primal, dual = _lengths(cones, steps, TUNE["frac"])
        for _ in range(TUNE["corr"]):
            trial = system.solve(
                [cone.target(mu, step) for cone, step in zip(cones, steps)], TUNE["rounds"]
            )
            p, d = _lengths(cones, trial, TUNE["frac"])
            if p + d < primal + dual:
                break
            steps, primal, dual = trial, p, d
        if TUNE["v"]:
            print(
                f"{c.value:.6e} {c.bound:.6e} gap {c.value - c.bound:.1e} comp {gap:.1e} sig {predicted / gap:.2f} {primal:.2f} {dual:.2f} p={len(compression.basis)} lifts {TUNE.get('lifts')}",
                [
                    f"{k.shrinkage(s.primal):.1f}/{k.shrinkage(s.dual):.1f}"
                    for k, s in zip(cones, steps)
                ],
            )
        for cone, step in zip(cones, steps, strict=True):
            cone.advance(Step(primal * step.primal, dual * step.dual))


def _lengths(cones: Sequence[Cone], steps: Sequence[Step], fraction: float) -> tuple[float, float]:
    primal = fraction / max(fraction, *(c.shrinkage(s.primal) for c, s in zip(cones, steps)))
    dual = fraction / max(fraction, *(c.shrinkage(s.dual) for c, s in zip(cones, steps)))
    return (primal, dual) if TUNE["sep"] else (min(primal, dual),) * 2


def _multipliers(fit: Fit, terms: Sequence[Term]) -> Multipliers:
    found = {type(term): term.multiplier() for term in terms}
    zero = np.zeros_like(fit.data)
    return Multipliers(found.get(EigenvalueTerm, zero), found.get(NormTerm, zero))


def _start(fit: Fit) -> tuple[Box, list[Term]]:
    pixels = len(fit.rows)
    full = fit.rows.sum(axis=0)
    share = TUNE["th"]
    if not share:
        share = min(0.5 ** np.arange(1, 12), key=lambda t: fit.value(fit.data - t * full))
    residual = fit.data - share * full
    mu = TUNE["mu"] * (fit.value(residual) or np.linalg.norm(full)) / (2 * TUNE["box"])
    terms: list[Term] = []
    if fit.shift is not None:
        terms.append(EigenvalueTerm(fit, residual, mu, 1.0))
    if fit.weight:
        terms.append(NormTerm(fit, residual, mu, TUNE["norm"]))
    gains = fit.rows @ sum(_multipliers(fit, terms))
    return Box(np.full(pixels, share), gains, mu, TUNE["box"] / pixels), terms
