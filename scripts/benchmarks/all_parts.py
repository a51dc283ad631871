"""Measure helmfx's speed and memory. Every ratio is taken within one run, with equal threads."""

import argparse
import importlib
import os
import platform
from collections.abc import Iterator
from pathlib import Path

from measuring import Row

PARTS = {
    "sdp": "all_parts.sdp_alone",
    "clarabel": "all_parts.sdp_against_clarabel",
    "forward": "stages.forward",
    "sensitivities": "stages.sensitivities",
    "examples": "whole_runs.examples",
    "first-run": "whole_runs.first_run",
    "refine": "whole_runs.refinement",
    "iterative": "iterative.against_the_imports",
    "iterative-ranks": "iterative.on_two_ranks",
    "iterative-agreement": "iterative.agreement",
    "iterative-growth": "iterative.growth",
    "frequencies": "iterative.frequencies",
    "iterative-3d": "iterative.in_space",
    "eispy2d": "peer.against_eispy2d",
    "growth": "whole_runs.growth",
    "large": "whole_runs.large",
    "million": "whole_runs.million",
    "ranks": "scaling.ranks",
    "slice": "large.against_the_baseline",
    "slice-ranks": "large.on_ranks",
    "scanner": "large.scanner",
    "ring-growth": "large.growth",
    "wavelengths": "large.many_wavelengths",
    "ball": "large.ball",
    "ball-profile": "large.ball_profile",
    "refusal": "large.refusal",
    "echoes": "echoes.captures",
    "two-holes": "echoes.two_holes",
    "long-capture": "echoes.long_capture",
    "tables": "tables.against_loadtxt",
    "study": "study.against_a_loop",
}


def sdp_alone(repeats: int, *, clarabel: bool = False) -> Iterator[Row]:
    import sdp

    for name, build in sdp.papers_problems().items():
        yield from sdp.run({name: build}, repeats, clarabel=clarabel)


def sdp_against_clarabel(repeats: int) -> Iterator[Row]:
    return sdp_alone(repeats, clarabel=True)


def _hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{os.cpu_count()} cores of {names[0] if names else platform.processor()}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default all"
    )
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    print(f"{_hardware()}, load {os.getloadavg()[0]:.1f}")
    for part in arguments.parts or list(PARTS)[1:]:
        module, function = PARTS[part].split(".")
        print(f"\n{part}", flush=True)
        for row in getattr(importlib.import_module(module), function)(arguments.repeats):
            shown = (f"{k}={v:.3g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items())
            print(" ", *shown, flush=True)


if __name__ == "__main__":
    main()
