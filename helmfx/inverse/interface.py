"""What a built-in method sees, and what it gives back.

A built-in method is plain serial code. It runs on rank 0, and its `Operator` uses all ranks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np

from helmfx.inverse.derivative import Derivative, Linearisation, Probed
from helmfx.inverse.shapes.medium import Medium
from helmfx.model import Data, Estimate, Floats, Ints, Mask, Mesh, Numbers, Scatterer, Sensitivities

if TYPE_CHECKING:
    from helmfx.inverse.instrument import Instrument


class SymmetricProblem(NamedTuple):
    """The linearised problem V ≈ Σ a_m S_m at one wavenumber, as the paper's theory needs it.

    V is symmetric and has no holes, with errors of at most `delta`. Without absorption it is real,
    and at a pixel inside a scatterer, V − αS_m + δI has at most `d` negative eigenvalues.
    """

    wavenumber: float
    V: Numbers
    delta: float
    S: Sensitivities
    d: int


class Operator(Protocol):
    """The `ForwardOperator`, from rank 0. `length` is ℓ, the radius of a ball as large as Ω.

    Its background has risen by the share `drift`, also in `background` and `backgrounds`.
    It `has_resonances` if the domain is closed, where the data is a symmetric matrix too.
    """

    pixels: Mesh
    wavenumbers: tuple[float, ...]
    background: float
    backgrounds: Numbers
    drift: float
    length: float
    has_resonances: bool

    def drifted(self, share: float) -> Self:
        """With another `drift`. The data is then the difference from that background."""

    def background_at(self, points: Floats) -> Numbers:
        """q0 there."""

    def empty_data(self, wavenumber: float) -> Numbers:
        """What is measured without scatterers. Far fields have no such thing."""

    def __call__(self, contrast: Numbers, wavenumbers: Sequence[float] | None = None) -> Numbers:
        """The data of a contrast, at some of the wavenumbers or at all."""

    def derivative(self, wavenumber: float, contrast: Numbers | None = None) -> Derivative:
        """The exact Jacobian, at a contrast or in the empty domain."""

    def linearised(self, contrast: Numbers, wavenumbers: Sequence[float]) -> Linearisation:
        """A cheaper one, for many products."""

    def symmetric_problems(self, data: Data, *, counted: bool = True) -> list[SymmetricProblem]:
        """One for each wavenumber. Unless `counted`, their d means nothing."""

    def contains(self, points: Floats) -> Mask:
        """Which points lie in the domain."""

    @property
    def boundary(self) -> Floats:
        """Close-set points on the domain's boundary."""

    def probe(self, points: Floats, masses: Numbers, wavenumbers: Sequence[float]) -> list[Probed]:
        """The full model at each wavenumber, for a contrast that is given by quadrature.

        `masses` are the contrast times the weight at each of the points, which need no pixels.
        """

    def follow(
        self,
        stars: Sequence[Scatterer],
        points: Floats,
        wavenumbers: Sequence[float],
        error: float,
        finer: float,
    ) -> list[Probed] | None:
        """As `probe`, on a mesh that follows these stars; None if it cannot be solved.

        The mesh suits the relative `error`, with its cells shrunk by the factor `finer`.
        """


@dataclass(frozen=True, eq=False)
class Misfit:
    """For each wavenumber: ‖V^δ − V(result)‖_F, and how large it may be for a right result.

    If `is_pooled`, the allowances are rough, and count only on average.
    """

    residuals: tuple[float, ...]
    allowed: tuple[float, ...]
    sizes: tuple[float, ...]
    predicted: Numbers
    is_pooled: bool = False

    @property
    def relative(self) -> float:
        return float(np.linalg.norm(self.residuals) / (np.linalg.norm(self.sizes) or 1))

    @property
    def excess(self) -> float:
        """How many times larger than allowed the residuals are."""
        ratios = np.divide(self.residuals, np.maximum(self.allowed, 1e-300))
        return float(ratios.mean() if self.is_pooled else ratios.max())

    @property
    def fits(self) -> bool:
        return self.excess <= 1


@dataclass(frozen=True, eq=False, kw_only=True)
class StageEstimate(Estimate):
    """An estimate with all that helmfx's own stages can add.

    Attributes:
        beta, negative_counts: The findings of the monotonicity test, for each pixel.
        components: The scatterers, if the stage knows them better than its pixels tell.
        medium: Their borders, in that case.
        doubts: Reasons not to trust it, even if it fits the data.
        misfit: How it fits the data, if the stage has a better model than the pixels'.
        facts: Entries for the summary.
        instrument: The gains and the drift that were fitted with it.
        is_linear: Whether it comes from one linear step, which fits the data only roughly.
    """

    beta: Floats | None = None
    negative_counts: Ints | None = None
    components: list[dict[str, Any]] | None = None
    medium: Medium | None = None
    doubts: Sequence[str] = ()
    misfit: Misfit | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)
    instrument: "Instrument | None" = None
    is_linear: bool = False

    def given_by(self, stage: str, reason: str | None = None) -> Self:
        """With the stage that gave its picture, and the reason if that stage was chosen."""
        facts = {key: value for key, value in self.facts.items() if key != "stage_reason"}
        why = {"stage_reason": reason} if reason else {}
        return replace(self, facts=facts | {"stage": stage} | why)
