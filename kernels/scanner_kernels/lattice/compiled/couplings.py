"""The operators, on fields in memory.

Each gives a uniform field its exact value, so a uniform state stays uniform. And no site's rounding comes
from beyond its neighbours, so a population does not appear, or turn negative, far ahead of an invasion.
"""

import functools
import operator
from collections.abc import Callable, Collection, Sequence
from typing import TypeAlias

from scanner_kernels.compiler.graph import Node, fma, for_range, select
from scanner_kernels.lattice.compiled.layout import Offset
from scanner_kernels.lattice.compiled.passes import Value
from scanner_kernels.lattice.compiled.sweeps import Array, Site, Sweeps
from scanner_kernels.lattice.operators import INDEX, LAPLACIAN, MEAN, SHIFT
from scanner_kernels.lattice.space import Space

Reader: TypeAlias = Callable[[Site], Node]


def offsets_of(space: Space, coupling: Value) -> list[Offset]:
    """The offsets at which a coupling reads its operand's halo."""
    if coupling.name == SHIFT:
        return [coupling.params["offset"]]
    return space.unit_offsets if coupling.name != MEAN and space.has_stencil else []


def site_value(sweeps: Sweeps, value: Value, site: Site) -> Node:
    return sweeps.at(site, "indices" if value.name == INDEX else "draws", *value.params.values())


def prepared(
    sweeps: Sweeps, couplings: Sequence[Value], operand: Callable[[Value], Array]
) -> dict[Value, Reader]:
    """Do what must come between two passes. Then each of these couplings can be read at any site."""
    space, fields = sweeps.layout.space, {each: operand(each.operands[0]) for each in couplings}
    _fill_halos(sweeps, dict.fromkeys(fields[each] for each in couplings if offsets_of(space, each)))
    readers: dict[Value, Reader] = {}
    for each, field in fields.items():
        if each.name == MEAN:
            readers[each] = functools.partial(lambda mean, _: mean, sweeps.mean_of(field))
        elif each.name == SHIFT:
            readers[each] = _reader(field + sweeps.layout.distance(each.params["offset"]))
        elif space.has_stencil:
            readers[each] = functools.partial(_stencil, sweeps, each.name, field)
    if rest := [each for each in couplings if each not in readers]:
        is_ring = space.edges is None and space.periodic and space.radius <= space.sites == space.shape[0]
        sums = [(each.name, fields[each], sweeps.field()) for each in rest]
        (_sum_windows if is_ring else _sum_links)(sweeps, sums)
        readers |= {each: _reader(result) for each, (*_, result) in zip(rest, sums, strict=True)}
    return readers


def _reader(field: Array) -> Reader:
    return lambda site: (field + site.place).shared()


def _fill_halos(sweeps: Sweeps, fields: Collection[Array]) -> None:
    def fill(runs: int, k: Node) -> None:
        row = sweeps.table("ghost_rows", runs) + k * (1 + 2 * runs)
        place, _, *columns = [(row + column).index() for column in range(1 + 2 * runs)]
        earlier = [sweeps.first_lanes(lane) > 0 for lane in columns[1::2]]
        for field in fields:
            ghost, *others = [(field + load).vector() for load in columns[::2]]
            for kept, run in zip(earlier, others, strict=True):
                ghost = select(kept, ghost, run)
            (field + place).set_vector(ghost)

    for runs, rows in sweeps.layout.ghosts.items():
        sweeps.repeat(len(rows), functools.partial(fill, runs))


def _stencil(sweeps: Sweeps, name: str, field: Array, site: Site) -> Node:
    """The Laplacian or the neighbours' mean on a lattice. Sums of equal pairs are exact, and symmetric."""
    layout, here = sweeps.layout, field + site.place
    around = [(here + layout.distance(offset)).shared() for offset in layout.space.unit_offsets]
    if name == LAPLACIAN:
        return fma(here.shared(), -len(around), _in_pairs(around))
    if layout.space.periodic:
        return (_in_pairs(around) * (1 / len(around))).apply("rounded")
    inside = [
        sweeps.at(site, "has_neighbour", axis, sign)
        for axis in range(len(layout.space.shape))
        for sign in (-1, 1)
    ]
    total, own = _in_pairs(list(map(operator.mul, around, inside))), here.shared()
    mean = total * sweeps.at(site, "inverse_degrees")
    return select(total.equals(own * _in_pairs(inside)), own, mean)  # a third of 3 f need not be f


def _in_pairs(terms: Sequence[Node]) -> Node:
    return functools.reduce(operator.add, map(operator.add, terms[::2], terms[1::2]))


Sums: TypeAlias = Sequence[tuple[str, Array, Array]]
"""The name of each coupling, its operand, and the field for its result."""


def _sum_links(sweeps: Sweeps, sums: Sums) -> None:
    """Couple the sites of a graph. A mean's differences are taken from one of the neighbours."""
    rows, places, weights = map(sweeps.table, ("graph_rows", "link_places", "link_weights"))

    def one_site(k: Node) -> None:
        place, start, first, begin, end = ((rows + 5 * k + column).index() for column in range(5))
        bases = [(field + (place if name == LAPLACIAN else first)).vector() for name, field, _ in sums]

        def one_link(link: Node, *totals: Node) -> list[Node]:
            other, weight = (places + link).index(), (weights + link).scalar()
            return [
                fma((field + other).vector() - base, weight, total)
                for (_, field, _), base, total in zip(sums, bases, totals, strict=True)
            ]

        totals = for_range(begin, end, one_link, *[sweeps.constant(0)] * len(sums))
        share = (sweeps.table("inverse_degrees") + start).vector()
        for (name, _, result), base, total in zip(sums, bases, totals, strict=True):
            (result + place).set_vector(total if name == LAPLACIAN else fma(total, share, base))

    sweeps.repeat(sweeps.layout.space.sites, one_site)


def _sum_windows(sweeps: Sweeps, sums: Sums) -> None:
    """Couple a ring's sites to `radius` on either side, at a cost that does not grow with that.

    The ring is cut into blocks of that width, so each side of a site is the end of one block and the start
    of the next. Running sums of those need no subtraction. Van Herk's filter takes running maxima this way.
    """
    sites, width, ring = sweeps.layout.space.sites, sweeps.layout.space.radius, sweeps.table("ring_places")
    pairs = [(field, sweeps.field()) for _, field, _ in sums]
    """Each operand, and its mean over the window that begins at each site."""
    zeros = [sweeps.constant(0)] * len(sums)

    def one_block(block: Node) -> None:
        start = ring + (block * width).apply("llvm.smin", sites - width)
        last = start + (width - 1)
        bases = [(field + last.index()).vector() for field, _ in pairs]  # of a site in all these windows

        def grown(totals: Sequence[Node], site: Array) -> list[Node]:
            values = ((field + site.index()).vector() for field, _ in pairs)
            return [total + (f - base) for total, f, base in zip(totals, values, bases, strict=True)]

        def backward(k: Node, *totals: Node) -> list[Node]:
            longer = grown(totals, last + -k)
            for (_, means), total in zip(pairs, longer, strict=True):
                (means + (last + -k).index()).set_vector(total)
            return longer

        def forward(k: Node, *totals: Node) -> list[Node]:
            longer = grown(totals, last + k)
            for (_, means), base, total in zip(pairs, bases, longer, strict=True):
                mean = means + (start + k).index()
                mean.set_vector(fma(mean.vector() + total, 1 / width, base))
            return longer

        sweeps.repeat(width, backward, *zeros)
        sweeps.repeat(width, forward, *zeros)

    def one_site(k: Node) -> None:
        place, left, right = ((ring + k + offset).index() for offset in (0, sites - width, 1))
        for (name, field, result), (_, means) in zip(sums, pairs, strict=True):
            twice = (means + left).vector() + (means + right).vector()
            laplacian = fma((field + place).vector(), -2, twice) * width
            (result + place).set_vector(laplacian if name == LAPLACIAN else twice * 0.5)

    sweeps.repeat(-(-sites // width), one_block)
    sweeps.repeat(sites, one_site)
