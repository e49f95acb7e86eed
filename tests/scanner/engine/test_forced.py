"""Maps with time, noise and delays, from scan file to verdict, against closed forms and plain loops."""

import json
import math

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import scanner
from scanner_kernels.regimes import Doubt, Regime

SEASONS = """
[map]
x = "where(mod(n, 2) == 0, a, b)*x*(1 - x)"
[parameters]
a = 2.5
b = 3.2
[start]
x = 0.5
[time]
name = "n"
period = 2
"""

NOISY = """
map = { x = "r*x*(1 - x) + 0.003*xi" }
parameters = { r = 3.83 }
start = { x = 0.3 }
noise = { uniform = ["xi"] }
"""


@pytest.fixture
def run(tmp_path):
    def from_text(text, **options):
        (tmp_path / "scan.toml").write_text(text, encoding="utf-8")
        return scanner.run(tmp_path / "scan.toml", **options)

    return from_text


def test_two_seasons_give_a_two_cycle(run):
    result = run(SEASONS)
    assert (result.regime, result.period) == (Regime.PERIODIC, 2)
    assert result.mle == pytest.approx(-0.19935, abs=1e-5)
    assert result.trajectory.sel(step=[9998, 9999]).values.ravel() == pytest.approx([0.7823396, 0.42571087])


def test_a_lyapunov_fractal_has_the_periods_and_exponents_of_a_plain_loop(run):
    result = run(SEASONS + "[axes]\na = {from=2.6, to=3.97, points=20}\nb = {from=2.5, to=3.9, points=20}")
    (a, b), x, states, growth = np.meshgrid(result.a, result.b, indexing="ij"), 0.5, [], 0
    for n in range(20_000):
        r = b if n % 2 else a
        growth += np.log(abs(r * (1 - 2 * x))) if n >= 10_400 else 0
        states.append(x := r * x * (1 - x))
    period = np.zeros(a.shape, int)
    for lag in range(64, 0, -2):
        period[abs(states[-1 - lag] - x) < 1e-9] = lag
    assert (period > 0).sum() > 200
    assert (result.period.values == period)[period > 0].mean() > 0.995
    assert (abs(result.mle - growth / 9600) <= 2 * result.mle_error + 0.005).mean() > 0.99
    assert not (result.regime == Regime.QUASIPERIODIC).any()


def test_a_forced_oscillator_locks_to_its_forcing(run):
    result = run("""
        ode = { x = "x + 2*pi*y - (x^2 + y^2)*x - 3*sin(2*pi*t)", y = "-2*pi*x + y - (x^2 + y^2)*y" }
        discretize = { method = "rk4", step = 0.02 }
        start = { x = 0, y = 1 }
        time = { name = "t", period = 50 }
    """)
    assert (result.regime, result.period) == (Regime.PERIODIC, 50)
    assert result.mle == pytest.approx(-0.0211, abs=1e-4)


def test_forcing_with_no_period_gets_the_driven_exponent(run):
    result = run("""
        map = { x = "s*(1 + 0.5*cos(n))*x + sin(sqrt(2)*n)" }
        start = { x = 0.1 }
        time = { name = "n" }
        axes = { s = { values = [0.3, 0.9] } }
    """)
    assert (result.regime == Regime.ENTRAINED).all()
    np.testing.assert_allclose(result.mle, np.log(result.s * (1 + 0.75**0.5) / 2), atol=1e-4)


def test_noise_turns_a_window_into_chaos_and_leaves_a_sink_entrained(run):
    result = run(
        NOISY + "axes = { r = { values = [2.8, 3.83] } }\norbit = { steps = 200000, spectrum = true }"
    )
    assert result.regime.values.tolist() == [Regime.ENTRAINED, Regime.CHAOTIC]
    assert result.mle.values == pytest.approx([-0.223, 0.27], abs=0.01)
    np.testing.assert_allclose(result.lyapunov[:, 0], result.mle)


def test_the_draws_have_their_distributions_and_follow_the_seed_alone(run):
    text = 'map = {x="g", y="u"}\nstart = {x=0, y=0}\nnoise = {normal=["g"], uniform=["u"], seed=%d}\n'
    first, again, other = (run(text % seed).trajectory.values[1:] for seed in (1, 1, 2))
    assert first.tobytes() == again.tobytes()
    np.testing.assert_allclose(np.cov([*first.T, *other.T]), np.diag([1, 1 / 3] * 2), atol=0.04)
    np.testing.assert_allclose([first.mean(0), (first**4).mean(0)], [[0, 0], [3, 1 / 5]], rtol=0.1, atol=0.03)


@pytest.mark.parametrize("more", ["", 'sweep = { axis = "r" }', "attractors = { starts = [[0.2], [0.6]] }"])
def test_a_noisy_scan_does_not_depend_on_its_threads(run, more):
    text = NOISY + "axes = { r = { from = 2.6, to = 3.9, points = 200 } }\norbit = { samples = 3 }\n" + more
    one = run(text, threads=1)
    xr.testing.assert_identical(run(text, threads=3), one)
    assert (one.regime.isel(r=0) == Regime.ENTRAINED).all()
    assert not (one.regime == Regime.PERIODIC).any()
    assert "attractors" not in more or one.attractor_count[0] == 1


def test_seasons_are_kept_in_step_by_sweeps_further_starts_and_samples(run):
    axis = "[axes]\nb = { values = [3.1, 3.15, 3.2] }\n[orbit]\ntransient = 501\nsamples = 2\n"
    swept = run(SEASONS + axis + '[sweep]\naxis = "b"')
    assert (swept.period == 2).all()
    np.testing.assert_allclose(np.sort(swept.samples.sel(b=3.2).squeeze()), [[0.42571087, 0.7823396]] * 2)
    assert (run(SEASONS + axis + "[attractors]\nstarts = [[0.2], [0.5], [0.8]]").attractor_count == 1).all()


def test_a_delay_of_two_loses_its_fixed_point_where_it_should(run, cli, tmp_path):
    onset = 2 * math.cos(2 * math.pi / 5)
    result = run(
        'map = {x = "x*exp(r*(1 - x(n-2)))"}\nstart = {x = 0.5}\naxes = {r = {values = [0.6, 0.64]}}'
    )
    assert result.regime.values.tolist() == [Regime.PERIODIC, Regime.QUASIPERIODIC]
    [point] = json.loads(cli("analyze", tmp_path / "scan.toml", "--json")[1])["points"]
    assert (point["kind"], point["parameters"]["r"]) == ("NS", pytest.approx(onset, abs=1e-10))


def test_two_seasons_flip_where_their_product_does(cli, tmp_path):
    (tmp_path / "scan.toml").write_text(
        SEASONS.replace("a = 2.5", 'a = "b"') + "[axes]\nb = {from=3.1, to=3.5, points=9}"
    )
    status, output, _ = cli("analyze", tmp_path / "scan.toml")
    assert status == 0
    assert ["flip", "2", f"{1 + 6**0.5:.10f}"] in [line.split()[:3] for line in output.splitlines()]


def test_analysis_under_noise_is_refused_with_the_reason(cli, tmp_path):
    (tmp_path / "scan.toml").write_text(NOISY)
    status, _, errors = cli("analyze", tmp_path / "scan.toml")
    assert (status, "noise" in errors) == (2, True)


@pytest.mark.parametrize(
    "equations",
    [
        'x = "where(mod(n, 2) == 0, 2.5, 3.2)*x*(1 - x)", n = "n + 1"',
        'x = "0.5*x", n = "n + 1e-9"',
        'x = "0.5*x", n = "n + 1/(1 + n)"',
        'x = "0.5*x", n = "n + exp(-n)"',
        'x = "mod(x + 0.618034, 1)", n = "n + cos(2*pi*x) + 1e-5"',
        'x = "1.000001*(x*cos(1) - n*sin(1))", n = "1.000001*(x*sin(1) + n*cos(1))"',
    ],
)
def test_growth_without_bound_is_never_quasiperiodic(run, equations):
    result = run(f"map = {{ {equations} }}\nstart = {{ x = 0.5, n = 0 }}")
    assert (result.regime, result.doubt) == (Regime.UNDECIDED, Doubt.GROWING)


@pytest.mark.parametrize("steps", [160, 5000])
def test_exponential_growth_is_not_quasiperiodic_at_any_rate(steps):
    def driven(x, phase, *, g):
        return (1 + g) * x * jnp.exp(0.3 * jnp.sin(2 * np.pi * phase)), phase + (5**0.5 - 1) / 2

    model = scanner.model(driven, start=(1, 0.1), wrap={"phase": 1})
    result = scanner.scan(model, {"g": [0, *np.geomspace(1e-6, 0.02, 60)]}, transient=100, steps=steps)
    level, *growing = result.regime.values
    assert level == Regime.QUASIPERIODIC
    assert set(growing) <= {Regime.UNDECIDED, Regime.DIVERGED}


def test_an_orbit_pinned_to_a_corner_says_so(run, cli, tmp_path):
    result = run(
        'map = {x = "where(x < -1, -1, a*x + a - 1)"}\nstart = {x = -1.2}\naxes = {a = {values = [1.7]}}'
    )
    assert (result.regime.item(), result.doubt.item()) == (Regime.UNDECIDED, Doubt.PINNED)
    assert "pinned" in cli("run", tmp_path / "scan.toml")[1]


def test_patience_decides_more_cells_and_changes_no_other():
    axes = {"gamma": (0.5, 4, 48), "beta": (1, 2.6, 48)}
    hasty, patient = (scanner.scan("herd_defense", axes, patience=patience) for patience in (1, 16))
    undecided = hasty.regime == Regime.UNDECIDED
    assert undecided.mean() > 0.01
    assert (patient.regime == Regime.UNDECIDED).mean() <= 0.002
    xr.testing.assert_equal(hasty.where(~undecided), patient.where(~undecided))
