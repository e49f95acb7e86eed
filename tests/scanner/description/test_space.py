"""[space] in scan files and calls: what is read, and that it is what is run."""

import json
import re

import jax
import numpy as np
import pytest

import scanner
from scanner.api import result_of
from scanner.description.layout import MAX_LATTICE_VALUES, layout_of
from scanner.description.printing import in_words
from scanner.description.validation import describe
from scanner.errors import InputError
from scanner.models.tracing import trace
from scanner.scanfile import read_scan, scan_from_tables
from scanner_kernels.lattice.space import Space


def lattice(x="r*x*(1 - x) + d*laplacian(x)", start="0.3", r="3", space="sites = 5", more="", key="x"):
    return f"""\
[map]
'{key}' = '{x}'
[parameters]
r = '{r}'
d = 0.1
[start]
x = {start if start[0] == "[" else repr(start)}
[space]
{space}
{more}
"""


def start_of(scan, cell=0):
    return scan.inputs(np.array([cell]))[1][:, 0]


@scanner.model(start=(0.3, 0.2))
def coupled(x, y, *, r=3.0, d=0.1):
    return r * x * (1 - x) - x * y + d * scanner.laplacian(x), x * y


@pytest.mark.parametrize(
    ("table", "geometry", "index"),
    [
        ("sites = '10^2'", Space((100,)), ("i",)),
        ("Sites = [512, 512]\nboundary = 'No-Flux'\nseed = 3", Space((512, 512), False, seed=3), ("i", "j")),
        ("sites = 1e2\nradius = 30\nindex = 'm'", Space((100,), radius=30), ("m",)),
    ],
)
def test_a_space_is_read_and_stored(read, table, geometry, index):
    scan = read(lattice(space=table))
    assert (trace(scan.model).space, scan.space.index, list(scan.start)) == (geometry, index, ["x"])
    assert scan_from_tables(json.loads(json.dumps(scan.as_tables()))).space == scan.space


def test_typed_and_python_maps_are_the_same_system(read):
    def ring(x, *, r=3.0, d=0.1):
        return r * x * (1 - x) + d * scanner.shifted(scanner.neighbours(x), -2) * scanner.site_index()

    typed = read(lattice("r*x*(1 - x) + d*neighbours(x)[i-2]*i"))
    assert trace(typed.model) == trace(describe(ring, start=0.3, space={"sites": 5}).model)


@pytest.mark.parametrize(
    ("key", "x"),
    [
        ("x_i(n+1)", "r x_i(n) + d x_{i+1}(n-1)"),
        ("x_{n+1}(i)", "r x_n(i) + d x_{n-1}(i+1)"),
        ("x_{i}^{t+1}", "r x_i^t + d x_{i+1}^{t-1}"),
        ("x[i]", "r*x[i] + d*x[i+1](n-1)"),
        ("x(i,t)", "r*x(i,t-1) + d*x(i+1,t-2)"),
        ("x", "x_{i,n+1} = r x_{i,n} + d x_{i+1,n-1}"),
    ],
)
def test_a_left_side_may_name_the_site(read, key, x):
    model = read(lattice(x, key=key).replace("\nx = '0.3'", "\n'x_i(0)' = 0.3")).model
    assert model.understood == {"x'": "r*x + d*x_lag1[i+1]", "x_lag1'": "x"}


def test_an_orbit_with_every_kind_of_index_is_that_of_a_plain_loop(read):
    equation = "r*cos(x_{i+1,j}(n-1)) + d*f[i,j-2] + 0.1*sin(i - j)*(x*f)[i-1]"
    more = "[definitions]\nf = 'x^2'\n[orbit]\ntransient = 0\nsteps = 16"
    scan = read(
        lattice(equation, "r*i/9", "0.5 + 0.2*random()", "sites = [4, 3]\nboundary = 'no-flux'", more)
    )
    rates = start_of(read(lattice(start="r", r="0.5 + 0.2*random()", space="sites = [4, 3]"))).reshape(4, 3)
    before = x = rates * np.arange(4)[:, None] / 9
    for found in result_of(scan).trajectory.sel(variable="x").values:
        np.testing.assert_allclose(found, x, atol=1e-13)
        new = np.empty((4, 3))
        for i, j in np.ndindex(4, 3):
            up, down, left = min(i + 1, 3), max(i - 1, 0), [1, 0, 0][j]
            new[i, j] = rates[i, j] * np.cos(before[up, j]) + 0.1 * x[i, left] ** 2
            new[i, j] += 0.1 * np.sin(i - j) * x[down, j] ** 3
        before, x = x, new


def test_a_python_file_takes_a_space(read, tmp_path):
    body = "    return scanner.neighbours(scanner.models.logistic(x, r=r))"
    (tmp_path / "maps.py").write_text(f"import scanner\ndef ring(x, *, r=3.0):\n{body}")
    scan = read("model = 'maps.py:ring'\n[parameters]\nr = '3 + i'\n[start]\nx = 'r'\n[space]\nsites = 3")
    assert {"neighbours", "site_index"} <= set(trace(scan.model).operations)
    assert start_of(scan).tolist() == [3, 4, 5]


def test_rates_over_a_space_are_discretised(read):
    text = lattice(key="dx_i/dt", more="[discretize]\nmethod = 'rk4'").replace("[map]", "[ode]")
    assert trace(read(text).model).operations["laplacian"] == 4


def test_a_start_is_worked_out_for_each_site_and_cell():
    start = {"x": "r*i + j/10", "y": "laplacian(x) + x[i+1,j-1] + site_mean(x) + neighbours(x) + site_std(x)"}
    scan = describe(coupled, {"r": [1.0, 2.0]}, start=start, space={"sites": [3, 4]})
    x = np.fromfunction(lambda i, j: 2 * i + j / 10, (3, 4))
    around = sum(np.roll(x, shift, axis) for shift in (1, -1) for axis in (0, 1))
    y = around - 4 * x + np.roll(x, (-1, 1), (0, 1)) + x.mean() + around / 4 + x.std()
    np.testing.assert_allclose(start_of(scan, 1), np.stack([x, y], axis=-1).ravel())
    assert scan.start["x"] == pytest.approx(3.15)


def test_each_random_has_a_stream_of_its_own_that_other_lines_do_not_change():
    def drawn(start, parameters=None, seed=0):
        scan = describe(coupled, start=start, parameters=parameters, space={"sites": 4000, "seed": seed})
        return start_of(scan).reshape(-1, 2).T

    x, y = drawn({"x": "random()", "y": "random()"})
    second = drawn({"x": "0*random() + random()"})[0]
    tie = drawn({"x": "r"}, {"r": "random()"})[0]
    other_seed = drawn({"x": "random()"}, seed=1)[0]
    streams = np.array([x, y, second, tie, other_seed])
    assert np.abs(np.corrcoef(streams) - np.eye(5)).max() < 0.06
    assert np.abs(np.sort(streams) - np.linspace(-1, 1, 4000)).max() < 0.06
    # Other numbers would mix two scans in a result that a later release finishes.
    assert x[:2].tolist() == [0.9096193723003905, -0.3693155319185788]
    assert drawn({"y": "2*random()", "x": "random()"}, {"d": "random()"}).tolist() == [[*x], [*2 * y]]


def test_a_random_parameter_is_the_same_in_the_map_and_in_the_start(read):
    scan = read(lattice(r="random()", start="r"))
    [stream] = re.findall(r"site_random\[stream=(\d+)\]", str(trace(scan.model).traced))
    assert start_of(scan).tolist() == scan.space.geometry.draws(int(stream)).tolist()


def test_a_number_replaces_a_random_parameter_that_has_an_index(read, tmp_path):
    read(lattice("r_i*x + d*laplacian(x)", r="3 + random()"))
    assert read_scan(tmp_path / "scan.toml", {"r": 2.0, "x": 0.5}).parameters == {"r": 2.0, "d": 0.1}


def test_a_start_may_be_given_site_by_site(read):
    state = np.arange(24.0).reshape(3, 4, 2)
    for start in (state, [state[..., 0], state[..., 1]], {"x": state[..., 0].tolist(), "y": "x + 1"}):
        assert start_of(describe(coupled, start=start, space={"sites": (3, 4)})).tolist() == [*range(24)]
    scan = read(lattice(start="[1, 2, 3, 4, 5]"))
    assert (start_of(scan).tolist(), start_of(scan.at({"x": 7})).tolist()) == ([1, 2, 3, 4, 5], [7] * 5)


def test_states_gain_the_index_and_stay_within_bounds():
    sheet = layout_of(describe(coupled, space={"sites": [512, 512], "index": ["p", "q"]}))
    assert (sheet.shape_of("trajectory"), sheet.shape_of("lost")) == ((16, 512, 512, 2), (2,))
    assert (sheet.fields["final_state"].dims, sheet.inner["step"][-1]) == (("p", "q", "variable"), 10_000)
    line = layout_of(describe(coupled, {"r": (2, 3, 600)}, space={"sites": 256}))
    assert MAX_LATTICE_VALUES / 2 < np.prod(line.shape_of("samples")) <= MAX_LATTICE_VALUES


def test_the_words_give_the_space_and_the_draws(read):
    words = in_words(read(lattice(start="random()", space="edges = [[1, 2], [2, 3]]\nseed = 4")))
    assert (
        "a graph of 3 sites and 2 links, counted by i from 0, where the links as given count from 1" in words
    )
    assert "drawn once for each site with seed 4" in words


def test_a_period_of_the_forcing_is_checked(read):
    forced = lattice("x + d*laplacian((i == 3)*x*cos(pi*n))", more="[time]\nname = 'n'\nperiod = 2")
    assert read(forced).model.period == 2
    with pytest.raises(InputError, match="do not repeat with a period of 3"):
        read(forced.replace("period = 2", "period = 3"))


def test_a_start_that_is_undefined_at_a_site_is_warned_of():
    with pytest.warns(UserWarning, match=r"\[start\] y is not a finite number at i = 2, j = 0"):
        describe(coupled, {"r": [1.0, 2.0]}, start=[0.1, "r/(abs(i - 2) + j)"], space={"sites": [3, 4]})


def test_sites_that_nothing_couples_are_warned_of(read):
    with pytest.warns(UserWarning, match="No equation of logistic reaches another site"):
        read("model = 'logistic'\n[parameters]\nr = '3.5 + 0.1*random()'\n[space]\nsites = 9")


def test_a_file_with_no_space_keeps_the_names_of_one(read):
    text = "[map]\nx = 'laplacian(1 + x) + random*i + index'\n[start]\nx = 'sites'\n[parameters]\n"
    scan = read(text + "laplacian = 2\nrandom = 3\ni = 4\nsites = 5\nradius = 6\nindex = 7")
    assert scan.model(1.0, **scan.parameters) == 23
    assert scan.start == {"x": 5}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"space": ""}, "[space] needs sites"),
        ({"space": "sites = 1"}, "line 9: [space] sites: a space has at least 2"),
        ({"space": "sites = 2.5"}, "line 9: [space] sites"),
        ({"space": "sites = [3, 3, 3]"}, "line 9: [space] sites: give one whole number for a ring, or two"),
        ({"space": "sites = [513, 512]"}, "the limit is 262,144"),
        ({"space": "site = 5"}, "Did you mean 'sites'?"),
        ({"more": "boundary = 'open'"}, "line 10: [space] boundary"),
        ({"more": "radius = 3"}, "line 10: [space] radius: 5 sites allow at most 2"),
        ({"space": "sites = [5, 5]\nradius = 2"}, "Only a ring has one"),
        ({"space": "sites = 100000\nradius = 40000"}, "links; the limit is"),
        ({"more": "index = 'r'"}, "line 10: [space] index: r counts the sites, but the model has that name"),
        ({"more": "[definitions]\ni = 'x'"}, 'Choose another, as in index = "j"'),
        ({"more": "[time]\nname = 'i'"}, "the model has that name too"),
        ({"more": "index = 'sample'"}, "results have a dataset or a dimension 'sample'"),
        ({"more": "index = ['i', 'j']"}, "a ring or a graph has one"),
        ({"space": "sites = [4, 4]\nindex = ['i', 'i']"}, "different names"),
        ({"more": "index = '2'"}, "give a letter or a word"),
        ({"more": "edges = [[0, 1]]\nboundary = 'no-flux'"}, "line 11: [space] boundary: a graph has none"),
        ({"more": "edges = [0, 1]"}, "line 10: [space] edges: row 1 must be two sites"),
        ({"more": "edges = 'link.csv'"}, "link.csv: there is no such file"),
        ({"more": "edges = [[0, 1]]", "x": "x[i+1]"}, "line 2: [map] x: the sites of a graph have no order"),
        ({"x": "x + random()"}, "line 2: [map] x: random() draws once for each site"),
        ({"more": "[definitions]\nf = 'random()'"}, "line 11: [definitions] f: random() draws once"),
        ({"more": "[measures]\nm = 'mean(x*random())'"}, "line 11: [measures] m: random() draws once"),
        ({"more": "[measures]\nm = 'mean(x)/r'", "r": "3 + i"}, "must stand inside a function of the orbit"),
        ({"more": "[measures]\ni = 'mean(x)'"}, "a dataset or a dimension of results has this name"),
        ({"start": "random(0, 1)"}, "line 7: [start] x: random() takes no argument"),
        ({"start": "[1, 2]"}, "line 7: [start] x: give a number for each site, in the shape (5,)"),
        ({"start": "1/i"}, "no finite value"),
        ({"more": "[axes]\nseed = [1, 2]"}, "or [space] or [noise], not in [axes]"),
        ({"key": "x_{i+1}"}, "the site's own value"),
        ({"more": "[orbit]\nrotation = true"}, "line 11: [orbit] rotation: over a [space]"),
        ({"space": "sites = 300", "more": "[orbit]\nspectrum = true"}, "as in spectrum = 10"),
        ({"space": "sites = [512, 512]", "more": "[orbit]\nspectrum = 65"}, "the limit here is 64"),
        ({"more": "[fractional]\norder = 0.5"}, "A fractional map cannot have a [space]"),
        ({"more": "[control]\nmethod = 'hybrid'"}, "A controlled map cannot have a [space]"),
        ({"more": "[attractors]\nbox = { x = [0, 1] }"}, "its starts are the same at every site"),
        ({"more": "[axes]\nx = [0.1, 0.2]\n[attractors]\nbasins = true"}, "basins cannot be labelled"),
    ],
)
def test_a_bad_space_is_refused_with_the_place_and_the_cause(read, changes, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(lattice(**changes))


@pytest.mark.parametrize("sites", [100, 1000])
def test_a_ring_that_is_typed_out_is_pointed_to_a_space(read, sites):
    with pytest.raises(InputError, match=r"give it a \[space\]"):
        read("[map]\n" + "".join(f"x{k} = 'x{(k + 1) % sites}'\n" for k in range(sites)))


@pytest.mark.parametrize(
    ("function", "space", "cause"),
    [
        (lambda x: scanner.laplacian(x), None, "uses laplacian, which needs a space"),
        (lambda x: scanner.shifted(x, 1), {"edges": [[0, 1]]}, "sites of a graph have no order"),
        (lambda x: jax.jit(lambda y: scanner.shifted(y, 1))(x), {"sites": [3, 3]}, "its space has two"),
        (lambda x: scanner.shifted(x, 0.5), {"sites": 3}, "Give a whole number"),
        (lambda x: x + scanner.site_index(1), {"sites": 3}, "its space has one index"),
        (
            lambda x: jax.lax.while_loop(lambda y: y > 1, scanner.neighbours, x),
            {"sites": 3},
            "inside a 'while'",
        ),
        (lambda x, *, i=1.0: scanner.laplacian(x), {"sites": 3}, "the model has that name too"),
    ],
)
def test_a_python_map_that_does_not_suit_its_space_is_refused(function, space, cause):
    with pytest.raises(InputError, match=cause):
        trace(describe(function, start=0.5, space=space).model)


def test_hand_derivatives_of_a_lattice_are_refused(read, tmp_path):
    read(lattice(more="[jacobian]\nx = ['r']"))
    with pytest.raises(InputError, match="Check the map of one site"):
        scanner.check_jacobian(tmp_path / "scan.toml")
