"""The real PTX, run on the simulated GPU, gives the CPU's bytes. The host keeps the card's work compact."""

import re

import jax.numpy as jnp
import numpy as np
import pytest

import scanner
from on_cells import on_cells
from scanner_kernels.backends import nvidia, ptx, translation
from simulated_gpu import Card, DeviceFault, InstantPtx, installed

pytestmark = pytest.mark.filterwarnings("error:In place of")

BRIEF = {"transient": 600, "steps": 400}
HENON = {"a": (0, 1.6, 20), "b": (-0.3, 0.3, 10)}
DYING = {"gamma": (-0.5, 7, 16), "beta": (1.05, 4, 12)}
"""Of `herd_defense`: the predator dies out in some cells and both species in others, or they underflow."""


@scanner.model(start=(250, 5, 100), nonnegative=True)
def beetles(L, P, A, *, b=7.0, c=0.5):
    return b * A * jnp.exp(-0.01209 * L - 0.01155 * A), 0.7945 * L, P * jnp.exp(-c * A) + 0.04 * A


SEASONS = """
[map]
x = "x*exp(r*(1 + 0.2*cos(2*pi*n/4))*(1 - x) + s*xi)"
[time]
name = "n"
[noise]
normal = ["xi"]
[start]
x = "0.1*r"
[axes]
r = { from = 1, to = 3, points = 12 }
s = { from = 0, to = 0.1, points = 3 }
[orbit]
transient = 200
steps = 200
"""


def differing(found, expected):
    assert set(found) == set(expected)
    return [name for name in expected if found[name].values.tobytes() != expected[name].values.tobytes()]


def on_both(model, axes, card=None, **options):
    """The result on the simulated GPU, and on the CPU."""
    with installed(card or Card()):
        return [scanner.scan(model, axes, device=device, **BRIEF | options) for device in ("gpu", "cpu")]


@pytest.fixture
def kernels(monkeypatch):
    """Send even the smallest call to the GPU, and list the kernels that it gets."""
    names, ptx_of = set(), nvidia.ptx_of
    monkeypatch.setattr("scanner.engine.tiles.FEWEST_JOBS", 1)
    monkeypatch.setattr(nvidia, "ptx_of", lambda kernel: names.add(kernel.name) or ptx_of(kernel))
    return names


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_species_that_die_out_have_the_cpus_bytes_in_every_kind_of_kernel(precision, kernels):
    found, expected = on_both(
        "herd_defense",
        DYING,
        precision=precision,
        spectrum=True,
        rotation=True,
        samples=40,
        patience=4,
        attractors={"starts": [(0.1, 0.9), (0.8, 0.05)]},
    )
    assert differing(found, expected) == []
    assert {0, 1, 2} <= set(expected.lost.sum("variable").values.flat)
    assert expected.underflow.any()
    classifiers = {f"classifier with {frame}" for frame in ("SingleTangent", "PlanarFrame")}
    assert {*classifiers, "monodromy", "rotation", "samples", "probes", "distance", "transverse"} <= kernels


def test_extinction_at_a_singular_origin_has_the_cpus_bytes(kernels):
    axes = {"epsilon": (0.1, 0.6, 40)}
    found, expected = on_both("slow_fast_ratio", axes, transient=9000, samples=0)
    assert differing(found, expected) == []
    assert "extinction" in kernels


def test_the_spectrum_of_three_variables_has_the_cpus_bytes(kernels):
    assert differing(*on_both(beetles, {"b": (0.1, 20, 8), "c": (0, 1, 6)}, spectrum=True)) == []
    assert {"monodromy", "QR method with 3 tangents"} <= kernels


def test_a_sweep_on_a_circle_has_the_cpus_bytes(kernels):
    axes = {"omega": (0, 1, 5), "K": (0.2, 4, 6)}
    assert differing(*on_both("circle", axes, sweep="K", rotation=True, precision="float32")) == []
    assert kernels


def test_noise_and_seasons_have_the_cpus_bytes(tmp_path):
    (tmp_path / "seasons.toml").write_text(SEASONS)
    with installed(card := Card()):
        assert differing(*(scanner.run(tmp_path / "seasons.toml", device=d) for d in ("gpu", "cpu"))) == []
    assert card.counts["launches"]


@pytest.mark.parametrize("called", [False, True])
def test_subnormal_operands_and_results_are_zero_as_on_the_cpu(called, monkeypatch):
    def arithmetic(a, b):
        return (
            a * b,
            a - b,
            a + 0.5 * b,
            a / b,
            0.5 * a,
            1 - a,
            jnp.exp(-708 - b),
            jnp.expm1(a) * b,
            jnp.tanh(a * b),
        )

    if called:
        monkeypatch.setattr(translation, "MOST_IN_PLACE", -1)
    rng = np.random.default_rng(0)
    a, b = rng.uniform(-2, 2, (2, 4000)) * 2.0 ** rng.choice(
        [-1060, -1022, -1021, -515, -510, 0, 3], (2, 4000)
    )
    with installed(card := Card()):
        found = on_cells(arithmetic, a, b, program=lambda kernel: nvidia.NvidiaProgram(kernel, card))
    np.testing.assert_array_equal(np.array(found).view(int), np.array(on_cells(arithmetic, a, b)).view(int))
    assert (
        (abs(a * b) < 2.0**-1022) & (a * b != 0) & (abs(np.array([a, b])) > 2.0**-1022).all(0)
    ).sum() > 100


FAULTS = {
    "a last bit": lambda text: re.sub(r"0d3FE62E42FEFA39EF", "0d3FE62E42FEFA39EE", text),
    "subnormals kept": lambda text: text.replace(str(0x7FF << 52), "-1"),
    "a sign": lambda text: text.replace("sub.rn.f64", "add.rn.f64", 40),
    "a wild store": lambda text: re.sub(r"(st\.b8\s+\[%rd\d+)\]", r"\1+99999999999]", text),
    "an unknown instruction": lambda text: text.replace("div.rn", "div.approx"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_fails_the_check_and_the_cpu_takes_over(fault):
    with pytest.warns(UserWarning, match="takes compiled vector code on the CPU, because the GPU's kernel"):
        assert differing(*on_both("herd_defense", DYING, Card(FAULTS[fault]), transient=3000)) == []


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: re.sub(r"(ld\.b64\s+%rd\d+, \[%rd\d+)\]", r"\1+4]", text), "misaligned"),
        (lambda text: re.sub(r"cvta\.local\.u64", "mov.u64", text), "out of bounds"),
        (lambda text: text.replace("cells_param_4]", "cells_param_3]"), "out of bounds"),
    ],
)
def test_the_simulator_refuses_bad_accesses(edit, message):
    with installed(card := Card(edit)), pytest.raises(DeviceFault, match=message):
        on_cells(lambda x: 2 * x, np.ones(3), program=lambda kernel: nvidia.NvidiaProgram(kernel, card))


def test_a_slow_card_takes_few_jobs_at_a_time_and_gives_the_same_bytes(monkeypatch):
    usual, slow = Card(), Card()
    monkeypatch.setattr(nvidia, "LAUNCH_SECONDS", 1e9)
    on_both("henon", HENON, usual)
    monkeypatch.setattr(nvidia, "LAUNCH_SECONDS", 0)
    monkeypatch.setattr(nvidia, "FEWEST_JOBS", ptx.BLOCK // 4)
    assert differing(*on_both("henon", HENON, slow)) == []
    assert slow.counts["launches"] > usual.counts["launches"]


def test_gathering_unfinished_cells_keeps_the_lanes_busy(monkeypatch):
    def idle_share():
        axes = {"a": (0, 2, 96), "b": (-0.5, 0.5, 96)}
        with installed(card := Card()):
            scanner.scan("henon", axes, device="gpu", patience=16)
        return card.idle_share

    monkeypatch.setattr(nvidia, "LAUNCH_SECONDS", 1e9)
    gathered = idle_share()
    monkeypatch.setattr(nvidia, "FEWEST_STEPS", 2**30)
    assert gathered <= 0.4 < idle_share()


def test_a_planar_cell_moves_at_most_64_bytes():
    axes = {"delta": (2.2, 3, 512), "r": (0.6, 1.3, 1024)}
    with installed(card := Card(), loaded=InstantPtx):
        scanner.scan("holling_tanner_beddington", axes, device="gpu")
    assert 56 < card.counts["bytes"] / 2**19 <= 64


def test_a_sweep_and_the_matching_of_a_few_attractors_stay_on_the_cpu(kernels, monkeypatch):
    monkeypatch.setattr("scanner.engine.tiles.FEWEST_JOBS", nvidia.FEWEST_JOBS)
    on_both("henon", HENON, sweep="a")
    assert not kernels
    on_both("henon", {"x": (-1, 1, 12), "y": (-1, 1, 12)}, attractors={"basins": True})
    assert len(kernels) == 1
