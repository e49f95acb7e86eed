"""What the guide and the scan files say of their lattices, against closed forms and plain loops."""

import json

import numpy as np
import pytest

import scanner
from manual import ROOT, blocks
from scanner.output.plot.kinds import shown_orbit
from scanner.scanfile import read_scan

EXAMPLES = ROOT / "scans" / "classics"


def largest_modulus(c, d1, eigenvalues, tau=0.15, a=0.6549, k1=0.1775, k2=0.25, d2=1.5):
    """Of the Holling-Tanner map's multipliers at its coexistence point, over modes of the Laplacian."""
    x = np.roots([1, a + k1 - 1, a * k2 - k1]).max()
    rates = np.array([[x * (1 - 2 * x - k1) / (x + k1), -a * x / (x + k1)], [c, -c]])
    return np.abs(
        1 + tau * np.linalg.eigvals(rates + np.multiply.outer(eigenvalues, np.diag([d1, d2])))
    ).max()


def test_turing_patterns_form_beyond_the_curve_where_the_local_map_is_stable():
    plane = scanner.run(EXAMPLES / "turing_plane.toml", at={"c": (0.25, 0.55, 3), "d1": (0.07, 0.31, 3)})
    modes = -4 * np.sin(np.pi * np.arange(20) / 40) ** 2
    unstable = [[largest_modulus(c, d1, modes) > 1 for d1 in plane.d1.values] for c in plane.c.values]
    assert all(largest_modulus(c, 0, [0]) < 1 for c in plane.c.values)
    assert (plane.period == 1).all()
    assert (plane.contrast > 0.01).values.tolist() == (plane.contrast > 1e-8).values.tolist() == unstable
    assert np.sum(unstable) == 4
    curves = [each for each in json.loads(plane.attrs["bifurcations"])["curves"] if each["kind"] == "turing"]
    edge = [place for each in curves for place in zip(*each["parameters"].values(), strict=True)]
    assert len(edge) > 5
    assert [largest_modulus(c, d1, modes) for c, d1 in edge] == pytest.approx([1] * len(edge), abs=1e-8)


def test_the_sheet_s_last_value_alone_is_beyond_the_turing_curve():
    (axis,), modes = read_scan(EXAMPLES / "turing_patterns.toml").axes, np.linspace(-8, 0, 400)
    assert [largest_modulus(0.3, d1, modes) > 1 for d1 in axis.values] == [True, True, True, False]


def test_the_patches_are_in_step_where_the_transverse_exponent_is_negative():
    links = np.loadtxt(EXAMPLES / "patches.csv", delimiter=",", skiprows=1)
    weights = np.zeros((12, 12))
    weights[tuple(links[:, :2].T.astype(int))] = links[:, 2]
    weights += weights.T
    eigenvalues = np.linalg.eigvalsh(np.diag(weights.sum(axis=0)) - weights)[1:]
    x, logs = 0.3, []
    for _ in range(20_000):
        logs.append(np.log(abs(1 - 3 * x)) + 3 * (1 - x))
        x *= np.exp(3 * (1 - x))
    contraction = np.exp(-np.mean(logs))
    edges = (1 - contraction) / eigenvalues[0], (1 + contraction) / eigenvalues[-1]
    assert edges == pytest.approx((0.216, 0.277), abs=0.003)

    line = scanner.run(EXAMPLES / "patch_synchrony.toml", at={"d": (0.17, 0.29, 5)})
    expected = np.mean(logs) + np.log(np.abs(1 - np.outer(line.d, eigenvalues))).max(axis=1)
    assert line.transverse.values == pytest.approx(expected, abs=0.02)
    assert (line.spread < 1e-9).values.tolist() == [False, False, True, True, False] == list(expected < 0)


@pytest.fixture(scope="module")
def ring():
    return scanner.run(EXAMPLES / "chimera.toml")


def test_the_chimera_has_two_coherent_and_two_incoherent_stretches(ring):
    in_step, wave, chimera, scattered = ring.final_state.values[..., 0]
    jumps = lambda x: np.flatnonzero(np.abs(x - np.roll(x, 1)) > 0.1)  # noqa: E731
    assert np.ptp(in_step) < 1e-9 < 0.3 < np.ptp(wave)
    assert len(jumps(wave)) <= 2 < 30 < len(jumps(chimera)) < len(jumps(scattered))
    stretches = np.diff(jumps(chimera), append=jumps(chimera)[0] + 300)
    assert np.count_nonzero(stretches > 50) == np.count_nonzero(stretches > 20) == 2


def test_a_cell_without_samples_is_followed_again_for_its_space_time_diagram(ring):
    cell = ring.drop_dims("sample").sel(sigma=0.25, i=slice(10, 20))
    states = shown_orbit(cell, ["spacetime"]).trajectory
    assert states.shape == (10_001, 11, 1)
    assert np.abs(states[-8:] - cell.final_state).max(["i", "variable"]).min() < 1e-6


def test_the_examples_of_the_guide(capsys, tmp_path):
    (tmp_path / "ricker.toml").write_text(*blocks("docs/lattices.md", "toml"))
    assert read_scan(tmp_path / "ricker.toml").state_size == 100
    exec(*blocks("docs/lattices.md", "python"), {})
    assert capsys.readouterr().out == "[1, 2]\n(2, 20, 1)\n"
