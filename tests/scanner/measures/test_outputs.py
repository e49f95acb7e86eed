"""Each measure is a column, a figure, a line in `orbit`, `info` and the explorer, and part of the report."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm

import scanner
from scanner.indicators.measures import measure_quantities
from scanner.output.plot.kinds import default_kinds
from scanner.output.plot.panels.measure_maps import scale_for
from scanner.output.plot.parts import style
from scanner.output.report.figures import ReportFigure
from unfinished import PLANE_FILE, plane

ASKED = {"m": "mean(x)", "s": "std(x)", "low": "min(x)", "high": "max(x)"}
ASKED |= {"out": "first(x^2 + y^2 > 4)", "left": "first(x < -0.5)", "maxima": "peaks(x)"}
FILE = PLANE_FILE + "[measures]\n" + "".join(f'{name} = "{formula}"\n' for name, formula in ASKED.items())


@pytest.fixture(scope="module")
def result():
    return plane(measures=ASKED)


@pytest.fixture
def scan_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(FILE)
    return "s.toml"


def legend_of(ax):
    legend = ax.get_legend()
    return dict(zip((text.get_text() for text in legend.get_texts()), legend.legend_handles, strict=True))


def test_the_commands_show_every_measure(cli, scan_file, result):
    assert cli("run", scan_file)[0] == cli("export", "s.h5", "-o", "s.csv")[0] == 0
    table = pd.read_csv("s.csv")
    np.testing.assert_allclose(table[list(ASKED)].T, [result[name].values.ravel() for name in ASKED])
    for command in ("info", "s.h5"), ("models", scan_file):
        assert "out = first(x^2 + y^2 > 4)" in cli(*command)[1]
    # With b = 0 the cycle's points solve a²x² − ax + 1 − a = 0.
    printed = cli("orbit", scan_file, "--at", "a=0.8", "b=0")[1]
    assert re.search(r"\n  m +0.625\n(.*\n){3}  out +never\n.*\n  maxima +1\n", printed)


def test_the_default_figure_has_a_panel_for_each_measure(result):
    assert default_kinds(result) == [*ASKED, "period"]
    assert default_kinds(result.isel(b=7)) == ["bifurcation", *ASKED]
    assert default_kinds(result.assign(basin=result.period)) == ["basins", *ASKED]


def test_a_plane_shows_the_values_and_says_why_a_cell_has_none(result):
    mean, escape, counts = scanner.plot.figure(result, ["m", "out", "maxima"], label={"m": "size"}).axes
    np.testing.assert_array_equal(mean.images[0].get_array().filled(np.nan), result.m.values.T)
    assert mean.images[0].colorbar.ax.get_ylabel() == "size"
    # The cells that escaped have a value, which no grey may hide.
    assert list(legend_of(escape)) == ["never"]
    colours = {label: patch.get_facecolor() for label, patch in legend_of(counts).items()}
    assert {"maxima = 0", "maxima = 1", "maxima = 2", "chaotic", "diverged"} <= set(colours)
    assert len(set(colours.values())) == len(colours)


def test_a_curve_shows_the_values_and_one_orbit_s_title_gives_them(result):
    [ax] = scanner.plot.figure(result.isel(b=7), "s").axes
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.s[:, 7])
    orbit = scanner.orbit("henon", parameters={"a": 0.8, "b": 0}, measures=ASKED)
    assert re.search(
        r"\$m\$ = 0.625, .*out: never", scanner.plot.figure(orbit).get_suptitle().replace("\n", " ")
    )


@pytest.mark.parametrize(
    ("formula", "values", "norm", "limits"),
    [
        ("mean(x)", np.linspace(0.5, 2, 99), Normalize, (0.5, 2)),
        ("mean(x)", np.linspace(-1, 2, 99), TwoSlopeNorm, (-1, 2)),
        ("mean(y)", [*[1e-200] * 99, *np.linspace(0.1, 1, 99)], Normalize, (0, 1)),
        ("min(y)", np.geomspace(1e-9, 1, 99), LogNorm, (1e-9, 1)),
        ("max(x)", [*np.linspace(1, 2, 999), 1e9], Normalize, (1, 2)),
        ("first(x > 1)", np.arange(500), LogNorm, (1, 499)),
        ("first(x > 1) + first(y > 1)", np.arange(500), Normalize, (0, 499)),
        ("zero_one(x)", [0.4, 0.5], Normalize, (0, 1)),
        ("mean(x)", [0.25, 0.25 + 1e-16], Normalize, (0.2375, 0.2625)),
        ("bands(x)", [1, 2, 64], None, (1, 64)),
        ("max(x) > 1", [0, 1], None, (0, 1)),
        ("c0(x)", [*[1e-34] * 50, *[1e-5] * 40, *[0.25] * 10], Normalize, (0, 0.25)),
    ],
)
def test_the_scale_suits_the_quantity(formula, values, norm, limits):
    scale = scale_for(np.array(values, float), *measure_quantities({"m": formula}))
    assert (scale.counts, scale.is_log, scale.diverges) == (
        norm is None,
        norm is LogNorm,
        norm is TwoSlopeNorm,
    )
    assert (scale.low, scale.high) == pytest.approx(limits, rel=0.01)


def test_a_row_of_panels_has_one_kind_of_scale():
    axes = {"a": (0.2, 1.4, 8), "b": (0, 0.3, 6), "p": [0, 20]}
    result = scanner.scan("henon", axes, measures={"m": "exp(-p*a)"}, transient=16, steps=16)
    layers = [ax.images[0] for ax in scanner.plot.figure(result, "m").axes]
    assert [type(layer.norm) for layer in layers] == [LogNorm, LogNorm]
    assert len(style.mappables(layers[1].axes)) == 1


def test_the_explorer_reads_measures_out_and_rescans_those_that_are_formulas():
    asked = {"own": lambda x, y, *, price: price * x.mean(), **ASKED}
    result = plane(measures=asked, parameters={"price": 2})
    explorer, cell = scanner.explore(result), result.isel(a=0, b=0)
    ax = explorer.figure.axes[0]
    assert f"own {2 * cell.m:.4g}, m {cell.m:.4g}" in ax.format_coord(0.2, -0.3)
    assert "out never" in ax.format_coord(0.2, -0.3)
    ax.set(xlim=(1, 1.2), ylim=(0, 0.1))
    explorer._follow_view()
    assert explorer.dataset.m.shape == (64, 64)
    of_own = scanner.explore(result, kind="own")
    of_own.figure.axes[0].set(xlim=(1, 1.2))
    of_own._follow_view()
    assert "Not rescanned: own is a Python function" in of_own.figure.get_supxlabel()


def test_the_report_says_where_each_measure_is_greatest(tmp_path, monkeypatch):
    monkeypatch.setattr("scanner.output.report.document.figure_of", lambda *_: ReportFigure("", "", ""))
    text = 'model = "logistic"\n[axes]\nr = [1.5, 2, 2.5]\n[analysis]\nbifurcations = false\n'
    (tmp_path / "s.toml").write_text(text + '[measures]\ncatch = "mean(x*(x < 0.55))"')
    page = scanner.report(tmp_path / "s.toml", tmp_path / "s.html", label={"catch": "yield"}).read_text(
        "utf-8"
    )
    section = page.partition('<section id="measures">')[2].partition("</section>")[0]
    words = " ".join(html.unescape(re.sub("<.*?>", "", section.replace("</td>", " "))).split())
    assert "catch mean(x*(x < 0.55)) 0 r = 2.5 0.5 r = 2 " in words
