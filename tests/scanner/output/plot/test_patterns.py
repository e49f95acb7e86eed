"""Figures of lattices, drawn from results with chosen contents."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib import colormaps

import scanner
from crowding_checks import drawn_texts, faults_of
from painted import colors_at, colors_inside, legend_of, made_up
from scanner import InputError, plot
from scanner.output.plot.kinds import default_kinds
from scanner.output.plot.panels.diagrams import within_dots
from scanner.output.plot.parts.data import select
from scanner.output.plot.parts.sites import uniform_cells
from scanner.output.plot.parts.style import mappables, notes_of
from scanner.output.plot.saving import draw_figure
from scanner_kernels.regimes import Regime

RING, SHEET = {"sites": 12}, {"sites": [6, 4]}
GRAPH = {"edges": [[0, 1], [1, 2, 0.5], [2, 0], [2, 3]]}
LOW, HIGH = (tuple(colormaps["viridis"](end, bytes=True)[:3]) for end in (0.0, 1.0))


@scanner.model(start=(0.5, 0.5), wrap={"phase": 2.0})
def sites(x, phase, *, d=0.1, e=0.2):
    return x + d * scanner.laplacian(x), phase + e


def lattice(space, axes=None, orbit=None, **contents):
    budget = {"transient": 0, "steps": 1200} | (orbit or {})
    return made_up(sites, axes, tables={"space": space, "orbit": budget}, **contents)


def drawn(draw, dataset, **options):
    ax = plt.figure(figsize=(4, 3), dpi=60).add_axes((0.15, 0.15, 0.6, 0.75))
    return draw(dataset, ax, **options)


def notes(ax):
    return [text.get_text() for text in notes_of(ax)]


def test_a_sheet_has_its_first_index_across_and_square_sites():
    ax = drawn(plot.pattern, lattice(SHEET, final_state=lambda x: (x.i == 4) & (x.j == 1)))
    assert colors_at(ax, (4, 1), (1, 1), (4, 2)) == [HIGH, LOW, LOW]
    assert (ax.get_xlabel(), ax.get_ylabel(), mappables(ax)[0].colorbar.ax.get_ylabel()) == (
        "$i$",
        "$j$",
        "$x$",
    )
    assert ax.bbox.width / ax.bbox.height == pytest.approx(6 / 4)


def test_a_profile_stands_before_the_other_states_of_its_cycle():
    orbit = lattice(RING, period=2, final_state=lambda x: x.i, trajectory=lambda x: x.i * (-1) ** x.step)
    ax = drawn(plot.pattern, orbit)
    assert ax.lines[-1].get_xydata().tolist() == [[i, i] for i in range(12)]
    assert set(ax.lines[0].get_ydata()) == set(range(-11, 12))
    assert list(legend_of(ax)) == ["final state", "other steps"]
    # A patient orbit goes on beyond its trajectory, whose last steps are then not those of the pattern.
    assert not legend_of(drawn(plot.pattern, orbit.assign(final_state=orbit["final_state"] + 5)))


def test_a_graph_s_sites_lie_at_the_ends_of_its_links_in_their_colours():
    ax = drawn(plot.pattern, lattice(GRAPH, final_state=lambda x: x.i == 3))
    links, dots = ax.collections
    places = dots.get_offsets().tolist()
    ends = [tuple(map(places.index, path.vertices.tolist())) for path in links.get_paths()]
    widths = dict(zip(ends, links.get_linewidths(), strict=True))
    assert widths == pytest.approx({(0, 1): 1.4, (0, 2): 1.4, (1, 2): 0.7, (2, 3): 1.4})
    assert [tuple(color[:3]) for color in dots.to_rgba(dots.get_array(), bytes=True)] == [LOW, LOW, LOW, HIGH]


def test_an_angle_has_one_colour_on_both_sides_of_its_cut():
    state = lambda x: xr.where(x.i == 0, 0.001, xr.where(x.i == 1, 1.999, 1))  # noqa: E731
    ax = drawn(plot.pattern, lattice(SHEET, final_state=state), variable="phase")
    below, above, opposite = np.array(colors_at(ax, (0, 0), (1, 0), (3, 0)))
    assert np.abs(below - above).max() < 4 < 100 < np.abs(below - opposite).min()


@pytest.mark.parametrize(
    ("variable", "level", "noise", "is_noise"),
    [("x", 0.3, 1e-15, True), ("x", 0, 1e-200, True), ("phase", 0, 1e-9, True), ("x", 1e-6, 1e-10, False)],
)
def test_rounding_is_no_pattern_and_a_faint_pattern_is_one(variable, level, noise, is_noise):
    def state(x):
        values = level + noise * (-1.0) ** x.i
        return values % 2 if variable == "phase" else values

    orbit = lattice(SHEET, final_state=state, trajectory=state).sel(variable=[variable])
    assert uniform_cells(orbit) == is_noise
    for draw, up in (plot.pattern, 0), (plot.spacetime, 1160):
        ax = drawn(draw, orbit)
        assert (len(set(colors_at(ax, (2, up), (3, up)))) == 1) == is_noise == bool(notes(ax))


def test_a_long_space_time_diagram_is_thinned_in_step_with_its_cycle():
    orbit = lattice(SHEET, period=5, trajectory=lambda x: (x.i == x.step % 5) & (x.j == 2))
    ax = drawn(plot.spacetime, orbit)
    assert ax.get_ylabel() == "step $n$, one in 5"
    assert mappables(ax)[0].colorbar.ax.get_ylabel() == "$x$ at $j$ = 2"
    assert ax.images[0].get_array().argmax(axis=1).tolist() == [0] * 241
    ax = drawn(plot.spacetime, orbit, at={"step": (10, 19), "i": (1, 4)})
    assert colors_at(ax, (1, 11), (3, 18), (3, 17)) == [HIGH, HIGH, LOW]
    assert colors_inside(drawn(plot.spacetime, orbit, at={"j": 0})).isdisjoint([LOW, HIGH])


def test_a_step_or_a_line_of_a_sheet_may_be_chosen():
    orbit = lattice(SHEET, trajectory=lambda x: x.step + x.i * x.j)
    ax = drawn(plot.pattern, orbit, at={"step": (90, 100), "i": 3}, label={"j": "patch"})
    assert ax.lines[-1].get_ydata().tolist() == [100, 103, 106, 109]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("patch", "$x$ at $i$ = 3, step 100")


def test_listed_values_give_a_row_on_one_scale_unless_that_hides_a_pattern():
    axes = {"d": [0, 1, 2, 3]}
    row = lattice(
        SHEET,
        axes,
        regime=lambda x: xr.where(x.d < 3, 1, Regime.DIVERGED),
        period=lambda x: x.d < 3,
        final_state=lambda x: x.d * x.i,
    )
    figure = plot.figure(row.sel(variable=["x"]), dpi=40)
    assert [ax.get_title() for ax in figure.axes[2:]] == ["$d$ = 2\nfixed point", "$d$ = 3\ndiverged"]
    assert [notes(ax) for ax in figure.axes] == [["uniform: about 0"], [], [], ["no $x$: diverged"]]
    assert [len(ax.child_axes) for ax in figure.axes] == [0, 0, 0, 1]
    assert len({ax.images[0].get_clim() for ax in figure.axes[:3]}) == 1
    faint = lattice(SHEET, {"d": [0.01, 1]}, final_state=lambda x: x.d * x.i).sel(variable=["x"])
    assert [ax.images[0].get_clim() for ax in plot.figure(faint, dpi=40).axes] == [(0, 0.05), (0, 5)]


def test_patterns_with_colorbars_of_their_own_have_room_for_those_and_for_their_offsets():
    row = lattice(
        SHEET, {"d": [1e-7, 1]}, regime=Regime.QUASIPERIODIC, period=0, final_state=lambda x: 0.08 + x.d * x.i
    )
    figure = draw_figure(row.sel(variable=["x"]), None, width="8.5cm", dpi=100)
    assert faults_of(figure) == []
    assert figure.axes[0].child_axes[0].yaxis.get_offset_text().get_text()
    assert all(ax.get_title().endswith("\nquasiperiodic") for ax in figure.axes)


@pytest.mark.parametrize("regime", [Regime.PERIODIC, Regime.DIVERGED])
def test_a_graph_with_no_pattern_has_its_notes_and_letters_whole(regime):
    figure = draw_figure(lattice(GRAPH, regime=regime, final_state=0.5), "pattern", dpi=100)
    assert faults_of(figure) == []
    [note], box = notes_of(figure.axes[0]), figure.axes[0].bbox
    assert not note.get_clip_on() or all(box.contains(*at) for at in drawn_texts(figure)[note].corners())


@pytest.mark.parametrize(
    ("space", "axes", "kinds"),
    [
        (SHEET, None, ["pattern", "spacetime"]),
        (GRAPH, {"d": [0.1, 0.2]}, ["pattern"]),
        (RING, {"d": [0.1, 0.2]}, ["pattern", "spacetime"]),
        (RING, {"d": (0, 1, 20)}, ["bifurcation"]),
        (RING, {"d": (0, 1, 20), "e": (0, 1, 20)}, ["period", "lyapunov"]),
    ],
)
def test_the_default_figure_suits_the_result(space, axes, kinds):
    assert default_kinds(select(lattice(space, axes).sel(variable=["x"]))) == kinds


def test_a_diagram_pools_the_sites_and_an_orbit_s_figures_name_their_site():
    line = lattice(SHEET, {"d": (0, 1, 3)}, {"samples": 60}, samples=lambda x: 10 * x.i + x.j)
    ax = drawn(plot.bifurcation, line)
    assert (len(set(ax.lines[0].get_ydata())), ax.get_ylabel()) == (24, "$x$, all sites")
    for draw, at in (plot.bifurcation, {}), (plot.series, {"d": 0}):
        ax = drawn(draw, line, at={"i": 2, "j": 3} | at)
        assert (set(ax.lines[0].get_ydata()), ax.get_ylabel()) == ({23}, "$x$ at $i$ = 2, $j$ = 3")
    assert drawn(plot.phase, line, at={"d": 0}).get_xlabel() == "$x$ at $i$ = 0, $j$ = 0"


@pytest.mark.parametrize("wavelength", [2, 3, 4, 6])
def test_a_crowded_diagram_leaves_out_sites_but_no_value_of_a_regular_pattern(wavelength):
    line = lattice({"sites": 240}, {"d": (0, 1, 2)}, {"samples": 40}, samples=lambda x: x.i % wavelength)
    kept = within_dots(line, 32 * 40)["samples"].isel(d=0, variable=0)
    assert kept.size <= 32 * 40
    assert set(kept.values.flat) == set(range(wavelength))


def test_a_period_map_stipples_the_cells_that_are_uniform():
    plane = lattice(RING, {"d": (0, 1, 2), "e": (0, 1, 2)}, final_state=lambda x: x.d * x.i / 20)
    ax = drawn(plot.period, plane)
    assert list(legend_of(ax)) == ["period 1", "uniform in space"]
    (stipple,) = ax.patches
    assert stipple.get_path().get_extents().extents.tolist() == [-0.5, -0.5, 0.5, 1.5]


@pytest.mark.parametrize(
    ("result", "kind", "at", "reason"),
    [
        (lambda: made_up("logistic", None), "pattern", None, r"has no \[space\]"),
        (lambda: lattice(RING), "spacetime", {"i": 3}, "needs several sites"),
        (lambda: lattice(RING), "spacetime", {"step": 3}, "needs several steps"),
        (lambda: lattice(RING), "pattern", {"i": 12}, "outside the result"),
        (lambda: lattice(RING, {"d": [0, 1]}), "rotation", None, "cannot give"),
        (lambda: lattice(RING), ["pattern", "series"], None, "shows one site"),
        (lambda: lattice(RING, {"d": [0.1]}, {"samples": 0}), "spacetime", None, "cannot be computed again"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_the_reason(result, kind, at, reason):
    with pytest.raises(InputError, match=reason):
        plot.figure(result(), kind, at=at)


def test_an_ordinary_map_s_measure_keeps_the_name_of_a_lattice_s_figure():
    line = made_up("logistic", {"r": (3, 4, 5)}, tables={"measures": {"pattern": "mean(x)"}}, pattern=0.5)
    assert plot.figure(line, "pattern", dpi=40).axes[0].get_ylabel() == "pattern"


def test_the_rounding_in_the_spread_of_uniform_cells_gets_one_colour():
    tables = {"space": RING, "measures": {"spread": "mean(site_std(x))"}}
    plane = made_up(sites, {"d": (0, 15, 16), "e": (0, 1, 2)}, tables=tables, spread=lambda x: 10.0**-x.d)
    assert colors_at(plot.figure(plane, "spread", dpi=40).axes[0], (0, 0), (9, 0), (14, 0)) == [
        HIGH,
        LOW,
        LOW,
    ]
