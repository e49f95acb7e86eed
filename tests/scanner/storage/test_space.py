"""A result over a space: what it holds, what makes it the same scan, and how commands describe it."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import scanner
from scanner.engine.lattices import LatticeEngine
from scanner.errors import InputError
from scanner.models.tracing import trace
from scanner.output.rescans import scan_of_result, single_orbit
from scanner.scanfile import read_scan

LINKS = "from;to;weight\n1;2;0,5\n2;3;1\n3;4;1\n4;1;2\n"
GRAPH = """\
[definitions]
f = "r*x*(1 - x)"
[map]
x = "f + d*laplacian(f)"
[parameters]
d = "0.02 + 0.01*random()"
[start]
x = [0.1, 0.25, 0.3, 0.8]
[axes]
r = [2.5, 2.8, 3.2, 3.3]
[space]
edges = "links.csv"
[orbit]
transient = 300
steps = 100
samples = 2
"""
FORMAT_3 = Path(__file__).parent / "data" / "graph.h5"
"""What `GRAPH` gave when format 3 was new. Never write it again."""


@pytest.fixture
def graph(tmp_path, monkeypatch):
    """The scan file, in a folder that is not the working one."""
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "study").mkdir()
    (folder / "links.csv").write_text(LINKS)
    (folder / "graph.toml").write_text(GRAPH)
    return folder / "graph.toml"


def test_a_graph_gives_what_it_gave_when_its_format_was_new(graph):
    stored = scanner.load(FORMAT_3)
    assert (stored.attrs["format_version"], stored.period.values.tolist()) == (3, [1, 1, 2, 2])
    assert stored.samples.dims == ("r", "sample", "i", "variable")
    assert stored.link_sites.values.tolist() == [[0, 1], [0, 3], [1, 2], [2, 3]]
    assert stored.link_weight.values.tolist() == [0.5, 2, 1, 1]
    with scanner.load(FORMAT_3, lazy=True) as lazy, xr.open_dataset(FORMAT_3, engine="h5netcdf") as plain:
        xr.testing.assert_identical(lazy, stored)
        xr.testing.assert_identical(plain, stored)
    xr.testing.assert_allclose(scanner.run(graph), stored, rtol=1e-9)


def test_a_scan_goes_on_once_its_file_of_links_has_gone(graph, tmp_path, monkeypatch):
    whole, output, asked, compute = scanner.run(graph), tmp_path / "out.h5", [], LatticeEngine.tiles

    def second_is_interrupted(engine, units):
        asked.append(list(units))
        if len(asked) == 2:
            raise KeyboardInterrupt
        return compute(engine, units)

    monkeypatch.setattr(LatticeEngine, "tiles", second_is_interrupted)
    monkeypatch.setattr("scanner.execution.executor.tile_size", lambda *_: 2)
    with pytest.raises(KeyboardInterrupt):
        scanner.run(graph, output, threads=1)
    xr.testing.assert_identical(scanner.load(output).link_weight, whole.link_weight)
    graph.with_name("links.csv").unlink()
    with pytest.warns(UserWarning, match="has gone, so its links are taken from"):
        xr.testing.assert_identical(scanner.run(graph, output, threads=1), whole)
    assert asked == [[0, 1], [2, 3], [2, 3]]
    graph.write_text(GRAPH.replace("links.csv", "other.csv"))
    with pytest.raises(InputError, match="there is no such file"):
        scanner.run(graph, output)


@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [
        ('"links.csv"', "[[3, 2], [1, 2], [1, 0, 0.5], [0, 3, 2]]", None),
        ('"links.csv"', "[[3, 2], [1, 2], [1, 0, 0.6], [0, 3, 2]]", r"its \[space\] edges are not the same"),
        ("[space]", "[space]\nseed = 1", r"its \[space\] seed is 0, not 1"),
        ("0.25,", "0.26,", r"its \[start\] x is not the same"),
    ],
)
def test_the_links_and_the_start_are_part_of_what_makes_a_scan_the_same(graph, old, new, difference):
    graph.with_suffix(".h5").write_bytes(FORMAT_3.read_bytes())
    graph.write_text(GRAPH.replace(old, new))
    if difference:
        with pytest.raises(InputError, match=difference):
            scanner.run(graph, graph.with_suffix(".h5"))
    else:
        xr.testing.assert_identical(scanner.run(graph, graph.with_suffix(".h5")), scanner.load(FORMAT_3))


def test_the_result_alone_or_a_pickle_gives_the_scan_back(graph):
    scan, result = read_scan(graph), scanner.load(FORMAT_3)
    for again in (scan_of_result(result.isel(r=[1]), None), pickle.loads(pickle.dumps(scan))):
        assert (again.as_tables(), trace(again.model)) == (scan.as_tables(), trace(scan.model))
        assert single_orbit(again, {"r": 3.0}).inputs(np.arange(1))[1].ravel().tolist() == [
            0.1,
            0.25,
            0.3,
            0.8,
        ]
    for lost in (result.drop_vars("link_sites"), result.isel(link=[0]), result.isel(i=[0, 1])):
        with pytest.raises(InputError, match=r"has lost|no longer"):
            scan_of_result(lost, None)


def test_a_table_has_a_row_for_each_cell_unless_sites_are_asked_for():
    result = scanner.load(FORMAT_3)
    assert list(scanner.table(result)) == ["r", "regime", "period", "mle", "mle_error"]
    assert scanner.table(result, sites=True).x.tolist() == result.final_state.values.ravel().tolist()
    one = scanner.table(FORMAT_3, at={"i": 2}, samples=True)
    assert (one.x.tolist(), set(one.i)) == (result.samples.values[:, :, 2].ravel().tolist(), {2})
    with pytest.raises(InputError, match="has no sites"):
        scanner.table(FORMAT_3.with_name("plane.h5"), sites=True)


def test_commands_describe_a_space_without_listing_its_sites(graph, cli):
    assert "a graph of 4 sites and 4 links from links.csv" in cli("info", FORMAT_3)[1]
    assert "add --sites" in cli("export", FORMAT_3, "-o", "cells.csv")[1]
    status, output, _ = cli("orbit", graph, "--at", "r=2.5")
    assert status == 0
    assert "start        x from 0.1 to 0.8\n" in output
    assert "final state  x = 0.6 at every site\n" in output


@pytest.mark.parametrize("output", [None, "large.h5"])
def test_a_result_that_cannot_fit_is_refused_with_what_takes_the_room(graph, output):
    model, axes = read_scan(graph).model, {"r": (2, 3, 10**5), "x": (0, 1, 10**5)}
    sheet = {"sites": [512, 512]}
    with pytest.raises(InputError, match="fewer points or sites: each cell keeps a state of 262,144 numbers"):
        scanner.scan(model, axes, space=sheet, output=output)
    with pytest.raises(InputError, match="fewer points or samples"):
        scanner.scan(model, axes, space=sheet, samples=2, output=output)
