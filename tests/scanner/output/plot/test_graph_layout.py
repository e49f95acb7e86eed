import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from scanner.output.plot.parts import graph_layout
from scanner.output.plot.parts.graph_layout import site_places
from scanner_kernels.lattice.space import Links, Space


def graph(sites, ends):
    return Space((sites,), edges=Links(np.reshape(ends, (-1, 2)).astype(int), np.ones(len(ends))))


def test_a_cycle_is_a_regular_polygon():
    places = site_places(graph(12, [(k, (k + 1) % 12) for k in range(12)]))
    radii, sides = np.abs(places - places.mean()), np.abs(places - np.roll(places, 1))
    assert radii == pytest.approx(radii.mean(), rel=0.02)
    assert sides == pytest.approx(2 * radii.mean() * np.sin(np.pi / 12), rel=0.05)


def test_a_large_grid_is_unfolded_from_a_few_pivots(monkeypatch):
    monkeypatch.setattr(graph_layout, "PIVOT_DISTANCES", 1)
    sheet = Space((20, 20), periodic=False)
    places = site_places(graph(sheet.sites, sheet.links.ends)).reshape(20, 20)
    areas = (np.diff(places, axis=0)[:, :-1].conj() * np.diff(places, axis=1)[:-1]).imag
    assert max((areas > 0).mean(), (areas < 0).mean()) > 0.99


@settings(max_examples=20)
@given(st.sets(st.sampled_from(list(itertools.combinations(range(9), 2)))))
def test_no_site_hides_another_and_a_graph_always_looks_the_same(ends):
    space = graph(9, sorted(ends))
    places = site_places(space)
    assert pdist(np.column_stack([places.real, places.imag])).min() > 0.3
    assert site_places.__wrapped__(space).tobytes() == places.tobytes()


def test_very_many_parts_are_set_apart_in_about_a_square():
    places = site_places(graph(900, [(k, k + 1) for k in range(900) if k % 6 < 4]))
    assert pdist(np.column_stack([places.real, places.imag])).min() > 0.3
    assert 0.5 < np.ptp(places.real) / np.ptp(places.imag) < 2
