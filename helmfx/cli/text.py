"""Results as text for standard output. NumPy must not load here, before BLAS is limited."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from helmfx.model import Reconstruction


def numbers(value: Any, digits: int = 4) -> str:
    """A number, or a nested list of them, in short."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(numbers(entry, digits) for entry in value)}]"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def aligned(rows: Sequence[tuple[str, object]]) -> str:
    """Names and values in two columns."""
    width = max(len(name) for name, _ in rows) + 2
    return "\n".join(f"{name:<{width}}{value}" for name, value in rows)


def summary_text(result: "Reconstruction", folder: object) -> str:
    from helmfx.model import (
        PICTURE_ERRORS,
        length_unit_of,
        materials_found,
        noise_share,
        properties_text,
        range_text,
        shown_centroid,
        span,
        stage_name,
        traces_text,
        unit_of,
    )

    summary, unit = result.summary, length_unit_of(result.case)
    rows: list[tuple[str, object]] = [("Status", summary["status"])]
    ranges = range_text(result)
    parts = [] if ranges else summary["components"]
    if ranges:
        rows += [("Found", "a textured object"), *((k.capitalize(), v) for k, v in ranges.items())]
    is_echoes = result.reflectivity is not None
    echoes = {f"Flaw {number}": part for number, part in enumerate(parts[:10], start=1)}
    echoes |= {f"Wall {number}": wall for number, wall in enumerate(summary.get("walls", ()), 1)}
    for name, part in echoes.items() if is_echoes else ():
        place, extent = numbers(shown_centroid(part)), numbers(part["extent"], 2)
        text = f"at {place}{f' {unit}' if unit else ''}, extent {extent}"
        heights = f"level {part['level']:g} dB, {part['height_over_clutter']:.0f} dB above clutter"
        rows.append((name, f"{text}, {heights}"))
    for number, part in enumerate(() if is_echoes else parts[:10], start=1):
        size, power = ("area", "²") if len(part["centroid"]) == 2 else ("volume", "³")
        length, volume = (f" {unit}", f" {unit}{power}") if unit else ("", "")
        text = f"centroid {numbers(shown_centroid(part), 3)}{length}"
        text += f", {size} {numbers(part['volume'], 3)}{volume}"
        for name, value in properties_text(result.case, part).items():
            text += f", {name} {value}"
        rows.append((f"Scatterer {number}", text))
    if len(parts) > 10:
        rows.append(("", f"and {len(parts) - 10} smaller ones"))
    for name, values in ({} if ranges else materials_found(result)).items():
        rows.append((name.capitalize(), values))
    if "background_change" in summary:
        ends = [100 * end for end in summary["background_change_interval"]]
        change = span(ends, "+.3g", " %", around=100 * summary["background_change"])
        rows.append(("Background", f"changed by {change}"))
    for side, entries in summary.get("gains", {}).items():
        rows.append(("Gains", f"{_gains_text(entries)} for the {side}"))
    if "common_gain" in summary:
        rows.append(("Gains", f"{_gains_text([summary['common_gain']])} common to all the data"))
    if summary["specks"] and not ranges:
        rows.append(("Specks", f"{len(summary['specks'])} of a few pixels, most likely noise"))
    if "dice" in summary:
        first = "linear step" if summary["objective"] is not None else "method alone"
        linear = f" ({first}: {summary['linear_dice']:.3f})" if "linear_dice" in summary else ""
        rows.append(("Overlap", f"{summary['overlap']:.3f}"))
        rows.append(("Dice", f"{summary['dice']:.3f}{linear}"))
    errors = [
        f"{summary[key]:.3g} {unit_of(result.case, name)}".rstrip() + f" in the {name}"
        for name, key in PICTURE_ERRORS.items()
        if key in summary
    ]
    if "relative_error" in summary:
        errors[0] += f" ({100 * summary['relative_error']:.3g} % of the contrast)"
    rows += [("RMS error" * (not number), text) for number, text in enumerate(errors)]
    verdict = "fits the data" if summary["fits_data"] else "does not fit the data"
    verdict = "walls and clutter are not fitted" if is_echoes else verdict
    if choices := traces_text(result):
        rows.append(("Traces", choices))
    if summary["floor"] is not None:
        verdict += f" (no picture could go below {100 * summary['floor']:.2g} %)"
    sources = summary["delta_source"]
    sources = sources if isinstance(sources, str) else ", ".join(dict.fromkeys(sources))
    share = f"{100 * noise_share(result):.2g} % of the data"
    rows += [
        ("Misfit", f"{100 * summary['misfit']:.3g} %: {verdict}"),
        ("Noise δ", f"{span(summary['delta'], '.4g')}, or {share} ({sources})"),
    ]
    reason = f": {summary['stage_reason']}" if "stage_reason" in summary else ""
    rows += [("Method", summary["method"]), ("Picture from", stage_name(summary) + reason)]
    if summary["objective"] is not None:
        how = f"solver {summary['solver']}, relative gap {summary['relative_gap']:.1e}"
        rows.append(
            ("Objective", f"{summary['objective']:.7g} ({summary['objective_name']}; {how})")
        )
    rows.append(("Written to", folder))
    notes = (textwrap.fill(f"Note: {note}.", 100) for note in summary["notes"])
    return "\n".join([aligned(rows), *notes])


def _gains_text(entries: Sequence[Mapping[str, Any]]) -> str:
    """The range of their sizes, and of any phases."""
    from helmfx.model import span

    sizes = span([entry["gain"] for entry in entries], ".3f")
    phases = [entry["phase"] for entry in entries if "phase" in entry]
    return f"{sizes}, at {span(phases, '+.1f', '°')}," if phases else sizes
