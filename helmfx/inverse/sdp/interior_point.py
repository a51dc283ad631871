"""A primal–dual interior-point method whose cost is linear in the number of pixels."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from helmfx.inverse.sdp.compression import Compression, compressions
from helmfx.inverse.sdp.cones import Cone, Step
from helmfx.inverse.sdp.fit import Certificate, Fit, Multipliers
from helmfx.inverse.sdp.newton import NewtonSystem
from helmfx.inverse.sdp.terms import BoxTerm, EigenvalueTerm, NormTerm, Term
from helmfx.model import ConvergenceError, InputError

type Progress = Callable[[int, float], None]

# The constants below are empirical. They decide how many steps a solve takes and whether it stalls,
# but not what it accepts: every point is judged by its dual bound.

# The first attempt tightens its compression as it needs to. The second starts again without any.
# A coarser error makes steps cheaper but less exact. The last lies just above √ε = 1.5e-8, the
# least that a Cholesky factor of AᵀA can resolve.
_COMPRESSION_ERRORS = (1e-2, 1e-4, 1e-7), ()
# The weights of the barriers. That of the box is for all pixels together, so that the central path
# hardly depends on how many there are. A cone with too little weight nears its boundary early and
# cuts the steps short; one with too much holds most of the gap.
_BOX_WEIGHT, _NORM_WEIGHT, _EIGENVALUE_WEIGHT = 30.0, 5.0, 0.2
# A step goes this share of the way to a cone's boundary. Nearer to 1, the point loses its
# centrality and later steps are short; further from it, each step gains less.
_STEP_FRACTION = 0.95
# The next μ is at most this share of the present one, even where Mehrotra's cubic rule asks for
# more. A larger share centres better, but gains less in a step.
_MOST_CENTRING = 0.25
# Gondzio's correctors reuse the factorisation, but each costs a solve. There are at most so many,
# each aims at a step that is so much longer, and none is tried on a step that is long enough.
_CORRECTORS, _CORRECTOR_REACH, _LONG_ENOUGH = 4, 0.5, 0.9
# Exact steps keep the gap below Σ⟨s, z⟩. Beyond this multiple, the compression's error leads.
_ASTRAY = 2
# A step makes progress if it leaves less than this share of the gap, and so many steps without any
# end an attempt. Stricter values give up on a slow path; looser ones delay the second attempt.
_PROGRESS, _PATIENCE = 0.9, 8
# The start is the best uniform x of 2⁻¹ … 2⁻¹¹, as scatterers may fill very little of the domain.
_START_FILLS = 0.5 ** np.arange(1, 12)
# The box's barrier starts at this multiple of the objective, which bounds the gap. Less starts too
# near the boundary, and more takes extra steps.
_START_BARRIER = 5


def minimise(
    fit: Fit, *, tolerance: float = 1e-6, max_steps: int = 300, progress: Progress | None = None
) -> tuple[Certificate, int]:
    """The best point found, with the best dual bound found, and the number of steps taken.

    It ends when the relative gap is within `tolerance`. If it can get no further, a gap that
    rounding accounts for is accepted, and any other raises `ConvergenceError`.

    Both defaults are choices. Six digits of the objective are more than noisy data determines, and
    `max_steps` only guards against a path that creeps on without stalling.
    """
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance is {tolerance}; give a relative gap between 0 and 1")
    best, steps = fit.certify_point(np.zeros(len(fit.rows))), 0
    if best.relative_gap <= tolerance:
        return best, steps
    if not fit.weight:
        # Every S_m is semidefinite, so without the norm the objective only falls as x rises.
        return fit.certify_point(np.ones(len(fit.rows))), steps
    for errors in _COMPRESSION_ERRORS:
        for certificate in _iterates(fit, compressions(fit.rows, errors)):
            best, steps = best.join(certificate), steps + 1
            if progress:
                progress(steps, best.relative_gap)
            if best.relative_gap <= tolerance or steps >= max_steps:
                break
        if best.relative_gap <= tolerance or steps >= max_steps:
            break
    if best.meets(tolerance):
        return best, steps
    raise ConvergenceError(
        f"the SDP stopped after {steps} steps at a relative gap of {best.relative_gap:.1e}, above "
        f"the tolerance {tolerance:g}; raise the noise level, or try the solver 'clarabel'"
    )


def _iterates(fit: Fit, ever_finer: Iterator[Compression]) -> Iterator[Certificate]:
    """Follow the central path until rounding bars the way, and certify the point of each step.

    Only the Newton system is compressed. Residuals and certificates come from the full problem,
    so the next step corrects what the compression missed.
    """
    box, terms = _start(fit)
    cones = [box.cone, *(cone for term in terms for cone in term.cones)]
    compression = next(ever_finer)
    residual, gains = fit.residual(box.fill), fit.gains(_multipliers(fit, terms))
    is_astray, previous, least, idle = False, np.inf, np.inf, 0
    while idle < _PATIENCE:
        try:
            box.linearise(gains)
            for term in terms:
                term.linearise(residual)
            system = NewtonSystem(compression, box, terms, careful=compression.is_exact)
            for cone, step in zip(cones, _step(cones, system, is_astray), strict=True):
                cone.advance(step)
        except np.linalg.LinAlgError:
            return
        multipliers = _multipliers(fit, terms)
        residual, gains = fit.residual(box.fill), fit.gains(multipliers)
        certificate = fit.certify(box.fill, residual, multipliers, gains)
        yield certificate

        # At a feasible point the gap is at most Σ⟨s, z⟩. Any more comes from inexact steps: hold μ
        # until it has died away, and compress less if it does not.
        ideal = _complementarity(cones)
        distance, is_astray = max(certificate.gap, ideal), certificate.gap > _ASTRAY * ideal
        if is_astray and distance > _PROGRESS * previous and (finer := next(ever_finer, None)):
            compression, least = finer, np.inf
        previous = distance
        least, idle = (distance, 0) if distance < _PROGRESS * least else (least, idle + 1)


def _step(cones: Sequence[Cone], system: NewtonSystem, hold: bool) -> list[Step]:
    """Mehrotra's predictor and corrector, then Gondzio's correctors for as long as they help.

    With `hold`, the step aims at the central point of the present μ.
    """
    now = _complementarity(cones)
    mu = now / sum(np.sum(cone.weight * cone.identity) for cone in cones)
    predicted = system.solve([-cone.point for cone in cones])
    if hold:
        predicted = [step.times(0, 0) for step in predicted]
    else:
        primal, dual = _lengths(cones, predicted, 1.0)
        then = sum(
            np.vdot(cone.point + primal * step.primal, cone.point + dual * step.dual)
            for cone, step in zip(cones, predicted, strict=True)
        )
        mu *= min((then / now) ** 3, _MOST_CENTRING)

    targets = [cone.target(mu, step) for cone, step in zip(cones, predicted, strict=True)]
    steps = system.solve(targets)
    lengths = _lengths(cones, steps, _STEP_FRACTION)
    for _ in range(_CORRECTORS):
        if min(lengths) > _LONG_ENOUGH:
            break
        reach = [min(length + _CORRECTOR_REACH, 1.0) for length in lengths]
        targets = [
            target + cone.recentring(mu, step.times(*reach))
            for cone, step, target in zip(cones, steps, targets, strict=True)
        ]
        corrected = system.solve(targets)
        longer = _lengths(cones, corrected, _STEP_FRACTION)
        if np.prod(longer) < np.prod(lengths):
            break
        steps, lengths = corrected, longer
    return [step.times(*lengths) for step in steps]


def _complementarity(cones: Sequence[Cone]) -> float:
    return sum(float(np.vdot(cone.point, cone.point)) for cone in cones)


def _lengths(cones: Sequence[Cone], steps: Sequence[Step], fraction: float) -> list[float]:
    """The primal and the dual length, at most 1, that go this fraction of the way to a boundary."""
    return [
        fraction / max(fraction, *(cone.shrinkage(d) for cone, d in zip(cones, side, strict=True)))
        for side in zip(*steps, strict=True)
    ]


def _multipliers(fit: Fit, terms: Sequence[Term]) -> Multipliers:
    norm, *eigenvalues = (term.multiplier() for term in terms)
    return Multipliers(sum(eigenvalues, np.zeros_like(fit.data)), norm)


def _start(fit: Fit) -> tuple[BoxTerm, list[Term]]:
    """A feasible point: the best uniform x, with every cone but the box exactly central."""
    pixels = len(fit.rows)
    full = np.ones(pixels) @ fit.rows
    share = min(_START_FILLS, key=lambda share: fit.value(fit.data - share * full))
    residual = fit.data - share * full
    mu = _START_BARRIER * (fit.value(residual) or fit.value(fit.data)) / _BOX_WEIGHT
    terms: list[Term] = [NormTerm(fit, residual, mu, _NORM_WEIGHT)]
    if fit.shift is not None:
        terms.append(EigenvalueTerm(fit, residual, mu, _EIGENVALUE_WEIGHT))
    gains = fit.gains(_multipliers(fit, terms))
    return BoxTerm(np.full(pixels, share), gains, mu, _BOX_WEIGHT), terms
