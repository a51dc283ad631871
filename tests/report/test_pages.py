"""The pages of a run and of a study, as a browser and a notebook show them."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.patches import PathPatch
from support.browser import opened
from support.cases import DATA
from support.studies import SMALL, finished, small_case, table

import helmfx
from helmfx.cli.text import summary_text
from helmfx.model import span
from helmfx.report.evidence import bounds_figure, counts_figure, spectrum_figure
from helmfx.report.figures import contrast_figure, visibility_figure
from helmfx.report.page import flattened
from helmfx.studies.quality import quality_figure
from helmfx.studies.sweep import Sweep

NAMES = ["<script>alert(1)</script>", "=1+1", "../../$\\frac$ 界"]
ATTACK = '"><img src=x onerror=alert(1)>'


@pytest.fixture(scope="module")
def result():
    return helmfx.run(small_case(wavenumber=[1, 1.3]))


def write_named_mesh(path):
    """A square of 4×4 cells, three of which are regions with unfriendly names."""
    grid = np.linspace(-1, 1, 5)
    nodes = [f"{5 * j + i + 1} {x} {y} 0" for j, y in enumerate(grid) for i, x in enumerate(grid)]
    starts = [5 * j + i + 1 for j in range(4) for i in range(4)]
    tags = {7: 1, 8: 2, 12: 3}
    cells = [f"{n} 3 2 {tags.get(n, 4)} 1 {n} {n + 1} {n + 6} {n + 5}" for n in starts]
    names = [f'2 {tag} "{name}"' for tag, name in enumerate(NAMES, start=1)]
    sections = {"PhysicalNames": names, "Nodes": nodes, "Elements": cells}
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    for name, lines in sections.items():
        text += "\n".join([f"${name}", str(len(lines)), *lines, f"$End{name}\n"])
    path.write_text(text, encoding="utf-8")


@pytest.mark.slow
def test_pages_work_offline_and_names_stay_text(tmp_path, result):
    write_named_mesh(tmp_path / "part.msh")
    overrides = SMALL | {"domain.mesh": str(tmp_path / "part.msh"), "scatterer.0.region": NAMES[0]}
    case = replace(helmfx.load_case("single-disk", overrides), source=ATTACK)
    folder, sweep = tmp_path / "a" / "b" / "study", {"scatterer.0.region": NAMES}
    helmfx.study(case, folder, sweep=sweep, shard=(1, 3), figures=True)
    first = finished(folder)
    outcome = helmfx.study(case, folder, sweep=sweep)

    assert [row["scatterer.0.region"] for row in table(folder)] == [NAMES[0], "'=1+1", NAMES[2]]
    written = [path for path in tmp_path.rglob("*") if path.is_file() and path.suffix != ".msh"]
    assert all(path.is_relative_to(folder) and path.name.isascii() for path in written)
    assert (folder / "quality-scatterer.0.region.png").exists()
    assert first.items() < finished(folder).items()
    illustrated = f"{outcome.rows[0]['folder']}/report.html"
    assert (folder / "report.html").read_text("utf-8").count('/report.html"') == 1

    fitted = {"outline": [[0, 0], [0.1, 0], [0, 0.1]], "index": 9.0, "index_interval": [8, 10]}
    doubtful = {
        "status": "doubtful",
        "warnings": [ATTACK],
        "components": [result.components[0] | fitted],
    }
    named = replace(case, wavenumber=result.case.wavenumber)
    replace(result, summary={**result.summary, **doubtful}, case=named).save(tmp_path / "run")
    geometry = (tmp_path / "run" / "outlines.geo").read_text()
    assert "Plane Surface" in geometry and "alert" not in geometry
    pages = [folder / "report.html", folder / illustrated, tmp_path / "run" / "report.html"]
    study, its_run, run = opened(pages, tmp_path / "browser")
    assert all(name in study["text"] for name in NAMES) and ATTACK in study["title"]
    assert NAMES[0] in its_run["text"]
    order = ["Components found", "Bounds", "Count map", "Spectrum", "Settings", "Timings"]
    assert [heading for heading in run["headings"] if heading in order] == order
    assert run["text"].index(ATTACK) < run["text"].index("Components found")
    assert f"{result.components[0]['volume']:.3g}" in run["text"]
    assert len(run["images"]) == 5


def test_a_result_displays_itself_in_a_notebook(result):
    fragment = result._repr_html_()
    assert fragment.count("data:image/png") == 1 and "Components found" in fragment
    assert "<body" not in fragment and "Content-Security-Policy" not in fragment


def test_the_page_names_the_materials_as_the_command_does(result):
    details = {"indices": [2.5, 4.0], "absorptions": [0.125, 0.75]}
    summary = {**result.summary, "stage": "total-variation", "details": details}
    result = replace(result, summary=summary)
    for text in (result._repr_html_(), summary_text(result, "out")):
        assert "2.5, 4" in text and "0.125, 0.75" in text


def test_the_spectrum_shows_each_eigenvalue_and_delta(result):
    (panel,) = spectrum_figure(result).axes
    dots = [y for line in panel.lines if line.get_marker() == "o" for y in line.get_ydata()]
    sizes = np.linalg.svd(result.measurements.V, compute_uv=False)
    np.testing.assert_allclose(sorted(dots), np.sort(sizes.ravel()), rtol=1e-8)
    levels = [line.get_ydata()[0] for line in panel.lines if line.get_linestyle() == "--"]
    assert levels == result.summary["delta"]
    assert panel.get_xlabel() and panel.get_ylabel()


@pytest.mark.parametrize("value", [0.0, 1e-30, 8.0, 1e30])
def test_maps_of_one_value_can_be_drawn(result, value):
    even = np.full_like(result.beta, value)
    flat = replace(result, beta=even, negative_counts=even.clip(0, 8).astype(int))
    image = bounds_figure(flat).axes[0].collections[0]
    assert image.to_rgba(image.get_array())[:, 3].all()
    assert counts_figure(flat) is None


@pytest.mark.parametrize("scale", [(1.3e-5, 1.3e-5), (0.085, 0.02), (300, 2500), (4e6, 4e6)])
def test_no_label_is_cut_off_and_lengths_have_their_unit(result, scale):
    sized = replace(
        result,
        **{name: getattr(result, name) * scale for name in ("points", "boundary", "true_boundary")},
        detectable_radius=result.detectable_radius * scale[0],
        summary={**result.summary, "status": "doubtful", "warnings": ["much is wrong " * 30]},
        case=replace(result.case, domain=replace(result.case.domain, length_unit="µm")),
    )
    for draw in (contrast_figure, visibility_figure, bounds_figure, spectrum_figure):
        figure = draw(sized)
        used = figure.get_tightbbox()
        assert np.all(used.p0 >= 0) and np.all(used.p1 <= figure.get_size_inches())
    panel, bar = contrast_figure(sized).axes
    assert (panel.get_xlabel(), bar.get_ylabel()) == ("x in µm", "index q")
    assert bar.get_ylim() == pytest.approx((1, 9))


def test_long_lists_are_counted_and_ranges_have_their_ends():
    assert flattened({"vertices": [[0, 1]] * 28, "center": [0.5, 0]}) == [
        ("vertices", "28 points"),
        ("center", "[0.5, 0]"),
    ]
    assert (span([0.3, None, 0.12345]), span([2.0, 2.0]), span(None)) == ("0.123 to 0.3", "2", "–")


def test_there_is_no_map_of_bounds_if_there_are_none(result):
    assert bounds_figure(replace(result, beta=np.full_like(result.beta, np.inf))) is None


def test_a_plot_shows_the_median_and_the_range_over_the_seeds():
    sweep = Sweep.checked(
        {"noise.level": [0.1, 0.001], "wavenumber": [1, 2], "noise.seed": [0, 1, 2]}
    )
    scores = [0.1, 0.2, 0.6, 0.3, None, 0.5, 0.7, 0.8, 1.0, None, None, None]
    empty = dict.fromkeys(["position_error", "size_error", "misfit"])
    rows = [{**sweep[run], "dice": score, **empty} for run, score in enumerate(scores)]
    (panel,) = quality_figure(sweep, rows, "noise.level").axes
    (first, _, (bars,)), (second, _, _) = panel.containers
    np.testing.assert_allclose(first.get_xydata().astype(float), [[0.001, 0.8], [0.1, 0.2]])
    np.testing.assert_allclose(np.array(bars.get_segments())[..., 1], [[0.7, 1], [0.1, 0.6]])
    np.testing.assert_allclose(second.get_xydata().astype(float), [[0.1, 0.4]])
    assert (panel.get_xlabel(), panel.get_ylabel(), panel.get_xscale()) == (
        "noise.level",
        "Dice",
        "log",
    )


@pytest.mark.parametrize(
    ("index", "interval", "shown"),
    [
        (0.87921, [0.87911, 0.87938], "0.8792 (0.8791 to 0.8794)"),
        (2.0, [1.99998, 2.00003], "2.00000 (1.99998 to 2.00003)"),
        (2.2, [2.19, 2.22], "2.2 (2.19 to 2.22)"),
        (4.0, [4.0, 4.0], "4 (4 to 4)"),
    ],
)
def test_an_interval_shows_both_its_ends(result, index, interval, shown):
    part = result.components[0] | {"index": index, "index_interval": interval}
    fitted = replace(result, summary=result.summary | {"components": [part]})
    assert f"index {shown}" in summary_text(fitted, "out")
    assert shown.replace(" (", " <br>(") in fitted._repr_html_()


def test_what_was_found_is_not_hatched_as_blind():
    ball = helmfx.load_result(DATA / "formats" / "v1-0.2.0" / "ball")
    assert ball.blind.all()
    x, y, _ = ball.components[0]["centroid"]

    def is_hatched(figure, point):
        (patch,) = figure.axes[0].findobj(PathPatch)
        return patch.get_path().contains_point(point)

    picture = contrast_figure(ball)
    assert (is_hatched(picture, (x, y)), is_hatched(picture, (-0.8, 0.01))) == (False, True)
    assert is_hatched(visibility_figure(ball), (x, y))
