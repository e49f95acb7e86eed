"""The theory of lattices, against closed forms and the Jacobian of every site typed out."""

import json

import numpy as np
import pytest

import scanner
from dense_lattices import Dense, coupled, nodes
from scanner.analysis.api import stored_analysis
from scanner.analysis.lattice.family import LatticeFamily
from scanner.analysis.local.family import numerics
from scanner.description.validation import describe
from scanner.errors import InputError

RING = """
[definitions]
U = "u + 0.006*laplacian(u)"
V = "v + 0.02*d*laplacian(v)"
[map]
u = "U + 0.02*(U^2/V - U)"
v = "V + 0.04*(U^2 - V)"
[parameters]
d = 3.625
[start]
u = "1 + 0.01*random()"
v = "1 + 0.01*random()"
[space]
sites = 6
[axes]
d = { from = 1, to = 8, points = 8 }
"""
GRAPH = [[0, 1], [1, 2, 0.5], [2, 3], [3, 0, 2], [1, 3], [3, 4]]


def logistic(s, x, *, r=2.8, d=0.45):
    f = r * x * (1 - x)
    return (f + d * s.laplacian(f),)


def drifting(s, x, *, r=1.5, d=0.4, n=0):
    return ((r + 0.2 * s.xp.cos(np.pi * n)) * x * (1 - x) + d * (s.shifted(x, -1) - s.shifted(x, 1)),)


def swift_hohenberg(s, x, *, r=0.1, d=1.0):
    g = x + d * s.laplacian(x)
    return (x + 0.1 * (r * x - g - d * s.laplacian(g) - x**3),)


def ring_matrices(d, eigenvalues):
    """The Jacobian of `RING` at (1, 1) on each mode."""
    spread = 1 + np.multiply.outer(eigenvalues, [0.006, 0.02 * d])
    return np.array([[1.02, -0.02], [0.08, 0.96]]) * spread[..., None, :]


def turing_values(eigenvalues):
    """The d at which each mode of `RING` has a multiplier of 1. det(A − 1) is linear in it."""
    at_zero, at_one = (np.linalg.det(ring_matrices(d, eigenvalues) - np.eye(2)) for d in (0, 1))
    return at_zero / (at_zero - at_one)


@pytest.fixture
def analyze(cli, tmp_path):
    def run(text, *options):
        (tmp_path / "ring.toml").write_text(text)
        status, out, err = cli("analyze", tmp_path / "ring.toml", *options)
        assert status == 0, err
        return json.loads(out) if "--json" in options else out

    return run


def test_the_ring_of_six_has_two_turing_points_and_nothing_else(analyze):
    found = analyze(RING, "--json")
    listed = [(p["kind"], p["multiplicity"], p["stable"]) for p in found["points"]]
    assert listed == [("turing", 2, True), ("turing", 2, False)]
    assert [p["parameters"]["d"] for p in found["points"]] == pytest.approx(
        [3.470285346, 7.977280434], abs=1e-9
    )
    assert [p["eigenvalue"] for p in found["points"]] == pytest.approx([-1, -3])
    [branch] = found["branches"]
    assert {node["type"] == "sink" for node in nodes(branch) if node["parameters"]["d"] > 3.4702} == {False}
    assert "turing   1        3.4702853465   1   1   -1           2" in analyze(RING)


def test_one_cell_has_its_dispersion_relation(analyze):
    [point] = analyze(RING, "--at", "d=4", "--json")["fixed_points"]
    relation, eigenvalues = point["dispersion"], [0, -1, -3, -4]
    assert (point["type"], relation["multiplicity"]) == ("saddle", [1, 2, 2, 1])
    assert relation["eigenvalue"] == pytest.approx(eigenvalues)
    moduli = np.abs(np.linalg.eigvals(ring_matrices(4, np.array(eigenvalues)))).max(axis=1)
    assert relation["modulus"] == pytest.approx(moduli, abs=1e-12)
    assert point["mode"]["wavenumber"] == pytest.approx([np.pi / 3])
    assert f"-1           2              {moduli[1]:.10g}" in analyze(RING, "--at", "d=4")


@pytest.mark.parametrize(
    ("shape", "said"), [([512, 512], "33,024 distinct modes"), ([200], "leaves out 48,")]
)
def test_of_many_crossings_only_the_first_is_listed_and_a_note_says_so(analyze, shape, said):
    found = analyze(RING.replace("sites = 6", f"sites = {shape}"), "--json")
    each = [2 * np.cos(2 * np.pi * np.arange(size) / size) - 2 for size in shape]
    eigenvalues = np.add.outer(*each) if len(each) == 2 else each[0]
    with np.errstate(divide="ignore"):
        values = turing_values(eigenvalues.ravel())
    first = values[values > 0].min()
    [point] = found["points"]
    assert point["parameters"]["d"] == pytest.approx(first, abs=1e-10)
    assert point["multiplicity"] == (np.abs(values - first) < 1e-12).sum()
    assert len(shape) == 2 or ((values > 1) & (values < 8)).sum() == 2 * 49
    assert said in " ".join(found["notes"])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (("[parameters]", '[parameters]\nk = "random()"'), "drawn at random"),
        (("[map]", 'k = "sin(i)"\n[map]'), "index"),
    ],
)
def test_a_map_with_no_uniform_state_says_so(analyze, change, reason):
    out = analyze(RING.replace(*change).replace("0.04*", "0.04*k*"))
    assert "no uniform state" in out
    assert reason in out
    assert "none found" not in out


@pytest.mark.parametrize(
    ("local", "space", "options", "kinds"),
    [
        (logistic, {"edges": [*GRAPH, [5, 6]]}, {}, {"flip", "turing", "turing_flip"}),
        (drifting, {"sites": 5}, {"time": "n", "period": 2}, {"turing_NS"}),
    ],
)
def test_every_crossing_of_the_whole_jacobian_is_listed_once(local, space, options, kinds):
    dense, time = Dense(**space), options.get("time")
    found = scanner.bifurcations(
        coupled(local, **options), {"r": (1.2, 3.5)}, start=0.3, space=space, doublings=1
    )
    assert {point["kind"] for point in found["points"]} >= kinds
    for point in found["points"]:
        moduli = np.abs(dense.multipliers(local, point, time))
        assert point["stable"] == (moduli.max() < 1 + 1e-7)
        assert "turing" not in point["kind"] or (np.abs(moduli - 1) < 1e-9).sum() == point["multiplicity"]
    for branch in found["branches"]:
        last = None
        for node in nodes(branch):
            outside = np.abs(dense.multipliers(local, node, time)) > 1
            count = None if node["type"] == "nonhyperbolic" else outside.sum()
            if count is not None:
                assert node["type"] == ("source" if outside.all() else "saddle" if count else "sink")
                assert last in (None, count)
            last = count


def test_the_edge_of_the_stable_region_follows_each_mode_in_turn_and_changes_its_kind():
    axes, region = {"r": (-0.3, 0.3), "d": (0.6, 1.5)}, {"x": (-0.01, 0.01)}
    found = scanner.bifurcations(
        coupled(swift_hohenberg), axes, start=0.005, space={"sites": 20}, region=region
    )
    turing, flip = found["curves"]
    assert (turing["kind"], flip["kind"]) == ("turing", "turing_flip")
    eigenvalues = 2 * np.cos(2 * np.pi * np.arange(1, 11) / 20) - 2
    for curve, extreme, multiplier in (turing, np.max, 1), (flip, np.min, -1):
        r, d = map(np.array, curve["parameters"].values())
        assert sorted(curve["ends"]) == ["axis", "corner"]
        on_modes = 1 + 0.1 * (r - (1 + np.outer(eigenvalues, d)) ** 2)
        assert extreme(on_modes, axis=0) == pytest.approx(multiplier, abs=1e-10)
        assert 1 + 0.1 * (r - (1 + d * curve["eigenvalue"]) ** 2) == pytest.approx(multiplier, abs=1e-10)
    r, d = map(np.array, turing["parameters"].values())
    assert len(set(turing["eigenvalue"])) == 2
    between = (1 + np.outer(eigenvalues, (d[1:] + d[:-1]) / 2)) ** 2
    assert (r[1:] + r[:-1]) / 2 == pytest.approx(between.min(axis=0), abs=5e-4)
    assert d.max() == pytest.approx(max(flip["parameters"]["d"]), abs=1e-4)
    assert (d.min(), min(flip["parameters"]["r"])) == pytest.approx((0.6, -0.3), abs=1e-9)


def test_an_island_of_instability_has_one_closed_edge():
    def island(s, x, *, a=0.0, b=0.0):
        return (x / 2 + (0.5 - a**2 - b**2) * s.laplacian(x),)

    axes = {"a": (-0.5, 0.5), "b": (-0.5, 0.5)}
    [curve] = scanner.bifurcations(coupled(island), axes, start=0.1, space={"sites": 6})["curves"]
    assert (curve["kind"], curve["ends"]) == ("turing_flip", ["closed"] * 2)
    places = np.array(curve["parameters"]["a"]) + 1j * np.array(curve["parameters"]["b"])
    assert np.abs(places) == pytest.approx(0.125**0.5)
    assert np.ptp(np.unwrap(np.angle(places))) == pytest.approx(2 * np.pi)


def test_multipliers_that_stay_on_the_unit_circle_are_critical_only_where_they_leave_it():
    def springs(s, x, p, *, k=1.0):
        p = p - k * x + 0.2 * s.laplacian(x)
        return x + p, p

    found = scanner.bifurcations(coupled(springs), {"k": (1, 3.9)}, start=(0.1, 0), space={"sites": 6})
    assert [point["kind"] for point in found["points"]] == ["turing_flip"] * 3
    assert [point["parameters"]["k"] for point in found["points"]] == pytest.approx([3.2, 3.4, 3.8], abs=1e-9)
    assert [point["stable"] for point in found["points"]] == [True, False, False]


def test_each_side_of_a_border_collision_has_its_own_modes():
    def bent(s, x, *, a=0.1):
        return (a + s.xp.where(x < 0, 0.5, -0.8) * x + 0.1 * s.laplacian(x),)

    [point] = scanner.bifurcations(coupled(bent), {"a": (-1, 1)}, start=0.1, space={"sites": 6})["points"]
    assert ([side["type"] for side in point["sides"]], point["stable"]) == (["sink", "saddle"], True)


def test_a_table_only_counts_a_crowd_of_turing_points_of_an_unstable_state(analyze):
    text = RING.replace("sites = 6", "sites = 100")
    crossings = turing_values(2 * np.cos(2 * np.pi * np.arange(1, 51) / 100) - 2)
    count = ((crossings > 1) & (crossings < 8)).sum()
    assert len(analyze(text, "--json")["points"]) == count
    out = analyze(text)
    assert (f"less {count - 1} Turing points" in out, out.count("\nturing ")) == (True, 1)


def test_with_three_variables_the_types_are_those_of_the_whole_jacobian():
    def rotating(s, x, y, z, *, a=0.5, d=0.1):
        return a * y + d * s.laplacian(x), a * z + d * s.laplacian(y) / 2, a * x - d * s.laplacian(x)

    axes, t = {"a": (0, 2.5, 2), "d": (-0.4, 0.4, 2)}, np.random.default_rng(0).random((200, 2))
    with numerics():
        family = LatticeFamily(describe(coupled(rotating), axes, start=(1, 1, 1), space={"sites": 5}))
        found = family.types(np.zeros((len(t), 3)), t)
    jacobians = [Dense(5).jacobian(rotating, [0] * 3, {"a": a, "d": d}) for a, d in family.parameters(t)]
    outside = np.abs(np.linalg.eigvals(jacobians)) > 1
    assert found.tolist() == np.select([~outside.any(axis=1), outside.all(axis=1)], [0, 1], 2).tolist()
    assert set(found) == {0, 1, 2}


def test_tangencies_are_refused_over_a_space():
    with pytest.raises(InputError, match="tangencies is not for a map with a"):
        scanner.bifurcations(coupled(logistic), {"r": (2, 3)}, start=0.3, space={"sites": 5}, tangencies=True)


def test_a_scan_whose_couplings_share_no_modes_warns_that_it_stores_no_bifurcations():
    space, asked = {"sites": 40, "boundary": "no-flux"}, {"bifurcations": True}
    scan = describe(coupled(drifting), {"r": [2, 3]}, start=0.3, space=space, analysis=asked)
    with pytest.warns(UserWarning, match="No bifurcations are stored.*cannot be analysed mode by mode"):
        assert stored_analysis(scan, None)["points"] == []
