"""Give simulated data the faults of an instrument."""

import numpy as np

from helmfx.model import Case, Faults, InputError, Numbers, are_one_set, chosen

_SPIKE = 5  # times a typical entry
_STREAM = 13  # keeps these draws apart from those of the noise


def check_faults(case: Case) -> None:
    faults = case.faults or Faults()
    for key in ("dead", "reversed", "noisy"):
        chosen(case, f"faults.{key}", getattr(faults, key))
    if faults.missing_diagonal and not are_one_set(case):
        raise InputError(
            "faults.missing_diagonal needs antennas that both send and receive; give [sources] and "
            "[receivers] the same places, or remove it"
        )


def true_gains(case: Case, is_complex: bool) -> tuple[Numbers, Numbers]:
    """Of the receivers and of the sources; 0 for a dead one, and negative for a reversed one."""
    faults, random = case.faults or Faults(), np.random.default_rng([_STREAM, case.noise.seed])
    dead, turned = (chosen(case, "faults", each) for each in (faults.dead, faults.reversed))
    draws = [random.normal(0, faults.gains, (len(each), 2)) @ [1, 1j] for each in dead]
    draws = [draws[0]] * 2 if are_one_set(case) else draws
    receivers, sources = (
        np.exp(draw if is_complex else draw.real) * ~off * (1 - 2 * minus)
        for draw, off, minus in zip(draws, dead, turned, strict=True)
    )
    return receivers, sources


def disturbed(case: Case, values: Numbers, typical: float, number: int) -> Numbers:
    """The noisy matrix at the wavenumber of this `number`, with noisy sensors, spikes and holes."""
    faults, random = (
        case.faults or Faults(),
        np.random.default_rng([_STREAM, case.noise.seed, number + 1]),
    )
    noise = random.normal(size=(*values.shape, 2))
    noise = noise @ [1, 1j] / np.sqrt(2) if np.iscomplexobj(values) else noise[..., 0]
    receivers, sources = chosen(case, "faults.noisy", faults.noisy)
    values = values + typical * noise * (receivers[:, None] | sources)
    spikes = random.permutation(values.size)[: faults.spikes]
    values.flat[spikes] += _SPIKE * typical * np.sign(noise.flat[spikes])
    if faults.missing_diagonal:
        np.fill_diagonal(values, np.nan)
    return values
