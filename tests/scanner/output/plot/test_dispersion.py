"""A lattice's theory in figures: the dispersion relation, Turing curves and the transverse exponent."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import scanner
from dense_lattices import coupled
from scanner.errors import InputError
from scanner.output.plot.parts import style


def logistic(s, x, *, r=2.8, d=0.45):
    f = r * x * (1 - x)
    return (f + d * s.laplacian(f),)


MODEL, EIGENVALUES = coupled(logistic), 2 - 2 * np.cos(2 * np.pi * np.arange(4) / 6)


@pytest.fixture(scope="module")
def plane():
    axes, measures = {"r": [2.2, 2.9, 3.2], "d": [0.1, 0.6, 0.7]}, {"across": "transverse_exponent()"}
    settings = {"start": 0.3, "space": {"sites": 6}, "transient": 500, "steps": 100}
    return scanner.scan(MODEL, axes, **settings, measures=measures, bifurcations=True)


def drawn(function, result, **options):
    ax = function(result, plt.subplots()[1], **options)
    return ax, [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_value_has_its_curve_with_the_modes_on_it_and_a_cycle_is_shown_for_one_step(plane):
    ax, legend = drawn(scanner.plot.dispersion, plane, at={"d": 0.6})
    assert legend == ["$r$ = 2.2", "$r$ = 2.9", "$r$ = 3.2, period 2", "stable mode", "unstable mode"]
    *curves, limit = (line for line in ax.lines if not line.get_gid())
    assert list(limit.get_ydata()) == [1, 1]
    for curve, uniform in zip(curves, (0.2, 0.9, 0.4), strict=True):
        x, y = curve.get_data()
        assert y == pytest.approx(uniform * np.abs(1 - 0.6 * x))
        dots = [line for line in ax.lines if line.get_gid() and line.get_mec() == curve.get_color()]
        assert np.sort(np.concatenate([line.get_xdata() for line in dots])) == pytest.approx(EIGENVALUES)
    [unstable] = (line for line in ax.lines if line.get_gid() == "unstable mode")
    assert unstable.get_xydata() == pytest.approx(np.array([[4, 0.9 * 1.4]]))


def test_the_legend_of_a_row_keeps_whole_numbers_in_their_places(plane):
    row = plane.isel(r=[0, 1], d=[0, 1]).assign_coords(r=[1.5, 2.0])
    legend = scanner.plot.figure(row, "dispersion", dpi=40).axes[-1].get_legend()
    assert [text.get_text() for text in legend.get_texts()][:2] == ["$r$ = 1.5", "$r$ = 2"]


def test_the_bold_curves_of_a_plane_are_the_edge_of_the_stable_region(plane):
    ax, legend = drawn(scanner.plot.codim2, plane)
    assert {"Turing", "flip", "of an unstable point"} <= set(legend)
    bold = {line.get_gid(): line.get_data() for line in ax.lines if line.get_gid() and line.get_lw() > 1}
    r, d = bold["turing"]
    assert (r - 2) * (4 * d - 1) == pytest.approx(1)
    assert (d.min(), d.max()) == pytest.approx((0.5, 0.7))
    assert (bold["flip"][1].min(), bold["flip"][1].max()) == pytest.approx((0.1, 0.5))


def test_the_transverse_exponent_is_a_measure_whose_colours_part_at_zero(plane):
    uniform, damping = (
        np.array([0.2, 0.9, 0.4]),
        np.abs(1 - np.outer(plane["d"], EIGENVALUES[1:])).max(axis=1),
    )
    assert plane["across"].values == pytest.approx(np.log(np.outer(uniform, damping)), abs=1e-9)
    [layer] = style.mappables(scanner.plot.figure(plane, "across").axes[0])
    assert layer.norm(0.0) == 0.5


def test_a_result_with_no_space_has_no_dispersion_figure(plane):
    ordinary = plane.isel(d=0).assign_attrs(scan="{}")
    with pytest.raises(InputError, match=r"needs a map with a \[space\]"):
        scanner.plot.dispersion(ordinary, plt.subplots()[1])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"model": "logistic"}, r"needs a \[space\]"),
        ({"parameters": {"r": "3 + random()"}, "space": {"sites": 6}}, "drawn at random"),
        ({"model": coupled(logistic, noise={"d": "normal"}), "space": {"sites": 6}}, "its own noise"),
    ],
)
def test_the_transverse_exponent_is_refused_where_there_is_no_synchronous_state(settings, cause):
    with pytest.raises(InputError, match=cause):
        scanner.orbit(**{"model": MODEL} | settings, start=0.3, measures={"across": "transverse_exponent()"})


@pytest.mark.parametrize(("sites", "marked"), [(6, True), (72, False)])
def test_a_diagram_marks_the_turing_points_of_an_unstable_state_only_if_they_are_few(sites, marked):
    settings = {"start": 0.3, "space": {"sites": sites}, "transient": 100, "steps": 50}
    found = scanner.scan(MODEL, {"d": (0.1, 4, 3)}, **settings, bifurcations=True)
    ax = scanner.plot.bifurcation(found, plt.subplots()[1])
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert "Turing" in legend
    assert ("Turing of an unstable orbit" in legend) == marked
