"""The function that does a task: for each group of cells, for each stretch, for each step, the passes.

Within a stride the last pass of a step goes straight on into the first of the next, so the state itself is
not stored. That first pass writes to its two sets of fields in turn.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import jax
import numpy as np

from scanner_kernels.backends.translation import lowering_for
from scanner_kernels.compiler.graph import Node, Operand, for_range
from scanner_kernels.compiler.lowering import Lowering
from scanner_kernels.lattice import site_map
from scanner_kernels.lattice.compiled import couplings
from scanner_kernels.lattice.compiled.layout import Layout
from scanner_kernels.lattice.compiled.local_function import LocalFunction
from scanner_kernels.lattice.compiled.passes import Passes
from scanner_kernels.lattice.compiled.sweeps import Array, Site, Sweeps, branch, larger, smaller
from scanner_kernels.lattice.compiled.transfers import Transfers
from scanner_kernels.lattice.site_map import Logs
from scanner_kernels.lattice.stepper import Block, Outcome, Task
from scanner_kernels.lattice.system import LatticeSystem

PLAIN = "advance", "gaps", "states"
"""The tasks that share one function, which is told at each call which to do."""


def _parts(count: Node, size: Operand) -> Node:
    """How many parts of this size it takes to hold a count."""
    return (count + size - 1).apply("udiv", size)


class Procedure:
    """The graph of a task. After those of `Sweeps`, its arguments are the sizes, a `Block` and an `Outcome`.

    The sizes are the cells, the tangents of each, which of the `PLAIN` tasks it is, and the `Steps`. Each
    tangent has an orbit of its own, so the code does not grow with their number.
    """

    def __init__(self, system: LatticeSystem, task: Task, unrolled: int) -> None:
        self._system, self._task, self._pushes = system, task, task.kind == "push"
        self._own = system.dimension * (1 + self._pushes)
        functions = [Passes(site_map.step(system, self._pushes), self._own)]
        if task.observables:
            functions.append(Passes(site_map.observation(system, task.observables), self._own))
        due = [coupling for each in functions for coupling in each.couplings]
        self.offsets = [offset for each in due for offset in couplings.offsets_of(system.space, each)]
        self.sweeps = sweeps = Sweeps(Layout(system.space, system.dtype, self.offsets))
        self._unrolled, lowering = unrolled, lowering_for(system, sweeps.graph)
        self._step, *self._observation = (
            LocalFunction(each, sweeps, lowering, self._unrolled) for each in functions
        )

        sizes, real = sweeps.argument("i32"), sweeps.real
        self._given = Block(*map(sweeps.argument, (real, "i32", "i32", real, real, real)))
        self._found = Outcome(*(sweeps.argument(real) for _ in Outcome._fields))
        cells, self._copies, self._kind, *steps = ((sizes + k).index() for k in range(6))
        self._total, self._stretch, self._stride = steps
        self._orbits, self._stretches = cells * self._copies, _parts(self._total, self._stretch)
        self._states, self._others = sweeps.rows(system.dimension), sweeps.rows(system.dimension)
        for_range(0, _parts(self._orbits, sweeps.lanes.cells), self._one_group)

    def _one_group(self, group: Node) -> None:
        """Do the orbits that are computed at once. The last fills any lanes that are left."""
        sweeps, given, found, n = self.sweeps, self._given, self._found, self._system.dimension
        cells = sweeps.room(sweeps.lanes.cells, "i32")

        def orbit(lane: Node) -> Node:
            return (group * sweeps.lanes.cells + lane).apply("llvm.smin", self._orbits - 1)

        def cell(lane: Node) -> Node:
            return (cells + lane).index()

        def note_cell(lane: Node) -> None:
            (cells + lane).set_scalar(orbit(lane).apply("udiv", self._copies).cast("trunc", "i32"))

        def report(stretch: Node, lane: Node) -> Node:
            return orbit(lane) + (cell(lane) * (self._stretches - 1) + stretch) * self._copies

        sweeps.repeat(sweeps.lanes.cells, note_cell)
        arrays = given.parameters, given.keys, given.clock, given.weights
        fixed, key, [clock], self._weights = (
            Transfers(sweeps, array, cell).numbers(count)
            for array, count in zip(arrays, (self._system.parameter_count, 2, 1, n), strict=True)
        )
        self._setting = lambda t: [*fixed, clock + t.cast("trunc", "i32"), *key]
        Transfers(sweeps, given.states, cell).read_fields(self._states, n)
        finds_gaps, keeps_states = (self._kind.equals(PLAIN.index(kind)) for kind in ("gaps", "states"))
        read_others = functools.partial(Transfers(sweeps, given.others, orbit).read_fields, self._others, n)
        branch(finds_gaps.like(True) if self._pushes else finds_gaps, read_others)

        def one_stretch(k: Node, least: Node, shrink: Node) -> list[Node]:
            first, reports = k * self._stretch, Transfers(sweeps, found.reports, functools.partial(report, k))
            end = (first + self._stretch).apply("llvm.smin", self._total)
            if self._pushes:
                return self._push(first, end, least, shrink, reports)
            if self._observation:
                self._observe(first, reports)
            [least] = self._advance(first, end, least, shrink)
            if self._task.kind in PLAIN:
                branch(finds_gaps, lambda: reports.set_numbers([self._gap()]))
                branch(keeps_states, lambda: reports.set_fields(self._states, n))
            return [least, shrink]

        least, shrink = for_range(0, self._stretches, one_stretch, sweeps.constant(0), sweeps.constant(1))
        Transfers(sweeps, found.states, cell).set_fields(self._states, n)
        Transfers(sweeps, found.lowest, cell).set_numbers([sweeps.joined(smaller, least)])
        if self._pushes:
            self._scale(self._others, shrink)  # Each earlier rescaling was left to the steps that followed.
            Transfers(sweeps, found.tangents, orbit).set_fields(self._others, n)

    def _scale(self, rows: Array, factor: Node) -> None:
        lanes = self.sweeps.lanes

        def one(k: Node) -> None:
            (rows + k * lanes.count).set_vector((rows + k * lanes.count).vector() * factor)

        self.sweeps.repeat(self._system.dimension * lanes.vectors, one)

    def _rows(self, site: Site) -> list[Array]:
        """Where a site has its variables, and then those of the tangent or the origin."""
        rows = range(self._system.dimension)
        return [
            self.sweeps.row(array, k) + site.start for array in (self._states, self._others) for k in rows
        ]

    def _state(self, site: Site) -> list[Node]:
        return [row.vector() for row in self._rows(site)[: self._system.dimension]]

    def _advance(self, first: Node, end: Node, least: Node, shrink: Node) -> list[Node]:
        """Take the steps from `first` to before `end`, with any tangent scaled by `shrink`.

        Returns the least population and, with a tangent, each variable's sum of its sizes and largest |x|.
        All are still spread over the lanes.
        """
        sweeps, step, n = self.sweeps, self._step, self._system.dimension
        sweep = functools.partial(sweeps.sweep, unrolled=self._unrolled)
        zeros = [sweeps.constant(0)] * (2 * n * self._pushes)

        def begin(site: Site) -> None:
            tangent = [(row.vector() * shrink).apply("rounded") for row in self._rows(site)[n : self._own]]
            step.first_pass(site, [*self._state(site), *tangent], self._setting(first), sweeps.integer(0))

        def lowered(least: Node, image: Sequence[Node]) -> Node:
            populations = list(compress(image, self._system.nonnegative))
            return smaller(least, functools.reduce(smaller, populations)) if populations else least

        def one_step(t: Node, side: Node, least: Node, *_: Node) -> list[Node]:
            image_at, other_side = step.later_passes(self._setting(t), side), step.span - side

            def go_on(site: Site, least: Node) -> list[Node]:
                step.first_pass(site, image := image_at(site), self._setting(t + 1), other_side)
                return [lowered(least, image)]

            def finish(site: Site, least: Node, *totals: Node) -> list[Node]:
                image = image_at(site)
                for row, value in zip(self._rows(site), image, strict=False):
                    row.set_vector(value)
                sums = [
                    sweeps.added(total, abs(v), site) for total, v in zip(totals, image[n:], strict=False)
                ]
                return [lowered(least, image), *sums, *map(larger, totals[n:], map(abs, image))]

            [least] = branch(t + 1 < end, lambda: sweep(go_on, least), least)
            found = branch(end.equals(t + 1), lambda: sweep(finish, least, *zeros), least, *zeros)
            return [other_side, *found]

        sweep(begin)
        return for_range(first, end, one_step, sweeps.integer(0), least, *zeros)[1:]

    def _push(self, first: Node, end: Node, least: Node, shrink: Node, reports: Transfers) -> list[Node]:
        """Take a stretch with a tangent. Returns the least population, and the factor that is due."""
        sweeps, n, words = self.sweeps, self._system.dimension, len(Logs._fields)

        def one_stride(k: Node, least: Node, shrink: Node, *carried: Node) -> list[Node]:
            begin = first + k * self._stride
            stop = (begin + self._stride).apply("llvm.smin", end)
            least, *totals = self._advance(begin, stop, least, shrink)
            weighted = map(operator.mul, self._weights, totals)
            size = sweeps.joined(operator.add, functools.reduce(operator.add, weighted))
            logs = self._call(lambda size, *logs: Logs(*logs).rescaled(size), size, *carried[:words])
            return [least, *logs, *map(larger, carried[words:], totals[n:])]

        strides, zeros = _parts(end - first, self._stride), [sweeps.constant(0)] * (words + n)
        least, shrink, *carried = for_range(0, strides, one_stride, least, shrink, *zeros)
        highest = [sweeps.joined(larger, each) for each in carried[words:]]
        means, variances = zip(*map(self._moments, range(n)), strict=True)
        reports.set_numbers([*carried[:words], *highest, *means, *variances])
        return [least, shrink]

    def _moments(self, k: int) -> tuple[Node, Node]:
        """Of a variable."""
        sweeps, row = self.sweeps, self.sweeps.row(self._states, k)
        first = sweeps.reference(row)

        def gather(site: Site, *sums: Node) -> list[Node]:
            return sweeps.added_powers(sums, self._difference(k, (row + site.start).vector(), first), site)

        return sweeps.moments(sweeps.sweep(gather, sweeps.constant(0), sweeps.constant(0)), first)

    def _difference(self, k: int, a: Node, b: Node) -> Node:
        """Of two values of a variable."""
        if (circle := self._system.wrap[k]) is None:
            return a - b
        return self._call(functools.partial(site_map.difference, circle=circle), a, b)[0]

    def _gap(self) -> Node:
        def widen(site: Site, widest: Node) -> list[Node]:
            both, n = [row.vector() for row in self._rows(site)], self._system.dimension
            gaps = (abs(self._difference(k, both[k], both[n + k])) for k in range(n))
            return [larger(widest, functools.reduce(larger, map(operator.mul, self._weights, gaps)))]

        return self.sweeps.joined(larger, *self.sweeps.sweep(widen, self.sweeps.constant(0)))

    def _observe(self, t: Node, reports: Transfers) -> None:
        sweeps, [function], side = self.sweeps, self._observation, self.sweeps.integer(0)
        count, sweep = len(function.passes.results), functools.partial(sweeps.sweep, unrolled=self._unrolled)
        sweep(lambda site: function.first_pass(site, self._state(site), self._setting(t), side))
        values_at, values = function.later_passes(self._setting(t), side), sweeps.rows(count)

        def store(site: Site) -> None:
            for k, value in enumerate(values_at(site)):
                (sweeps.row(values, k) + site.start).set_vector(value)

        sweep(store)
        if self._task.kind == "values":
            reports.set_fields(values, count)
        else:
            reports.set_numbers(
                [each for k in range(count) for each in self._summaries(sweeps.row(values, k))]
            )

    def _summaries(self, row: Array) -> list[Node]:
        sweeps, first = self.sweeps, self.sweeps.reference(row)

        def gather(site: Site, low: Node, high: Node, total: Node, squares: Node) -> list[Node]:
            f = (row + site.start).vector()
            return [smaller(low, f), larger(high, f), *sweeps.added_powers([total, squares], f - first, site)]

        low, high, *sums = sweeps.sweep(gather, *map(sweeps.constant, (math.inf, -math.inf, 0, 0)))
        mean, variance = sweeps.moments(sums, first)
        return [mean, sweeps.joined(smaller, low), sweeps.joined(larger, high), variance]

    def _call(self, function: Callable[..., Any], *nodes: Node) -> list[Node]:
        """Lower a JAX function of real numbers."""
        with jax.enable_x64(self._system.dtype == "float64"):
            traced = jax.make_jaxpr(function)(*[jax.ShapeDtypeStruct((), self._system.dtype)] * len(nodes))
        results: list[Any] = Lowering(self.sweeps.graph).run(traced, [np.array(node) for node in nodes])
        return [each.item() for each in results]
