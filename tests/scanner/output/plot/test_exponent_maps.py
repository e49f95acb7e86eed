import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from painted import colors_at, legend_of, made_up, read_off
from scanner import InputError, plot
from scanner_kernels.regimes import Doubt

SPECTRUM = {"orbit": {"spectrum": True}}


def test_the_colour_scale_is_centred_on_zero_and_holds_minus_infinity():
    exponents = xr.DataArray([-np.inf, -2, 0, 0.3, np.nan], dims="a")
    result = made_up(
        "henon", {"a": (0, 4, 5), "b": (0, 1, 2)}, mle=exponents, regime=lambda d: 1 + 4 * (d.a > 3)
    )
    ax = plot.lyapunov(result)
    superstable, stable, neutral, chaotic = colors_at(ax, *[(a, 0) for a in range(4)])
    assert superstable[2] > superstable[0]
    assert "exponent −∞" in legend_of(ax)
    assert stable[2] > 2 * stable[0]
    assert chaotic[0] > 2 * chaotic[2]
    assert min(neutral) > 240
    assert read_off(ax, (4, 0)) == ["diverged"]


def test_noise_about_zero_stays_pale():
    result = made_up("henon", {"a": (-1, 1, 2), "b": (0, 1, 2)}, mle=lambda d: 1e-5 * d.a, regime=2)
    assert np.min(colors_at(plot.lyapunov(result), (-1, 0), (1, 0))) > 240


def test_a_plunge_to_minus_infinity_does_not_flatten_the_curve():
    exponents = np.linspace(-1, 0.7, 200)
    exponents[[50, 51]] = -np.inf, -30
    ax = plot.lyapunov(made_up("logistic", {"r": (1, 4, 200)}, mle=xr.DataArray(exponents, dims="r")))
    low, high = ax.get_ylim()
    assert -1.3 < low < -0.9
    assert 0.7 < high < 0.9
    assert -np.inf < ax.lines[0].get_ydata()[50] < low


def test_the_spectrum_has_a_curve_for_each_exponent():
    result = made_up("henon", {"a": [1, 2]}, tables=SPECTRUM, lyapunov=lambda d: d.a - 3 * d.exponent)
    ax = plot.spectrum(result)
    assert [list(line.get_ydata()) for line in ax.lines[:2]] == [[1, 2], [-2, -1]]
    assert list(legend_of(ax)) == [r"$\lambda_1$", r"$\lambda_2$"]
    assert list(legend_of(plot.spectrum(result.isel(exponent=1)))) == [r"$\lambda_2$"]


def test_a_long_spectrum_does_not_bury_its_first_exponents():
    result = made_up("henon", {"a": [1, 2]}, tables=SPECTRUM, lyapunov=lambda d: d.a)
    ax = plot.spectrum(result.isel(exponent=[0] * 9).assign_coords(exponent=range(9)), plt.subplots()[1])
    first, *_, last = ax.lines[:9]
    assert first.get_zorder() > last.get_zorder()


def test_planes_of_the_second_exponent_and_the_dimension():
    axes = {"a": [1, 2], "b": [0, 1]}
    result = made_up("henon", axes, tables=SPECTRUM, lyapunov=lambda d: d.a - d.exponent, dimension=1.26)
    assert plot.spectrum(result).images[0].get_array().tolist() == [[0, 1], [0, 1]]
    (image,) = plot.dimension(result).images
    assert image.get_clim() == (0, 2)
    assert (image.get_array() == 1.26).all()


def test_a_missing_spectrum_says_how_to_get_one():
    with pytest.raises(InputError, match=r"spectrum = true in \[orbit\]"):
        plot.dimension(made_up("henon", {"a": [1, 2]}))


@pytest.mark.parametrize(("usual", "dip"), [(-1, -2), (-1e-4, -0.1)])
def test_a_dip_that_is_no_plunge_is_shown_whole(usual, dip):
    exponents = np.linspace(usual, 0, 200)
    exponents[50] = dip
    ax = plot.lyapunov(made_up("logistic", {"r": (1, 4, 200)}, mle=xr.DataArray(exponents, dims="r")))
    assert 1.15 * dip < ax.get_ylim()[0] < dip


@pytest.mark.parametrize("kind", ["lyapunov", "spectrum", "dimension"])
@pytest.mark.parametrize("axes", [{"a": (0, 1, 8)}, {"a": (0, 1, 8), "b": (0, 1, 8)}])
def test_a_pinned_cell_shows_no_exponent(kind, axes):
    def high(d):
        return (d.a > 0.5) * 9.0 - 0.5

    spectrum = {"orbit": {"spectrum": True}}
    result = made_up("henon", axes, tables=spectrum, regime=4, mle=high, lyapunov=high, dimension=high)
    result["doubt"] = result.regime * 0 + Doubt.PINNED * (result.a > 0.5)
    ax = getattr(plot, kind)(result, plt.subplots()[1])
    assert (ax.child_axes or [ax])[0].get_ylim()[1] <= 1
    assert read_off(ax, (0.8, np.percentile(ax.get_ylim(), 25))) == [
        "undecided" if kind == "dimension" else "pinned"
    ]


def arrows(ax):
    return np.concatenate([line.get_xdata() for line in ax.lines if line.get_marker() == "v"])


def test_minus_infinity_is_marked_and_gets_no_scale_of_its_own():
    result = made_up("logistic", {"r": (0, 1, 11)}, mle=lambda d: xr.where(d.r < 0.55, -np.inf, 0.4))
    ax = plot.lyapunov(result, plt.subplots()[1])
    assert arrows(ax) == pytest.approx([0, 0.1, 0.2, 0.3, 0.4, 0.5])
    assert list(legend_of(ax)) == [r"$\lambda_1 = -\infty$"]
    ax = plot.lyapunov(result, plt.subplots()[1], at={"r": (0, 0.5)})
    assert [text.get_text() for text in ax.get_yticklabels()] == [r"$-\infty$", "0"]
    plane = made_up("henon", {"a": [0, 1], "b": [0, 1]}, mle=-np.inf)
    ax = plot.lyapunov(plane, plt.subplots()[1])
    assert (ax.child_axes, list(legend_of(ax))) == ([], ["exponent −∞"])


def test_a_spectrum_names_the_exponent_that_is_minus_infinity():
    def exponents(d):
        return xr.where(d.exponent + d.a > 2.5, -np.inf, -0.1)

    ax = plot.spectrum(
        made_up("henon", {"a": [1, 2]}, tables=SPECTRUM, lyapunov=exponents), plt.subplots()[1]
    )
    assert (list(arrows(ax)), list(legend_of(ax))[-1]) == ([2], r"$\lambda_{2} = -\infty$")


@pytest.mark.parametrize("axes", [{"a": [3, 4, 5]}, {"a": [3, 4, 5], "b": [0, 1]}])
def test_an_undecided_cell_has_no_dimension(axes):
    result = made_up("henon", axes, tables=SPECTRUM, regime=lambda d: d.a, dimension=lambda d: d.a**2 / 8)
    ax = plot.dimension(result.where(result.a < 5, drop=True), plt.subplots()[1])
    assert read_off(ax, (4, np.mean(ax.get_ylim()))) == ["undecided"]
    assert np.nanmax(ax.lines[0].get_ydata() if ax.lines else ax.images[0].get_array()) == 9 / 8


def test_the_exponents_of_a_sweep_are_one_black_curve_where_they_agree():
    def mle(d):
        return -1.0 * ((d.direction == "up") & (d.r > 0.5))

    result = made_up("logistic", {"r": (0, 1, 20)}, tables={"sweep": {"axis": "r"}}, mle=mle)
    ax = plot.lyapunov(result, plt.subplots(figsize=(2, 1), dpi=400)[1])
    assert read_off(ax, (0.2, 0), (0.8, -1), (0.8, 0)) == ["both ways", "swept up", "swept down"]
