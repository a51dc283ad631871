"""The page of a study."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from helmfx.report import embedded, flattened, render, write_page
from helmfx.studies.folder import PLOT, Index
from helmfx.studies.quality import MEASURES, grouped, quality_figure, spread
from helmfx.studies.sweep import FAILED, SEEDS, SIMULATED, Row

_MOST_ROWS = 500  # of a table on the page


def write_study_report(
    index: Index, rows: Sequence[Row], illustrated: Collection[int], folder: Path
) -> None:
    """Write `report.html` and a plot for each swept key. The `illustrated` runs have own pages."""
    settings = [row for row in flattened(index.case) if row[0] not in index.sweep.values]
    lead = _lead(index, rows, folder)
    write_page(folder, "studies/study.html", **lead, illustrated=illustrated, settings=settings)


def study_fragment(index: Index, rows: Sequence[Row]) -> str:
    """The head of the page, for a notebook."""
    return render("studies/study.html", fragment=True, **_lead(index, rows, None))


def _lead(index: Index, rows: Sequence[Row], folder: Path | None) -> dict[str, Any]:
    sweep, plots = index.sweep, {}
    varying = [key for key, values in sweep.values.items() if len(values) > 1] or list(sweep.values)
    has_pairs = any(row["status"] == SIMULATED for row in rows)
    for key in () if has_pairs else sorted(varying, key=SEEDS.__contains__):
        path = folder and folder / PLOT.format(re.sub(r"[^A-Za-z0-9_.]", "_", key)[:100])
        plots[key] = embedded(quality_figure(sweep, rows, key), path)
    keys = [key for key in sweep.values if key not in SEEDS]
    return {
        "title": index.title,
        "runs": len(sweep),
        "rows": rows,
        "most_rows": _MOST_ROWS,
        "statuses": Counter(row["status"] for row in rows),
        "failures": [row for row in rows if row["status"] == FAILED],
        "swept": list(sweep.values),
        "plots": plots,
        "has_pairs": has_pairs,
        "measures": {} if has_pairs else MEASURES,
        "group_keys": keys,
        "groups": [
            (values, len(members), {measure: spread(members, measure) for measure in MEASURES})
            for values, members in list(grouped(rows, keys).items())[:_MOST_ROWS]
        ],
    }
