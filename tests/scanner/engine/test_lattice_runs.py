"""Lattices with the rest of the engine: tiles, resuming, sweeps, forcing, noise, samples and clusters."""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import scanner
from clusters import dask_or_skip
from ring_maps import activator, labels, quadratic, quadratic_orbit, spread
from scanner.description.validation import describe
from scanner.engine.lattices import LatticeEngine
from scanner.engine.launcher import Stopped
from scanner.engine.tiles import cells_in_tile, tile_size
from scanner.models.tracing import trace
from scanner_kernels.lattice import selection
from scanner_kernels.lattice.xla import XlaProgram

CPU = jax.devices("cpu")[0]
FORTY = {"start": {"x": spread(40, 0, 0.9)}, "space": {"sites": 40}}
SHORT = {"transient": 600, "steps": 400}
PLANE = {"a": [0.6, 0.749, 1.1, 1.3, 1.5, 1.9, 2.2], "e": [0.1, 0.4]}


def values_of(scan, pieces):
    engine = LatticeEngine(scan, CPU, None, trace(scan.model))
    tiles = [tile for units in pieces for tile in engine.tiles(units)]
    order = np.argsort(np.concatenate([tile.cells for tile in tiles]))
    return {name: np.concatenate([tile.values[name] for tile in tiles])[order] for name in tiles[0].values}


def test_a_cell_has_the_same_bits_alone_as_among_others():
    measures = {"m": "mean(x)", "s": "std(site_mean(x))", "f": "first(x > 0.999)"}
    scan = describe(quadratic, PLANE, orbit=SHORT | {"spectrum": 3, "samples": 2}, measures=measures, **FORTY)
    together, alone = values_of(scan, [range(14)]), values_of(scan, [range(k, k + 1) for k in range(14)])
    assert len(set(together["regime"].flat)) >= 4
    for name, values in together.items():
        assert values.tobytes() == alone[name].tobytes(), name


def test_xla_gives_the_verdicts_of_the_compiled_stepper(monkeypatch):
    scan = describe(quadratic, {"a": [0.6, 1.3, 1.9, 2.2], "e": [0.1]}, orbit=SHORT, **FORTY)
    compiled = values_of(scan, [range(4)])
    monkeypatch.setattr(selection, "_chosen", lambda system, device, *_: (XlaProgram(system, device), "XLA"))
    general = values_of(scan, [range(4)])
    for name in "regime", "period":
        np.testing.assert_array_equal(general[name], compiled[name])
    np.testing.assert_allclose(general["mle"][:2], compiled["mle"][:2], atol=1e-9)


def test_an_interrupted_scan_goes_on_to_the_same_result(tmp_path, monkeypatch):
    options, tiles, calls = SHORT | FORTY | {"threads": 1}, LatticeEngine.tiles, []

    def failing(engine, units):
        calls.append(units)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return tiles(engine, units)

    monkeypatch.setattr(LatticeEngine, "tiles", failing)
    with pytest.raises(KeyboardInterrupt):
        scanner.scan(quadratic, PLANE, output=tmp_path / "ring.h5", **options)
    resumed = scanner.scan(quadratic, PLANE, output=tmp_path / "ring.h5", **options)
    assert calls[2].start == calls[0].stop > 0
    xr.testing.assert_equal(resumed, scanner.scan(quadratic, PLANE, **options))


def test_a_cluster_gives_the_local_result():
    distributed = dask_or_skip()
    options = SHORT | FORTY | {"measures": {"m": "mean(x)"}}
    with distributed.Client(
        processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None
    ) as client:
        remote = scanner.scan(quadratic, PLANE, client=client, **options)
    xr.testing.assert_equal(remote, scanner.scan(quadratic, PLANE, **options))


def test_a_tile_stops_when_it_is_told_to():
    scan, stop = describe(quadratic, {"a": [1.9]}, orbit={"transient": 10**9}, **FORTY), threading.Event()
    stop.set()
    with pytest.raises(Stopped):
        next(LatticeEngine(scan, CPU, stop, trace(scan.model)).tiles(range(1)))


@pytest.mark.parametrize("sites", [6, 256, [100, 100], [512, 512]])
def test_tiles_keep_every_worker_busy_and_do_not_grow_with_the_grid(sites):
    small, large = (
        describe(quadratic, {"a": (1, 2, n), "e": (0, 1, n)}, start=0.1, space={"sites": sites})
        for n in (8, 4096)
    )
    assert 1 <= tile_size(small, "cpu", 2) <= 16
    assert tile_size(large, "cpu", 2) <= cells_in_tile(large, "cpu") <= max(1, 2**23 // large.state_size)


def test_samples_and_the_trajectory_are_those_of_a_plain_loop():
    result = scanner.scan(quadratic, parameters={"a": 1.1, "e": 0.1}, samples=5, **SHORT, **FORTY)
    plain = quadratic_orbit(FORTY["start"]["x"], 1.1, 0.1, 1004)
    np.testing.assert_allclose(result.trajectory[..., 0], plain[:1001], atol=1e-9)
    np.testing.assert_allclose(result.samples[..., 0], plain[1000:], atol=1e-9)
    np.testing.assert_array_equal(result.samples[0], result.final_state)
    escaped = scanner.scan(quadratic, parameters={"a": 2.2}, samples=5, **SHORT, **FORTY)
    assert escaped.samples.isnull().all()
    assert escaped.trajectory[-1].isnull().all()
    assert escaped.trajectory[0].notnull().all()


def test_a_sweep_leaves_the_uniform_state_and_carries_the_pattern_back():
    axes = {"d": [6.0, 2.0, 3.0, 5.0], "k": [0.04, 0.041]}
    result = scanner.scan(activator, axes, start={"u": 1.1, "v": 1}, space={"sites": 6}, sweep="d", samples=0)
    contrast = result.final_state.isel(variable=0).std("i")
    assert (result.period == 1).all()
    assert (contrast.sel(d=[2, 3]) < 1e-9).all()
    assert (contrast.sel(d=[5, 6]) > 0.1).all()
    np.testing.assert_allclose(contrast.sel(direction="up"), contrast.sel(direction="down"), atol=1e-8)


def test_a_forced_lattice_has_the_cycle_of_a_plain_loop():
    @scanner.model(nonnegative="x", time="n", period=3)
    def seasonal(x, *, r=1.5, n=0):
        f = x * jnp.exp(r * (1 + 0.1 * jnp.cos(2 * np.pi * n / 3) - x))
        return f + 0.1 * scanner.laplacian(f)

    options = {"start": {"x": "0.5 + 0.01*random()"}, "space": {"sites": 6}, "samples": 0, **SHORT}
    for result in (
        scanner.scan(seasonal, {"r": [1.5, 1.6]}, **options),
        scanner.scan(seasonal, {"r": [1.5, 1.6]}, sweep="r", **options),
    ):
        x, slopes = 0.5, []
        for n in range(1000):
            growth = np.exp(1.5 * (1 + 0.1 * np.cos(2 * np.pi * n / 3) - x))
            x, slopes = x * growth, [*slopes[-2:], growth * (1 - 1.5 * x)]
        assert (result.period == 3).all()
        np.testing.assert_allclose(result.final_state[0], x, atol=1e-10)
        np.testing.assert_allclose(result.mle[0], np.log(np.abs(slopes)).mean(), atol=1e-9)


def test_each_site_and_replicate_has_its_own_noise():
    @scanner.model(noise={"xi": "normal"})
    def linear(x, *, g=0.5, xi=0):
        return g * scanner.neighbours(x) + xi

    options = {
        "start": 0.0,
        "space": {"sites": 6},
        "samples": 0,
        "transient": 100,
        "measures": {"s": "std(x)"},
    }
    result = scanner.scan(linear, {"g": [0.5]}, replicates=3, seed=5, **options)
    assert labels(result) == ["entrained"] * 3
    np.testing.assert_allclose(result.mle, np.log(0.5), atol=1e-4)
    variance = np.mean(1 / (1 - (0.5 * np.cos(np.pi * np.arange(6) / 3)) ** 2))
    np.testing.assert_allclose(result.s, np.sqrt(variance), rtol=0.02)
    assert len(np.unique(result.final_state)) == 18
    third = scanner.scan(linear, {"g": [0.5]}, seed=5 + 2 * 2**32, **options)
    xr.testing.assert_equal(third, result.isel(replicate=2, drop=True))
