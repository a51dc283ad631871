"""What a reconstruction found, as plain values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from helmfx.model.arrays import Floats, Ints, Mask, Numbers, matrix_norms
from helmfx.model.case import Case
from helmfx.model.checks import is_list, wrong
from helmfx.model.choices import TOTAL_VARIATION, has_sign, stated_range
from helmfx.model.measurements import Measurements
from helmfx.model.mesh import Mesh
from helmfx.model.quantities import QUANTITIES, unit_of, waves_named
from helmfx.model.raster import grid_axes, rasterised
from helmfx.model.survey import Survey

OK, DOUBTFUL, NOTHING_DETECTED = "ok", "doubtful", "nothing detected"
UNFINISHED = "unfinished"  # of a picture on the way, and never of a result
PER_PIXEL = (
    *("contrast", "absorption", *QUANTITIES, "density", "obstacle", "linear_contrast", "beta"),
    *("reflectivity", "negative_counts", "detectable_radius", "found", "blind"),
)
"""The arrays of a `Reconstruction` that have a value for each pixel."""
_SPEEDS_OF_LIGHT = {"m": 2.998e8, "cm": 2.998e10, "mm": 2.998e11}
_STAGE_NAMES = {
    "monotonicity": "the linear step",
    "refine": "refinement",
    "outline": "fitting outlines",
    "total-variation": "total variation",
    "shapes": "fitting shapes",
    "waveform": "waveform inversion",
    "sparse": "a sparse fit",
}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Reconstruction:
    """The values of a `Result`: the M pixels with their contrast, the summary, and the inputs.

    Attributes:
        points: The pixels' vertices, of shape (vertices, dimension), in the unit of length.
        cells: The numbers of each pixel's vertices, of shape (M, dimension + 1).
        contrast: The real part of q − q0 on each pixel, from the last stage.
        absorption: Its imaginary part. None in a result that was stored without it.
        speed: The speed on each pixel, in the unit of `wave_speed`; infinite where Re q = 0. Like
            the next two it includes the background, and is None unless the case defines it.
        attenuation: The attenuation on each pixel, in dB/cm/MHz.
        conductivity: The conductivity on each pixel, in S/m.
        density: The density on each pixel, with the background's; None unless the case has one.
        obstacle: The share of each pixel that obstacles cover; None unless they were sought.
        reflectivity: For a picture of echoes, its envelope on each pixel, whose peak is 1. Such a
            picture tells no material, so its `contrast` is 0. None for the other methods.
        linear_contrast: The contrast from the method itself, if refinement or outlines followed it.
        beta: For each pixel, the greatest contrast β that passes the monotonicity test at every
            wavenumber. None for the other methods.
        negative_counts: For each pixel m, the negative eigenvalues of V^δ − αS_m + δI at the lowest
            wavenumber, where α is the least contrast of the prior. None for the other methods.
        detectable_radius: For each pixel, the radius that a scatterer of contrast α needs there to
            be seen and placed at this noise. For echoes it is NaN, or infinite if they were missed.
        found: The pixels that belong to a scatterer: as a rule, where the contrast exceeds α/2.
        blind: The pixels where `detectable_radius` exceeds a tenth of the domain's radius.
        boundary: Straight facets of the domain's boundary, for pictures, of shape (facets,
            vertices, dimension).
        true_boundary: The same for the case's scatterers.
        known_boundary: The same for its known background, if that has parts.
        excited: Which facets of `boundary` the patterns act on.
        predicted: The data of the result under the full model, of shape (K, receivers, sources).
            None in a result that was stored without it.
        summary: The content of `summary.json`.
        case: The `Case`, with all defaults filled in.
        measurements: The `Measurements`, with the noise δ, as they were used.
    """

    points: Floats
    cells: Ints
    contrast: Floats
    absorption: Floats | None = None
    speed: Floats | None = None
    attenuation: Floats | None = None
    conductivity: Floats | None = None
    density: Floats | None = None
    obstacle: Floats | None = None
    reflectivity: Floats | None = None
    linear_contrast: Floats | None = None
    beta: Floats | None = None
    negative_counts: Ints | None = None
    detectable_radius: Floats
    found: Mask
    blind: Mask
    boundary: Floats
    true_boundary: Floats
    known_boundary: Floats | None = None
    excited: Mask
    predicted: Numbers | None = None
    summary: Mapping[str, Any] = field(default_factory=dict)
    case: Case
    measurements: Measurements

    @property
    def pixels(self) -> Mesh:
        """The pixels, as a `Mesh`."""
        return Mesh(self.points, self.cells)

    @property
    def status(self) -> str:
        """One of "ok", "doubtful" (see `warnings`) and "nothing detected"."""
        return self.summary["status"]

    @property
    def warnings(self) -> list[str]:
        """The reasons to doubt the result."""
        return self.summary["warnings"]

    @property
    def components(self) -> list[dict[str, Any]]:
        """The separate scatterers found, each with `centroid` and `volume`.

        The largest comes first, or in a picture of echoes the strongest.
        """
        return self.summary["components"]

    @property
    def dice(self) -> float | None:
        """Dice's overlap with the case's scatterers, by the pixels' centroids; None without any."""
        return self.summary.get("dice")

    def on_grid(
        self, spacing: float, quantity: str = "contrast"
    ) -> tuple[Floats, tuple[Floats, ...]]:
        """The picture as a regular array, with its axes. This needs neither MPI nor DOLFINx.

        Args:
            spacing: The grid's step, in the unit of length.
            quantity: An array with a value for each pixel, such as "speed", "attenuation",
                "conductivity", "density", "obstacle", "reflectivity", "contrast" or "absorption";
                or "index", without known structure.

        Returns:
            `values, (x, y)`, or in 3D `values, (x, y, z)`. The axes are the rising multiples of
            `spacing` that span the pixels. The values are ordered like an image: `values[j, i]`
            is at (x[i], y[j]), and `values[k, j, i]` at (x[i], y[j], z[k]). Each is that of the
            pixel around the point, and NaN where there is none.
        """
        arrays = {name: getattr(self, name) for name in PER_PIXEL}
        is_uniform = not (self.case.background or self.case.layers)
        arrays["index"] = self.case.domain.index + self.contrast if is_uniform else None
        if self.reflectivity is not None:
            arrays = {name: arrays[name] for name in ("reflectivity", "found", "blind")}
        defined = [name for name, values in arrays.items() if values is not None]
        if quantity not in defined:
            raise wrong("quantity", quantity, f"one that this result has ({', '.join(defined)})")
        axes = grid_axes(np.array([self.points.min(axis=0), self.points.max(axis=0)]), spacing)
        return rasterised(self.pixels, arrays[quantity], axes), axes

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.status}, {len(self.components)} component(s) "
            f"on {len(self.cells)} pixels>"
        )


def complex_contrast(result: Reconstruction) -> Numbers:
    """q − q0 on the pixels, which is complex only if it has an imaginary part."""
    if result.absorption is None or not result.absorption.any():
        return result.contrast
    return result.contrast + 1j * result.absorption


def least_contrast(case: Survey, pixels: Mesh, contrast: Numbers) -> float:
    """α, with its sign: the prior's least contrast, or if it has none the picture's peak.

    The peak leaves out the tenth of ∫|q − q0| dx that is highest, so that no spike decides it.
    """
    if has_sign(case):
        return stated_range(case)[0]
    contrast = np.abs(contrast) if np.iscomplexobj(contrast) else contrast
    rising = np.argsort(np.abs(contrast))
    mass = np.cumsum((np.abs(contrast) * pixels.volumes())[rising])
    return float(contrast[rising[np.searchsorted(mass, 0.9 * mass[-1])]]) or case.domain.index


def _stage(summary: Mapping[str, Any]) -> str:
    """The first release stored neither key."""
    return summary.get("stage", summary.get("method", "monotonicity"))


def stage_name(summary: Mapping[str, Any]) -> str:
    """The stage that gave a result's picture, in words."""
    stage = _stage(summary)
    return _STAGE_NAMES.get(stage, stage.rpartition(":")[2])


def materials_found(result: Reconstruction) -> dict[str, str]:
    """The materials' "indices" and the like as text, if total variation gave the picture."""
    details = result.summary["details"] if _stage(result.summary) == TOTAL_VARIATION else {}
    texts = {}
    plurals = {"index": "indices", "absorption": "absorptions", "density": "densities"}
    for key, plural in (plurals | QUANTITIES).items():
        if listed := ", ".join(span(value, _form(key)) for value in details.get(plural, ())):
            texts[plural] = f"{listed} {unit_of(result.case, key)}".rstrip()
    return texts


def range_text(result: Reconstruction) -> dict[str, str]:
    """The range of a textured picture, in the user's quantities if it has any; else nothing."""
    ranges = result.summary.get("range", {})
    real = "speed" if "speed" in ranges else "index"
    loss = [key for key in ("absorption", "attenuation", "conductivity") if key in ranges][-1:]
    forms = {key: ".4g" if key == real else ".2g" for key in (real, *loss) if key in ranges}
    return {k: f"{span(ranges[k], f)} {unit_of(result.case, k)}".rstrip() for k, f in forms.items()}


def traces_text(result: Reconstruction) -> str:
    """What was chosen of any time traces."""
    if (capture := result.measurements.capture) is None:
        return ""
    waves, (first, last) = result.case.wavenumbers, capture.window
    text = f"{len(waves)} frequencies from {waves_named(result.case, waves)}"
    text += f", and the times from {first:.4g} to {last:.4g} s"
    delay = f", less a delay of {capture.delay:.2g} s that the first layer's echo shows"
    return text + delay * bool(capture.delay)


def properties_text(case: Survey, part: Mapping[str, Any]) -> dict[str, str]:
    """A component's index, speed and the like, each with any interval and unit."""
    texts = {"obstacle": part["obstacle"]} if "obstacle" in part else {}
    for key in (key for key in ("index", "absorption", *QUANTITIES, "density") if key in part):
        ends = part.get(f"{key}_interval") or [None]
        value = span(None if None in ends else ends, _form(key), around=part[key])
        texts[key] = f"{value} {unit_of(case, key)}".rstrip()
    return texts


def _form(key: str) -> str:
    """Speeds differ from one another by a few per cent, so they get more digits."""
    return ".5g" if key == "speed" else ".3g"


def span(value: Any, form: str = ".3g", unit: str = "", *, around: float | None = None) -> str:
    """The range of some values, or one number if its ends look alike.

    With `around`, that estimate and its interval, with digits enough to tell the ends apart.
    """
    values = [each for each in (value if is_list(value) else [value]) if each is not None]
    if not values:
        return "–" if around is None else f"{around:{form}}{unit}"
    low, high = min(values), max(values)
    if around is None:
        return " to ".join(dict.fromkeys(f"{end:{form}}{unit}" for end in (low, high)))
    forms = (form, *(f"{'+' * form.startswith('+')}#.{digits}g" for digits in range(4, 18)))
    form = next((each for each in forms if f"{low:{each}}" != f"{high:{each}}"), form)
    return f"{around:{form}}{unit} ({low:{form.lstrip('+')}} to {high:{form.lstrip('+')}})"


def length_unit_of(case: Case) -> str | None:
    """The case's, or else the one that the speed of light implies."""
    speed = case.domain.wave_speed or 0
    implied = (unit for unit, light in _SPEEDS_OF_LIGHT.items() if abs(speed / light - 1) < 1e-3)
    return case.domain.length_unit or next(implied, None)


def noise_share(result: Reconstruction) -> float:
    """The norm of the noise over that of the data, at all wavenumbers together."""
    size = np.linalg.norm(matrix_norms(result.measurements.matrices))
    return float(np.linalg.norm(result.summary["delta"]) / (size or np.inf))


def shown_centroid(part: Mapping[str, Any]) -> list[float]:
    """A component's centroid, without the digits that lie far below its size."""
    size = part["volume"] ** (1 / len(part["centroid"]))
    return [round(x, 2 - math.floor(math.log10(size))) + 0.0 for x in part["centroid"]]
