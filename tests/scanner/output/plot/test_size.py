"""Figures at their printed size, judged by the boxes of what the renderer drew."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import scanner
from crowding_checks import drawn_texts, faults_of
from painted import made_up
from scanner import InputError, plot
from scanner.output.plot.kinds import kinds_of
from scanner.output.plot.saving import draw_figure

COLUMN = {"width": "8.5cm"}
WORDY = {"gamma": "intrinsic growth rate of the prey in the absence of any predator", "x": "prey per hectare"}
# So narrow a range has long numbers, and an offset that they share.
LINE = {"gamma": (3.569945, 3.569946, 60)}
PLANE = {"gamma": (1000, 9000, 24), "beta": {"from": 0.2, "to": 0.9, "points": 20, "scale": "log"}}
EVERYTHING = {"orbit": {"spectrum": True, "rotation": True}, "attractors": {"starts": [(1, 1)]}}


def place(dataset):
    return dataset.gamma.argsort().drop_vars("gamma")


def busy(axes, tables=EVERYTHING):
    """A result with every regime and many periods, and so with the longest legends."""
    return made_up(
        "herd_defense",
        axes,
        tables=tables,
        regime=lambda d: 1 + (place(d) - 11).clip(0) % 7,
        period=lambda d: 1 + place(d),
        mle=lambda d: 1e-3 * np.cos(place(d)),
        lyapunov=lambda d: np.cos(place(d)) - d.exponent,
        dimension=1.5,
        rotation=lambda d: (place(d) // 3) / (1 + place(d)),
        attractor_count=lambda d: place(d) % 5,
        attractor_samples=lambda d: 1e-7 * np.sin(d["sample"]),
        attractor_regime=3,
        samples=lambda d: 1e5 * np.sin(d["sample"] + d["variable"].argsort()),
        lost=lambda d: place(d) == 2,
    )


def with_curves(result):
    betas = np.linspace(0.2, 0.9, 9).tolist()
    along = {"state": {"x": [1] * 9, "y": [0] * 9}, "criticality": ["subcritical"] * 9, "stable": [True] * 9}
    kinds = ("flip", "NS", "border_collision", "homoclinic_tangency")
    curves = [
        {"kind": kind, "period": 1, "parameters": {"gamma": [2000 * n] * 9, "beta": betas}, **along}
        for n, kind in enumerate(kinds, 1)
    ]
    crowd = ("R1", "R2", "R3", "R4", "chenciner", "cusp", "pitchfork_flip", "pitchfork_NS", "fold_flip")
    points = [{"kind": kind, "period": 1, "parameters": {"gamma": 1100, "beta": 0.5}} for kind in crowd]
    ticks = [{"p": 1, "q": q, "parameters": {"gamma": 4000, "beta": 3 / q}} for q in range(5, 13)]
    grid = {"gamma": [2000, 8000], "beta": [0.3, 0.8]}
    types = {"parameters": grid, "cases": [[], ["sink", "saddle", "source"]], "case": [[0, 1], [1, 1]]}
    theory = {"curves": curves, "points": points, "resonances": ticks, "coexistence": types}
    return result.assign_attrs(bifurcations=json.dumps(theory))


def solid(x, y, z, *, gamma=1.0):
    return y, z, gamma * x


def orbit(model):
    tables = {"orbit": {"transient": 100, "steps": 100}, "start": (1, 1, 1) if model is solid else None}

    def trajectory(d):
        return 1234 + np.sin(d.step * (1 + d["variable"].argsort())) / 50

    return made_up(model, {}, tables=tables, regime=3, period=0, mle_error=0.01, trajectory=trajectory)


def basins():
    result = made_up("herd_defense", {"x": (0, 1, 9), "y": (0, 1, 9)})
    return result.assign(
        basin=(result.x > result.y).astype(int),
        attractor_regime=("attractor", [1, 3]),
        attractor_period=("attractor", [12, 0]),
        attractor_points=(("attractor", "point", "variable"), np.full((2, 1, 2), 0.5)),
    ).assign_coords(attractor=[0, 1])


def manifolds():
    line = {"x": [0.1, 0.9], "y": [0.2, 0.7]}
    saddles = [
        {"period": n, "state": {"x": n / 5, "y": 0.5}, "unstable": [line], "stable": [line]}
        for n in (1, 2, 3, 4)
    ]
    folds = [{"rank": rank, "lines": [line]} for rank in range(2)]
    theory = {"window": line, "manifolds": saddles, "critical_curves": folds, "snap_backs": saddles[:1]}
    return basins().assign_attrs(bifurcations=json.dumps(theory))


def ricker(x, *, gamma=1.5):
    return x * (1 + gamma * (1 - x)) + 0.3 * scanner.laplacian(x)


def lattice(sites, axes):
    tables = {"space": {"sites": sites}, "start": 0.5, "orbit": {"samples": 50}}

    def wave(d):
        return 1234 + np.sin(d.i + d["sample"]) / 50

    return made_up(ricker, axes, tables=tables, regime=3, period=0, final_state=lambda d: d.i, samples=wave)


def uniform_state():
    """Made from Python, so the figure draws the relation that is stored."""
    modes = {"eigenvalue": [0, -1, -3, -4], "modulus": [0.5, 0.2, 0.9, 1.3]}
    point = {"state": {"x": 1234.567}, "multipliers": [[-0.5, 0]], "dispersion": modes}
    theory = {"fixed_points": [point], "modes": {"operator": "neighbours(f) - f"}}
    return lattice(6, {}).assign_attrs(bifurcations=json.dumps(theory))


ON_A_LINE = [
    "bifurcation",
    "period",
    "lyapunov",
    "regime",
    "spectrum",
    "dimension",
    "rotation",
    "multistability",
]
ON_A_PLANE = ["codim2", "stability", "dimension", "rotation", "multistability"]
PAGES = {
    "line": (lambda: busy(LINE), ON_A_LINE),
    "plane": (lambda: with_curves(busy(PLANE)), ON_A_PLANE),
    "basins": (basins, ["basins"]),
    "manifolds": (manifolds, ["manifolds"]),
    "orbit": (lambda: orbit("herd_defense"), ["phase", "series"]),
    "orbit in three variables": (lambda: orbit(solid), ["phase"]),
    "row of diagrams": (lambda: busy(LINE | {"h": [0.123456, 0.2, 0.3]}, {}).sel(variable=["x"]), []),
    "row of planes": (lambda: busy(PLANE | {"h": [0.123456, 0.2, 0.3]}, {}), ["lyapunov"]),
    "row of portraits": (lambda: busy({"gamma": [1.234567, 2, 3]}, {}), ["phase"]),
    "row of rings": (lambda: lattice(12, {"gamma": [1.234567, 2]}), ["pattern", "spacetime"]),
    "sheet": (lambda: lattice([6, 4], {}), ["pattern"]),
    "dispersion": (uniform_state, ["dispersion"]),
}


@pytest.mark.parametrize("page", PAGES)
def test_in_one_column_no_text_is_small_and_nothing_overlaps(page):
    make, kinds = PAGES[page]
    result = make()
    figure = draw_figure(result, kinds, label=WORDY, dpi=100, **COLUMN)
    assert figure.get_figwidth() * 2.54 == pytest.approx(8.5)
    assert faults_of(figure) == []
    assert min(ax.bbox.width for ax in figure.axes) > 0.2 * figure.bbox.width
    # From Python, matplotlib's own layout takes over, and must come to much the same.
    fitted = np.array([ax.bbox.extents for ax in figure.axes])
    figure = plot.figure(result, kinds, label=WORDY, **COLUMN)
    assert faults_of(figure) == []
    assert np.array([ax.bbox.extents for ax in figure.axes]) == pytest.approx(fitted, abs=6)


def test_in_three_dimensions_a_label_stands_beyond_the_row_of_its_numbers():
    ax = plot.phase(orbit(solid), label={"x": "prey", "y": "predator"}, **COLUMN)
    boxes = drawn_texts(ax.figure)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        start, end = axis.line.get_transform().transform(axis.line.get_xydata())
        normal = (end - start)[::-1] * [1, -1]
        normal *= np.sign(normal @ (boxes[axis.label].corners().mean(axis=0) - start))
        numbers = np.vstack(
            [boxes[tick.label1].corners() for tick in axis.majorTicks if tick.label1 in boxes]
        )
        assert start @ normal < (numbers @ normal).min()
        assert (numbers @ normal).max() < (boxes[axis.label].corners() @ normal).min()


def test_a_small_box_keeps_two_numbers_on_each_edge():
    result = orbit(solid)
    result["trajectory"] = 80 * (result.trajectory - 1234)
    ax = plot.phase(result, width="5cm", font_size=9, title="")
    drawn = drawn_texts(ax.figure)
    counts = [
        sum(tick.label1 in drawn for tick in axis.majorTicks) for axis in (ax.xaxis, ax.yaxis, ax.zaxis)
    ]
    assert (min(counts), faults_of(ax.figure)) == (2, [])


def test_those_pages_hold_every_kind():
    assert {kind for _, kinds in PAGES.values() for kind in kinds} == set(kinds_of(xr.Dataset()))


def test_legends_keep_off_the_next_panel_at_the_natural_size():
    figure = plot.figure(with_curves(busy(PLANE)), ["codim2", "lyapunov"])
    assert faults_of(figure) == []
    assert [ax.bbox.width / ax.bbox.height for ax in figure.axes] == pytest.approx([1, 1], abs=0.05)


@pytest.mark.parametrize(
    ("width", "font_size", "dpi"), [(None, None, 150), ("17cm", 12, 72), ("30cm", 16, 50)]
)
def test_the_ticks_that_are_drawn_are_those_that_were_given_room(width, font_size, dpi):
    result = made_up("logistic", {"r": (3, 4, 9)}, samples=0.5, mle=lambda d: 1.3 * (d.r - 3.6))
    figure = draw_figure(result, width=width, font_size=font_size, dpi=dpi)
    ticks = [ax.get_yticks().tolist() for ax in figure.axes]
    with plt.rc_context({"ytick.labelsize": 3}):
        assert faults_of(figure) == []
        assert [ax.get_yticks().tolist() for ax in figure.axes] == ticks


def test_the_check_does_find_crowding():
    figure, (left, right) = plt.subplots(1, 2, figsize=(2, 2), layout=None)
    left.set(xticks=np.linspace(0, 1, 11), xlim=(0, 1))
    left.set_title("tiny", size=5)
    left.plot([], label="a long entry")
    left.legend(loc="upper left", bbox_to_anchor=(1, 1))
    right.set_xlabel("a label that is far too long for it")
    found = "\n".join(faults_of(figure))
    for fault in ("tiny is small", "0.0 overlaps 0.1", "a legend overlaps a panel", "for it is off the page"):
        assert fault in found


def test_the_options_set_the_size_and_every_word():
    result = made_up("herd_defense", {"gamma": (1, 5, 41)}, samples=0.5)
    words = {"γ": "cost in $ or $", "x": "prey", "mle": "exponent"}
    options = {"font_size": 10, "dpi": 60, "label": words, "at": {"gamma": (2, 3)}}
    ax = plot.bifurcation(result, variable="x", width="4in", title="", **options)
    texts = drawn_texts(ax.figure)
    assert ax.figure.bbox.width == 240
    assert {text.get_size() for text in texts} == {10}
    lettered = {text.get_text() for text in texts if any(map(str.isalpha, text.get_text()))}
    assert lettered == {r"cost in \$ or \$", "prey", "exponent", "(a)", "(b)"}
    assert ax.get_xlim() == pytest.approx((1.95, 3.05))
    assert plot.regime(result, plt.subplots()[1], title="Mine").get_title() == "Mine"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 8.5}, "a number and a unit"),
        ({"width": "8.5mm"}, "from 4 to 152 cm"),
        ({"font_size": float("nan")}, "font size must be a number"),
        ({"dpi": 0}, "dpi must be a number from 30"),
        ({"dot_size": 0}, "dot size must be a number from 0.1"),
        ({"label": {"gama": "rate"}}, "Did you mean 'gamma'"),
        ({"label": "rate"}, "must give words for names"),
        ({"labels": {}}, "Did you mean 'label'"),
        ({"width": "4cm", "font_size": 30}, "leaves the panels no room"),
    ],
)
def test_options_that_cannot_be_met_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        plot.lyapunov(made_up("herd_defense", LINE), **options)
    assert not plt.get_fignums()
