"""Verdicts on lattices, against closed forms, dense matrices, plain loops and a ring typed site by site."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
import pytest

import scanner
from ring_maps import activator, host, labels, quadratic, quadratic_jacobian, quadratic_orbit, spread
from scanner import laplacian, neighbours
from scanner_kernels.regimes import Regime

NEAR_ONE = {"u": "1 + 0.01*random()", "v": "1 + 0.01*random()"}
SIX, FORTY = {"sites": 6}, {"sites": 40}


def scan(model, axes, start, space, **options):
    return scanner.scan(model, axes, start=start, space=space, samples=0, **options)


def cycle_exponents(cell):
    """From the dense monodromy matrix of a ring of quadratic maps, the largest first."""
    a, e, period = cell.a.item(), cell.e.item(), cell.period.item()
    lap = quadratic_orbit(cell.final_state.values[:, 0], a, e, period)
    np.testing.assert_allclose(lap[-1], lap[0], atol=1e-8)
    monodromy = reduce(
        lambda product, x: quadratic_jacobian(x, a, e) @ product, lap[:-1], np.eye(len(lap[0]))
    )
    return np.sort(np.log(abs(np.linalg.eigvals(monodromy))))[::-1] / period


def test_a_ring_has_the_verdicts_of_the_same_ring_typed_site_by_site():
    def typed(w, x, y, z, *, a=1.5, e=0.2):
        f = [1 - a * each * each for each in (w, x, y, z)]
        return tuple(f[i] + e / 2 * (f[i - 1] + f[i - 3] - 2 * f[i]) for i in range(4))

    axes, start = {"a": (0.61, 2.1, 24), "e": (0.01, 0.9, 16)}, spread(4)
    ours, theirs = (
        scan(quadratic, axes, {"x": start}, {"sites": 4}),
        scanner.scan(typed, axes, start=list(start)),
    )
    # Rounding decides where a chaotic transient ends.
    same = ((ours.regime == theirs.regime) & (ours.period == theirs.period)).values
    assert same.mean() > 0.96
    assert {"periodic", "quasiperiodic", "chaotic", "diverged"} <= set(labels(ours))
    cycles, chaos = (same & (ours.regime.values == each) for each in (Regime.PERIODIC, Regime.CHAOTIC))
    apart = abs(ours.mle - theirs.mle).values
    assert np.quantile(apart[cycles], 0.98) < 1e-9
    assert (apart <= np.hypot(ours.mle_error, theirs.mle_error).values)[chaos].mean() > 0.9
    early = cycles & (ours.a.values < 1.3)[:, None]
    np.testing.assert_allclose(
        ours.final_state.values[early, :, 0], theirs.final_state.values[early], atol=1e-8
    )


@pytest.mark.parametrize(
    ("space", "eigenvalues"),
    [
        (SIX, -4 * np.sin(np.pi * np.arange(6) / 6) ** 2),
        ({"sites": 30, "boundary": "no-flux"}, -4 * np.sin(np.pi * np.arange(30) / 60) ** 2),
        ({"sites": [6, 6]}, -np.add.outer(*[4 * np.sin(np.pi * np.arange(6) / 6) ** 2] * 2).ravel()),
        ({"edges": [[k, (k + 1) % 30] for k in range(30)]}, -4 * np.sin(np.pi * np.arange(30) / 30) ** 2),
    ],
    ids=["small", "no-flux", "sheet", "graph"],
)
def test_a_uniform_state_has_the_exponent_of_its_dispersion_relation(space, eigenvalues):
    """At d = 3.2 the leading mode is not the uniform one, and the orbit is still on its way at the end."""
    result = scan(activator, {"d": [1.0, 3.2]}, {"u": "1 + 0.001*random()", "v": 1}, space)
    for d, mle in zip(result.d.values, result.mle.values, strict=True):
        modes = (
            np.array([[1.02, -0.02], [0.08, 0.96]]) * (1 + np.outer(eigenvalues, [0.006, 0.02 * d]))[:, None]
        )
        assert mle == pytest.approx(np.log(abs(np.linalg.eigvals(modes)).max()), abs=1e-9)
    assert result.period.values.tolist() == [1, 1]
    np.testing.assert_allclose(result.final_state, 1, atol=1e-9)


def test_frozen_patterns_have_the_spectra_of_their_dense_monodromy_matrices():
    axes = {"a": [0.6, 1.1, 1.2, 1.37], "e": [0.05, 0.3]}
    result = scan(quadratic, axes, {"x": spread(40, 0, 0.9)}, FORTY, spectrum=4)
    assert set(labels(result)) == {"periodic"}
    assert (result.final_state.std("i") > 0.1).sum() >= 5
    for place in np.ndindex(result.mle.shape):
        cell = result.isel(a=place[0], e=place[1])
        exact = cycle_exponents(cell)
        assert cell.mle.item() == pytest.approx(exact[0], abs=1e-9)
        np.testing.assert_allclose(cell.lyapunov, exact[:4], atol=1e-6)
    assert (result.dimension == 0).all()


def flow(x, *, a=0.7, e=0.5):
    f = 1 - a * x * x
    return (1 - e) * f + e * scanner.shifted(f, -1) * (scanner.site_index() > 0)


def test_an_open_flow_has_no_spectrum_that_only_rounding_made():
    axes, space = {"a": [1.75, 1.9], "e": [0.2, 0.4]}, {"sites": 100, "boundary": "no-flux"}
    result = scan(flow, axes, "0.1*random()", space, spectrum=2)
    assert (result.lyapunov[..., 0] <= result.mle + result.mle_error + 0.01).all()
    assert result.lyapunov[..., 1].isnull().any()


def test_an_open_flow_has_the_exponent_of_its_triangular_jacobian_and_not_of_rounding():
    result = scan(flow, {"e": [0.2, 0.5]}, "0.1*random()", {"sites": 100, "boundary": "no-flux"})
    assert result.period.values.tolist() == [1, 1]
    diagonal = 2 * 0.7 * (1 - result.e) * result.final_state
    exact = np.log(abs(diagonal).max(["i", "variable"]))
    assert (abs(result.mle - exact) <= result.mle_error + 1e-9).all()
    assert (result.mle_error < 0.05).all()


def test_a_slow_pattern_is_solved_for_and_is_where_the_orbit_ends():
    axes, space = {"d": [4.0, 5.0]}, {"sites": 20}
    short = scan(activator, axes, NEAR_ONE, space, transient=2500, steps=2500)
    long = scan(activator, axes, NEAR_ONE, space, transient=200_000)
    own = scanner.orbit(
        activator, parameters={"d": 4.0}, start=NEAR_ONE, space=space, transient=2500, steps=2500
    )
    assert labels(short) == ["periodic"] * 2
    assert abs(own.trajectory[-1] - own.final_state).max() > 1e-7
    np.testing.assert_allclose(short.final_state, long.final_state, atol=1e-8)
    np.testing.assert_allclose(short.mle, long.mle, atol=1e-8)


def test_a_chaotic_spectrum_is_that_of_a_plain_qr_loop_and_decides_the_dimension_only_if_it_is_whole():
    options = {"parameters": {"a": 1.9, "e": 0.3}, "start": {"x": spread(6)}, "space": SIX, "steps": 4000}
    whole, leading = (scanner.orbit(quadratic, spectrum=each, **options) for each in (True, 2))
    frame, sums = np.eye(6), np.zeros(6)
    for x in whole.trajectory.values[-4001:-1, :, 0]:
        frame, triangle = np.linalg.qr(quadratic_jacobian(x, 1.9, 0.3) @ frame)
        sums += np.log(abs(np.diag(triangle)))
    assert labels(whole) == ["chaotic"]
    np.testing.assert_allclose(whole.lyapunov, sums / 4000, atol=0.012)
    np.testing.assert_allclose(leading.lyapunov, whole.lyapunov[:2], atol=1e-3)
    totals = np.cumsum(whole.lyapunov.values)
    count = (totals > 0).sum()
    assert 2 < count < 6
    assert np.isnan(leading.dimension)
    assert whole.dimension == pytest.approx(count - totals[count - 1] / whole.lyapunov.values[count])


def test_exponents_that_lie_far_apart_add_up_to_the_growth_of_volumes():
    """At e = 0.499 the coupling all but wipes out one mode, so the frame has to be renewed more often."""
    options = {"start": {"x": spread(6)}, "space": SIX, "transient": 100, "steps": 320, "spectrum": True}
    result = scanner.orbit(quadratic, parameters={"a": 1.95, "e": 0.499}, **options)
    jacobians = [quadratic_jacobian(x, 1.95, 0.499) for x in result.trajectory.values[100:-1, :, 0]]
    assert result.lyapunov[0] - result.lyapunov[-1] > 5
    assert result.lyapunov.sum() == pytest.approx(np.linalg.slogdet(jacobians)[1].mean(), abs=0.15)


def test_a_pattern_that_is_still_forming_is_undecided_until_patience_sees_it_formed():
    assert labels(scan(activator, {"d": [3.48, 3.55, 3.625]}, NEAR_ONE, SIX)) == ["unsettled"] * 2 + [
        "growing"
    ]
    # From so faint a start the tangent grows steadily, as in chaos.
    faint = scan(activator, {"d": [3.625, 4.0, 4.2, 4.5]}, {"u": "1 + 1e-12*random()", "v": 1}, SIX)
    assert labels(faint) == ["unsettled"] * 4
    assert (faint.mle > 2 * faint.mle_error).all()
    assert scan(activator, {"d": [3.625]}, NEAR_ONE, SIX, patience=16).period.item() == 1


def test_a_front_that_invades_an_empty_lattice_is_not_chaos():
    start, space = {"x": "where(i == 0, 1, 0)", "y": 0}, {"sites": 300, "boundary": "no-flux"}
    result = scan(host, {"r": [0.1]}, start, space, parameters={"c": 0.1}, transient=200, steps=800)
    assert labels(result) == ["unsettled"]
    assert result.mle.item() == pytest.approx(0.1, abs=0.005)


def test_a_slow_spiral_is_no_curve():
    start = {
        name: 1 + 0.01 * x
        for name, x in zip("uv", np.random.default_rng(1).uniform(-1, 1, (2, 6)), strict=True)
    }
    axes = {"d": [1 + 7 * 17 / 23, 1 + 7 * 19 / 23]}
    assert set(labels(scan(activator, axes, start, SIX, parameters={"k": 0.018}))) <= {"unsettled", "growing"}


def test_an_oscillation_that_dies_away_on_a_pattern_is_no_curve():
    def fast(u, v, *, k=0.2, d=6.0):
        u, v = u + 0.02 * laplacian(u), v + 0.03 * d * laplacian(v)
        return u + 0.2 * (u * u / v - u), v + k * (u * u - v)

    axes = {"k": (0.205, 0.225, 8), "d": (4, 6, 8)}
    short, long = (scan(fast, axes, NEAR_ONE, FORTY, transient=each) for each in (3000, 40_000))
    settles = (long.regime == Regime.PERIODIC).values
    assert set(np.array(labels(short))[settles.ravel()]) >= {"periodic", "unsettled"}
    assert not (short.regime.values[settles] == Regime.QUASIPERIODIC).any()
    assert (long.period == short.period).values[short.regime == Regime.PERIODIC].all()


def test_walls_that_only_glide_leave_a_pattern_periodic():
    start, space, a = {"x": "0.4*(1 + 0.5*sin(i^2))"}, {"sites": 256}, 1.274
    result = scan(quadratic, {"e": (0.3, 0.5, 8)}, start, space, parameters={"a": a})
    gliding = result.isel(e=(result.regime == Regime.PERIODIC) & (result.mle_error > 0) & (result.mle == 0))
    cell = gliding.isel(e=0)
    states = quadratic_orbit(cell.final_state.values[:, 0], a, cell.e.item(), 4000)
    assert 1e-11 < abs(states[-1] - states[0]).max() < 1e-4
    assert cell.mle_error < 1e-6


def test_a_uniform_start_is_pinned_just_where_the_uniform_state_is_unstable():
    result = scan(activator, {"d": [3.46, 3.48, 5]}, {"u": 1.1, "v": 1}, SIX)
    assert labels(result) == ["periodic", "pinned", "pinned"]
    assert (result.mle[1:] > 0).all()
    # The exponent across synchronous chaos is that along it, 0.55, plus the largest ln |1 − e (1 − cos k)|.
    result = scan(quadratic, {"e": [0.2, 0.7]}, {"x": 0.3}, {"sites": 4}, parameters={"a": 1.8})
    assert labels(result) == ["pinned", "chaotic"]


def test_a_mirror_symmetric_start_is_pinned_where_chaos_would_break_the_symmetry():
    start = {"x": [0.1, 0.3, 0.7, 0.2, 0.7, 0.3]}
    assert labels(scan(quadratic, {"a": [1.1, 1.95]}, start, SIX)) == ["periodic", "pinned"]


def test_species_that_are_lost_absent_or_flushed_to_zero_are_told_apart():
    start = {"x": "0.5 + 0.1*random()", "y": 0.1}
    lost = scan(host, {"r": [-0.1, 1.5, 3.2]}, start, SIX, parameters={"c": 0.3, "d": 0.005}, spectrum=12)
    assert labels(lost) == ["extinct", "periodic", "chaotic"]
    assert lost.lost.values.tolist() == [[1, 1], [0, 1], [0, 1]]
    assert lost.mle[1] == pytest.approx(np.log(0.5))
    assert 1 < lost.dimension[2] <= 6
    assert labels(scan(host, {"c": [0.3, 3]}, start | {"y": 0}, SIX)) == ["periodic", "pinned"]
    # The parasitoid dips to 1e-411 and returns. The host alone dips to 1e-470.
    assert labels(scan(host, {"c": [40]}, {"x": 0.5, "y": 0.1}, SIX, parameters={"r": 3})) == ["underflow"]
    assert labels(scan(host, {"r": [8]}, {"x": 0.5, "y": 0}, SIX)) == ["underflow"]
    assert labels(scan(host, {"d": [2.0]}, start, SIX)) == ["infeasible"]


def test_an_infection_that_sticks_at_the_smallest_numbers_is_lost():
    @scanner.model(nonnegative=True)
    def epidemic(s, z, r, *, b=0.2):
        new = s * (1 - jnp.exp(-b * z))
        local = s - new + 0.05 * r, z + new - 0.5 * z, r + 0.5 * z - 0.05 * r
        return tuple(each + 0.1 * laplacian(x) for each, x in zip(local, (s, z, r), strict=True))

    start = {"s": 1, "z": "0.01*(i == 0)", "r": 0}
    result = scan(epidemic, {"b": [0.0, 0.2, 0.8]}, start, {"sites": 30})
    assert labels(result) == ["periodic"] * 3
    assert result.lost.values.tolist() == [[0, 1, 1], [0, 1, 1], [0, 0, 0]]


def test_a_population_that_the_map_itself_sets_to_zero_is_extinct():
    @scanner.model(nonnegative="x")
    def harvested(x, *, h=0.3):
        return jnp.maximum(neighbours(x * jnp.exp(2.8 * (1 - x))) - h, 0)

    @scanner.model(nonnegative="x")
    def crowded(x, *, r=4.0):
        return neighbours(r * x * (1 - x))

    assert labels(scan(harvested, {"h": [0.3]}, {"x": 0.5}, SIX)) == ["extinct"]
    assert labels(scan(crowded, {"r": [4.0, 3.0]}, {"x": 0.5}, SIX)) == ["extinct", "creeping"]


def test_diffusion_ends_at_rest_with_a_zero_exponent_and_keeps_its_sum():
    start = spread(100, 1)
    result = scan(
        scanner.model(lambda x, *, d: x + d * laplacian(x)), {"d": [0.1, 0.5]}, {"x": start}, {"sites": 100}
    )
    assert result.period.values.tolist() == [1, 2]
    assert (result.mle == 0).all()
    np.testing.assert_allclose(result.final_state[0], start.mean(), atol=1e-8)


def test_phases_lock_rotate_together_or_fill_a_torus_of_many_frequencies():
    @scanner.model(wrap={"x": 2 * np.pi})
    def phases(x, *, w=0.3, k=0.5, s=0.0):
        pull = jnp.cos(x) * neighbours(jnp.sin(x)) - jnp.sin(x) * neighbours(jnp.cos(x))
        return x + w + s * jnp.sin(scanner.site_index() ** 2) + k * pull

    start = {"x": "3*random()"}
    locked = scan(phases, {"w": [0, 2 * np.pi / 3, 0.3]}, start, FORTY)
    assert labels(locked) == ["periodic", "periodic", "quasiperiodic"]
    assert locked.period.values.tolist() == [1, 3, 0]
    assert abs(locked.mle).max() < 1e-5
    assert labels(scan(phases, {"k": [0.0]}, start, FORTY, parameters={"s": 0.1})) == ["quasiperiodic"]


def test_a_travelling_wave_is_quasiperiodic_or_has_the_period_of_its_lap():
    def carried(x, *, c=0.3):
        f = x + 0.2 * (x - x**3) + 0.3 * laplacian(x)
        return f + c * (scanner.shifted(f, -1) - f)

    result = scan(carried, {"c": [0.3, 1]}, {"x": "sin(2*pi*i/40 + 0.05)"}, FORTY)
    assert labels(result) == ["quasiperiodic", "periodic"]
    assert result.period[1] == 40


def test_a_drifting_variable_leaves_the_verdict_to_the_others():
    @scanner.model(unbounded="q")
    def memristive(x, q, *, r=3.2):
        f = r * x * (1 - x) + 0.1 * x * jnp.tanh(q)
        return f + 0.05 * laplacian(f), q + x

    result = scan(memristive, {"r": [3.2, 3.8]}, {"x": "0.5 + 0.01*random()", "q": 0.5}, SIX)
    assert labels(result) == ["periodic", "chaotic"]
    assert result.period[0] == 2
    assert abs(result.final_state.values[0, :, :1] - [0.849341, 0.494409]).min(axis=1).max() < 1e-6


def test_float32_gives_the_verdicts_of_float64():
    axes = {"a": [0.6, 0.749, 1.1, 1.3, 1.9, 2.2], "e": [0.1]}
    single, double = (
        scan(quadratic, axes, {"x": spread(40)}, FORTY, precision=p) for p in ("float32", "float64")
    )
    assert single.final_state.dtype == np.float32
    assert labels(single) == labels(double)
    np.testing.assert_array_equal(single.period, double.period)
    np.testing.assert_allclose(single.mle[:4], double.mle[:4], atol=1e-4)
