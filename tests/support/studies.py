"""Small studies, and their tables as a spreadsheet would read them."""

import csv

import tomli_w

import helmfx

SMALL = {"inversion.pixels": 200, "patterns.modes": 3, "forward.tolerance": 1e-4}
SMALL["scatterer.0.radius"] = 0.25


def small_case(**overrides):
    return helmfx.load_case("single-disk", SMALL | overrides)


def write_study(path, sweep, **keys):
    """A study of the small case, which is written beside it."""
    helmfx.save_case(small_case(), path.with_name("case.toml"))
    path.write_text(tomli_w.dumps({"case": "case.toml", **keys, "sweep": sweep}))
    return path


def table(folder):
    """The rows of results.csv as text, times aside."""
    with (folder / "results.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [{key: row[key] for key in row if not key.startswith("seconds")} for row in rows]


def finished(folder):
    """What tells each finished run's summary from a rewritten one."""
    files = folder.glob("runs/*/summary.json")
    return {file.parent.name: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}
