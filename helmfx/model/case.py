"""A whole problem: what is known of it, and the truth that a simulation starts from."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from helmfx.model.checks import later, wrong
from helmfx.model.choices import MONOTONICITY, absorbing_key, signed_prior
from helmfx.model.faults import Faults
from helmfx.model.media import Scatterer, loss_key
from helmfx.model.mesh_sources import Region
from helmfx.model.survey import Survey


@dataclass(frozen=True, kw_only=True)
class Case(Survey):
    """Everything that determines a simulation and a reconstruction.

    It is frozen, so use `dataclasses.replace` to change it. Any unit of length will do, as long as
    the whole case keeps to it.

    Attributes:
        wavenumber: k in Δu + k²q u = 0, in the inverse unit of length; one number, or a list.
        frequency: In place of `wavenumber`, with the domain's `wave_speed`. Both may be left
            out if the data gives its frequencies, and all of those are then used.
        domain: The `Domain` Ω, with the background's index.
        patterns: The `Patterns` that excite a closed domain and read its answer.
        sources: In open space or on a half space, the `Sources`. On a half space, a file of traces
            may give them.
        receivers: The `Receivers`. On a half space and with traces, the sources listen by default.
        background: Known structure, which belongs to q0: a list of `Scatterer`. One with the shape
            `Region("*")` fills the whole domain, and a bare function of position stands for that.
        layers: Each `Layer` of a half space, from the top down.
        pulse: The `Pulse` with which traces are simulated. In given traces, it tells the methods
            that need calibrated data what was sent.
        scatterers: Each `Scatterer` to simulate. With given data they only score the result.
        noise: The `Noise` to add in a simulation, or to expect in given data.
        faults: The `Faults` of the instrument in a simulation.
        prior: The `Prior`. The monotonicity method, refinement and outlines need one.
        forward: How the waves are computed; see `Forward`.
        inversion: The pixels and the method; see `Inversion`.
        data: How to read the data; see `DataFormat`.
        source: The file that the case came from, for messages.

    Example:
        >>> disk = helmfx.Domain(helmfx.Disk(radius=1))
        >>> helmfx.Case(wavenumber=2, domain=disk, patterns=helmfx.Fourier()).wavenumbers
        (2.0,)
    """

    scatterers: Sequence[Scatterer] = ()
    faults: Faults | None = later()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_parts("scatterers")
        if not isinstance(self.faults, Faults | None):
            raise wrong("faults", self.faults, "of the type helmfx.Faults")
        for number, scatterer in enumerate(self.scatterers):
            if isinstance(scatterer.shape, Region):
                self._need_mesh(f"scatterer.{number}.region")
        inversion = self.inversion
        needs_sign = inversion.refine or inversion.outline or inversion.method == MONOTONICITY
        if self.prior and needs_sign and not (self.prior.obstacles or self.prior.density):
            signed_prior(self)


def survey_of(case: Survey) -> Survey:
    """The case without its scatterers and faults."""
    return Survey(**{entry.name: getattr(case, entry.name) for entry in fields(Survey)})


def true_absorption(case: Case) -> str | None:
    """The first key by which one of the case's scatterers absorbs, if any does."""
    keys = enumerate(map(loss_key, case.scatterers))
    return next((f"scatterer.{number}.{key}" for number, key in keys if key), None)


def may_be_complex(case: Survey) -> bool:
    """Whether anything in the case absorbs. If not, complex data from a closed domain is refused.

    The scatterers count too, so that a case can read what it has simulated. They decide only
    whether the data is read, and nothing that is made of it.
    """
    return bool(absorbing_key(case) or (isinstance(case, Case) and true_absorption(case)))
