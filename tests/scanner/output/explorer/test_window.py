import gc
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.backend_bases import FigureCanvasBase, MouseEvent, NavigationToolbar2, TimerBase

import scanner
from painted import legend_of, made_up, read_off
from scanner import InputError
from scanner.output.explorer.window import LEAST_POINTS, explore

QUICK = {"transient": 300, "steps": 300}


class HeldTimer(TimerBase):
    """A canvas without a window has no clock, so the test says when time is up."""

    running = False

    def _timer_start(self):
        self.running = True

    def _timer_stop(self):
        self.running = False

    def elapse(self):
        if self.running:
            self.running = False
            self._on_timer()


@pytest.fixture(autouse=True)
def timers(monkeypatch):
    made = []
    monkeypatch.setattr(
        FigureCanvasBase, "new_timer", lambda _, **how: made.append(HeldTimer(**how)) or made[-1]
    )
    # As a window's canvas has: made before the explorer, and so told of each event first.
    monkeypatch.setattr(plt.figure().canvas.manager.__class__, "_toolbar2_class", NavigationToolbar2)
    return made


@pytest.fixture(scope="module")
def plane():
    return scanner.scan("henon", {"a": (0.1, 1.4, 14), "b": (0.1, 0.3, 3)}, start=(0, 0), **QUICK)


def send(ax, name, place, **details):
    canvas = ax.figure.canvas
    event = MouseEvent(name, canvas, *ax.transData.transform(place), **details)
    canvas.callbacks.process(name, event)


def drag(figure, start, end, button=1):
    figure.canvas.draw()
    send(figure.axes[0], "button_press_event", start, button=button)
    send(figure.axes[0], "motion_notify_event", end, buttons={button})
    send(figure.axes[0], "button_release_event", end, button=button)


def click(figure, place, button=1):
    drag(figure, place, place, button)


def settings_of(orbit):
    return json.loads(orbit.attrs["scan"])


def test_a_click_shows_the_orbit_and_verdict_of_the_cell_under_it(plane):
    explorer = explore(plane)
    click(explorer.figure, (1.02, 0.28))
    assert settings_of(explorer.orbit)["parameters"] == pytest.approx({"a": 1.0, "b": 0.3})
    assert settings_of(explorer.orbit)["orbit"]["steps"] == QUICK["steps"]
    assert "period 4" in explorer.figure.axes[1].get_title()
    assert len(explorer.figure.axes[1].lines[-1].get_xdata()) == 4

    click(explorer.figure, (1.44, 0.34))
    assert "chaotic" in explorer.figure.axes[1].get_title()
    (mark,) = explorer.figure.axes[0].lines
    assert mark.get_xydata().tolist() == [[1.4, 0.3]]
    assert explorer.dataset.identical(plane)


def test_drags_other_buttons_and_clicks_elsewhere_show_no_orbit(plane):
    explorer = explore(plane)
    drag(explorer.figure, (0.5, 0.2), (1.0, 0.2))
    click(explorer.figure, (0.5, 0.2), button=3)
    click(explorer.figure, (-0.1, 0.2))
    explorer.figure.canvas.toolbar.zoom()
    click(explorer.figure, (0.5, 0.2))
    assert explorer.orbit is None


def test_the_toolbars_zoom_rescans_the_view_and_home_restores_the_result(plane, timers):
    explorer = explore(plane)
    ax, toolbar = explorer.figure.axes[0], explorer.figure.canvas.toolbar
    toolbar.zoom()
    drag(explorer.figure, (0.3, 0.25), (0.45, 0.32))
    cells = explorer.dataset
    assert cells.regime.shape == (LEAST_POINTS, LEAST_POINTS)
    assert ax.images[0].get_extent() == pytest.approx([*ax.get_xlim(), *ax.get_ylim()])
    assert ax.get_xlim() == pytest.approx((0.3, 0.45), abs=0.005)
    past_flip = cells.a - 0.75 * (1 - cells.b) ** 2
    assert (cells.period == 1 + (past_flip > 0)).where(abs(past_flip) > 0.005, True).all()
    assert list(legend_of(ax))[:2] == ["period 1", "period 2"]
    assert read_off(ax, (0.35, 0.3), (0.39, 0.3)) == ["period 1", "period 2"]

    toolbar.home()
    timers[-1].elapse()
    assert explorer.dataset.identical(plane)


def test_a_rescan_has_no_more_points_than_the_map_has_pixels(timers):
    explorer = explore(
        scanner.scan("henon", {"a": (0.1, 1, 600), "b": (0.1, 0.3, 70)}, start=(0, 0), **QUICK)
    )
    ax = explorer.figure.axes[0]
    send(ax, "scroll_event", (0.5, 0.2), step=1)
    pixels = ax.bbox.width
    timers[-1].elapse()
    assert explorer.dataset.regime.shape == (np.ceil(pixels), 70)


def test_home_leaves_the_clicked_orbit_in_view(plane, timers):
    explorer = explore(plane)
    click(explorer.figure, (1.0, 0.3))
    limits = [(ax.get_xlim(), ax.get_ylim()) for ax in explorer.figure.axes[1:]]
    send(explorer.figure.axes[0], "scroll_event", (1.0, 0.3), step=1)
    explorer.figure.canvas.toolbar.home()
    timers[-1].elapse()
    explorer.figure.canvas.draw()
    assert [(ax.get_xlim(), ax.get_ylim()) for ax in explorer.figure.axes[1:]] == limits
    assert explorer.figure.axes[0].get_xlim() == pytest.approx((0.05, 1.45))


@pytest.mark.parametrize("kind", ["period", "lyapunov"])
def test_the_pointer_reads_the_cell_and_not_its_colour(plane, kind):
    figure = explore(plane, kind=kind).figure
    said = []
    figure.canvas.toolbar.set_message = said.append
    send(figure.axes[0], "motion_notify_event", (0.71, 0.29))
    assert said[-1].startswith("a = 0.7, b = 0.3:\nperiodic, period 2, largest exponent −0.60")
    assert "[" not in said[-1]


def test_the_window_is_named_and_shows_that_it_works_before_it_computes(plane, monkeypatch):
    explorer = explore(plane)
    assert explorer.figure.canvas.manager.get_window_title() == "Exploring henon"
    shown = []
    flushed = lambda: shown.append((explorer.figure.get_supxlabel(), explorer.orbit))  # noqa: E731
    monkeypatch.setattr(explorer.figure.canvas, "flush_events", flushed)
    click(explorer.figure, (0.2, 0.3))
    assert shown == [("Following the orbit…", None)]
    assert explorer.figure.get_supxlabel().startswith("Click a cell")


def test_the_wheel_zooms_about_the_pointer_and_rescans_once_at_rest(plane, timers):
    explorer = explore(plane, kind="lyapunov")
    ax = explorer.figure.axes[0]
    explorer.figure.canvas.draw()
    for _ in range(2):
        send(ax, "scroll_event", (0.5, 0.2), step=1)
    assert explorer.dataset.identical(plane)
    timers[-1].elapse()
    assert ax.get_xlim() == pytest.approx(0.5 + np.array([-0.45, 0.95]) / 1.5**2, abs=0.005)
    assert explorer.dataset.sizes["a"] == LEAST_POINTS
    assert len(ax.child_axes) == 1

    explorer.figure.canvas.toolbar.home()
    timers[-1].elapse()
    assert explorer.dataset.identical(plane)


def test_nothing_is_rescanned_in_the_middle_of_a_pan(plane, timers):
    explorer = explore(plane)
    ax = explorer.figure.axes[0]
    explorer.figure.canvas.draw()
    explorer.figure.canvas.toolbar.pan()
    send(ax, "button_press_event", (0.8, 0.2), button=1)
    send(ax, "motion_notify_event", (0.9, 0.2), buttons={1})
    timers[-1].elapse()
    assert explorer.dataset.identical(plane)
    send(ax, "button_release_event", (0.8, 0.2), button=1)
    assert explorer.dataset.a.min() < 0


def test_a_view_past_the_limits_of_float64_says_so_and_keeps_the_map(plane, timers):
    explorer = explore(plane)
    explorer.figure.axes[0].set_xlim(1, 1 + 5e-15)
    timers[-1].elapse()
    assert explorer.figure.get_supxlabel().startswith("Not rescanned")
    assert explorer.dataset.identical(plane)


def test_an_explorer_that_nobody_names_still_answers(plane):
    figure = explore(plane).figure
    gc.collect()
    click(figure, (0.2, 0.3))
    assert "period 1" in figure.axes[1].get_title()


def test_a_slice_of_a_file_keeps_its_held_value_and_log_axis(tmp_path, timers):
    axes = {"a": {"from": 0.1, "to": 1, "points": 8, "scale": "log"}, "b": [0.1, 0.2]}
    scanner.scan("henon", axes, output=tmp_path / "out.h5", **QUICK)
    explorer = explore(tmp_path / "out.h5", at={"b": 0.2})
    explorer.figure.axes[0].set_xlim(0.1, 0.4)
    timers[-1].elapse()
    a = explorer.dataset.a
    assert np.ptp(np.diff(np.log(a))) < 1e-12
    fixed_point = (np.sqrt(0.8**2 + 4 * a) - 0.8) / (2 * a)
    assert abs(explorer.dataset.samples.sel(variable="x") - fixed_point).max() < 1e-8
    click(explorer.figure, (0.2, np.mean(explorer.figure.axes[0].get_ylim())))
    assert settings_of(explorer.orbit)["parameters"]["b"] == 0.2


def test_a_swept_cell_shows_the_attractor_that_the_sweep_was_on(plane):
    starts = xr.DataArray([[0, 0], [-1, -0.6]], dims=("direction", "variable"))
    tables = {"parameters": {"b": -0.9}, "sweep": {"axis": "a"}, "orbit": QUICK}
    result = made_up("henon", {"a": [1.05, 1.06]}, tables=tables, final_state=starts, samples=0.5)
    result.attrs["model_fingerprint"] = plane.attrs["model_fingerprint"]
    for direction, period in (("up", 1), ("down", 3)):
        explorer = explore(result, at={"direction": direction})
        click(explorer.figure, (1.05, 0.5))
        assert f"swept {direction}\nperiodic, period {period}" in explorer.figure.axes[1].get_title()


def test_a_python_model_must_be_passed_and_must_be_the_same():
    def mine(x, y, *, a=1.4, b=0.3):
        return scanner.models.henon(x, y, a=a, b=b)

    def edited(x, y, *, a=1.4, b=0.3):
        return scanner.models.henon(x, 2 * y, a=a, b=b)

    result = scanner.scan(mine, {"a": (0.3, 0.5, 3)}, start=(0, 0), **QUICK)
    with pytest.raises(InputError, match="'mine'"):
        explore(result)
    with pytest.raises(InputError, match="not the map that made the result"):
        explore(result, edited)
    explorer = explore(result, mine)
    click(explorer.figure, (0.5, 0.6))
    assert explorer.orbit.period == 2

    # Under another JAX the fingerprint says nothing, and the text decides.
    older = result.assign_attrs(model_fingerprint="0", versions=json.dumps({"jax": "0.1"}))
    assert explore(older, mine).dataset.identical(older)
    with pytest.raises(InputError, match="not the map that made the result"):
        explore(older, edited)


def test_results_without_a_map_to_show_are_refused(plane):
    with pytest.raises(InputError, match="single cell"):
        explore(plane.isel(a=0, b=0))
    with pytest.raises(InputError, match="--at x=0"):
        explore(plane.expand_dims(x=[0.0, 1.0], axis=2))
    with pytest.raises(InputError, match="phase figure is no map"):
        explore(plane, kind="phase")
    with pytest.raises(InputError, match="lost its 'scan' attribute"):
        explore(plane.drop_attrs())


def test_a_click_on_a_lattice_shows_the_cell_s_pattern_also_after_a_zoom(timers, monkeypatch):
    def ring(x, *, r=1.0):
        return 0.5 * x + r * scanner.site_index() + 0 * scanner.laplacian(x)

    line = scanner.scan(ring, {"r": (1, 4, 4)}, start=0, space={"sites": 5}, samples=2, **QUICK)
    explorer = explore(line, ring)
    click(explorer.figure, (3.1, 10))
    _, pattern, spacetime = explorer.figure.axes
    assert pattern.lines[-1].get_ydata() == pytest.approx(6 * np.arange(5))
    assert spacetime.images[0].get_array()[1].tolist() == [0, 3, 6, 9, 12]

    monkeypatch.setattr("scanner.output.explorer.window.MOST_FOLLOWED_SITES", 4)
    explorer.figure.axes[0].set_xlim(1, 1.8)
    timers[-1].elapse()
    click(explorer.figure, (1.26, 10))
    assert explorer.figure.axes[1].lines[-1].get_ydata() == pytest.approx(2.5 * np.arange(5))
    assert "trajectory" not in explorer.orbit
