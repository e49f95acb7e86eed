"""The layout's tables, followed with NumPy on lattices of any shape."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from scanner_kernels.lattice.compiled.layout import MOST_UNROLLED, Layout
from scanner_kernels.lattice.space import Space

shapes = st.one_of(st.tuples(st.integers(1, 400)), st.tuples(st.integers(1, 40), st.integers(1, 40)))
spaces = st.builds(Space, shapes, st.booleans())
precisions = st.sampled_from(["float64", "float32"])
offsets = st.lists(st.tuples(st.integers(-50, 50), st.integers(-3, 3)), max_size=3)


def sweep(layout, unrolled):
    """The place, the sites and the number of new lanes of each vector, as a loop meets them."""
    lanes, (unrolled, rounds) = layout.lanes, layout.rounds(unrolled)
    rows = layout.round_rows(unrolled)
    assert len(rows) == rounds
    for place, start, *new in rows:
        for k in range(unrolled):
            yield (
                place + k * lanes.count,
                np.resize(lanes.sites[start // lanes.count + k], lanes.count),
                new[k],
            )


@given(spaces, precisions)
def test_a_sum_takes_each_site_once_in_an_order_that_unrolling_does_not_change(space, dtype):
    layout = Layout(space, dtype, [])
    first, *others = (
        [site for _, sites, new in sweep(layout, unrolled) for site in sites[:new]]
        for unrolled in range(1, MOST_UNROLLED + 1)
    )
    assert sorted(first) == np.arange(space.sites).repeat(layout.lanes.cells).tolist()
    assert all(other == first for other in others)


@given(spaces, precisions, offsets)
def test_the_vector_at_an_offset_holds_the_sites_at_that_offset(space, dtype, offsets):
    offsets = [offset[: len(space.shape)] for offset in offsets]
    layout = Layout(space, dtype, offsets)
    field, count = np.full(layout.field_size, -1), layout.lanes.count
    for place, sites, _ in sweep(layout, 1):
        field[place : place + count] = sites
    for place, *runs in (row for rows in layout.ghosts.values() for row in rows):
        for lane, load in zip(runs[::2], runs[1::2], strict=True):
            assert 0 <= load <= len(field) - count
            field[place + lane : place + count] = field[load + lane : load + count]

    numbers = np.arange(space.sites).reshape(space.shape)
    padded = np.pad(numbers, 50, "wrap" if space.periodic else "symmetric")
    for offset in offsets:
        shifted = padded[
            tuple(slice(50 + k, 50 + k + n) for k, n in zip(offset, space.shape, strict=True))
        ].ravel()
        for place, sites, _ in sweep(layout, 1):
            assert np.array_equal(field[place + layout.distance(offset) :][:count], shifted[sites])
