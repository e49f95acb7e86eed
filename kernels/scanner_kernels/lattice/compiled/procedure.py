"""The function that does a task: for each group of cells, for each stretch, for each step, the passes.

Within a stretch the last pass of a step goes straight on into the first of the next, so the state itself is
not stored. That first pass has two sets of fields, which are used in turn.
"""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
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
from scanner_kernels.lattice.compiled.passes import Passes, Value
from scanner_kernels.lattice.compiled.sweeps import Array, Site, Sweeps, branch, larger, smaller
from scanner_kernels.lattice.operators import SITE_VALUES
from scanner_kernels.lattice.stepper import Task
from scanner_kernels.lattice.system import LatticeSystem

PLAIN = "advance", "gaps", "states"
"""The tasks that share one function, which is told at each call which to do."""


class _Function:
    """A local function, with the fields that its passes store."""

    def __init__(self, passes: Passes, sweeps: Sweeps, lowering: Lowering, unrolled: int) -> None:
        self.passes, self._sweeps, self._lowering, self._unrolled = passes, sweeps, lowering, unrolled
        self._fields = self._allocated(passes.stored[0])
        self.span = len([x for each in self._fields.values() for x in each]) * sweeps.layout.field_size
        """From the first pass's fields to its second set."""
        self._allocated(passes.stored[0])
        self._fields |= self._allocated([each for stored in passes.stored[1:] for each in stored])

    def first_pass(self, site: Site, own: Sequence[Node], setting: Sequence[Node], side: Node) -> list[Node]:
        """Do the first pass at a site, into the fields at this `side`. Returns any results."""
        return self._pass(0, site, [*own, *setting], side, {})

    def later_passes(self, setting: Sequence[Node], side: Node) -> Callable[[Site], list[Node]]:
        """Sweep with all but the first pass and the last. Returns what does the last at a site."""
        readers: dict[Value, couplings.Reader] = {}
        arguments = [*[None] * (len(self.passes.arguments) - len(setting)), *setting]
        for level in range(1, self.passes.last + 1):
            due = [each for each in self.passes.couplings if each.level == level]
            readers |= couplings.prepared(self._sweeps, due, lambda value: self._arrays(value, side)[0])
            if level < self.passes.last:
                body = functools.partial(self._pass, level, arguments=arguments, side=side, readers=readers)
                self._sweeps.sweep(body, unrolled=self._unrolled)
        return lambda site: self._pass(self.passes.last, site, arguments, side, readers)

    def _allocated(self, values: Sequence[Value]) -> dict[Value, list[Array]]:
        return {each: [self._sweeps.field() for _ in np.ndindex(each.type.shape)] for each in values}

    def _arrays(self, value: Value, side: Node) -> list[Array]:
        return [field + side if value.level == 0 else field for field in self._fields[value]]

    def _pass(
        self,
        level: int,
        site: Site,
        arguments: Sequence[Node | None],
        side: Node,
        readers: Mapping[Value, couplings.Reader],
    ) -> list[Node]:
        def load(value: Value) -> np.ndarray:
            elements = [(field + site.place).vector() for field in self._arrays(value, side)]
            return np.array(elements, object).reshape(value.type.shape)

        def apply(value: Value) -> Node:
            if value.name in SITE_VALUES:
                return couplings.site_value(self._sweeps, value, site)
            return readers[value](site)

        known = self.passes.evaluate(level, self._lowering, arguments, load, apply)
        for value in self.passes.stored[level]:
            for field, node in zip(self._arrays(value, side), known[value].flat, strict=True):
                (field + site.place).set_vector(node)
        return [known[each].item() for each in self.passes.results if level == self.passes.last]


class Procedure:
    """The graph of a task. After those of `Sweeps`, its arguments are the sizes, a `Block` and the reports.

    The sizes are the groups, the steps, the stretch and, for a `PLAIN` task, its number and the elements of
    one report. A group is the cells that are computed at once, and those are every array's last axis.
    """

    def __init__(self, system: LatticeSystem, task: Task, unrolled: int) -> None:
        self._system, self._task, self._pushes = system, task, task.kind == "push"
        self._own = system.dimension * (1 + self._pushes)
        functions = [Passes(site_map.step(system, self._pushes), self._own, least=2)]
        if task.observables:
            functions.append(Passes(site_map.observation(system, task.observables), self._own, least=2))
        due = [coupling for each in functions for coupling in each.couplings]
        self.offsets = [offset for each in due for offset in couplings.offsets_of(system.space, each)]
        self.sweeps = sweeps = Sweeps(Layout(system.space, system.dtype, self.offsets))
        self._unrolled, lowering = unrolled, lowering_for(system, sweeps.graph)
        self._step, *self._observation = (
            _Function(each, sweeps, lowering, self._unrolled) for each in functions
        )

        sizes, real = sweeps.argument("i32"), sweeps.real
        self._arrays = [sweeps.argument(type) for type in (real, "i32", "i32", real, real, real, real, real)]
        groups, self._steps, self._stretch, self._kind, self._words = ((sizes + k).index() for k in range(5))
        self._stretches = (self._steps - 1).apply("sdiv", self._stretch) + 1
        for_range(0, groups, self._one_group)

    def _one_group(self, group: Node) -> None:
        sweeps, system, cells = self.sweeps, self._system, self.sweeps.lanes.cells
        n, size = system.dimension, system.dimension * sweeps.lanes.sites.size
        counts: list[Operand] = [
            system.parameter_count,
            2,
            1,
            size,
            1,
            n,
            size,
            self._stretches * self._words,
        ]
        parameters, keys, clock, self._states, lowest, weights, self._others, reports = (
            array + group * count * cells for array, count in zip(self._arrays, counts, strict=True)
        )

        def read(array: Array, count: int) -> list[Node]:
            return [sweeps.of_cell(array + k * cells) for k in range(count)]

        fixed, key, start = read(parameters, system.parameter_count), read(keys, 2), sweeps.of_cell(clock)
        self._setting = lambda t: [*fixed, start + t.cast("trunc", "i32"), *key]
        self._weights = read(weights, n)

        def one_stretch(k: Node, least: Node, shrink: Node) -> list[Node]:
            first, report = k * self._stretch, reports + k * self._words * cells
            if self._observation:
                self._observe(first, report)
            last = (first + self._stretch).apply("llvm.smin", self._steps) - 1
            least, *totals = self._advance(first, last, least, shrink)
            if self._pushes:
                return [least, self._rescale(totals, report)]
            if self._task.kind in PLAIN:
                branch(self._kind.equals(PLAIN.index("gaps")), lambda: self._find_gap(report))
                branch(self._kind.equals(PLAIN.index("states")), lambda: self._copy_state(report))
            return [least, shrink]

        least, _ = for_range(0, self._stretches, one_stretch, sweeps.of_cell(lowest), sweeps.constant(1))
        sweeps.set_of_cell(lowest, sweeps.joined(smaller, least))

    def _rows(self, site: Site) -> list[Array]:
        """Where a site has its variables, and then those of the tangent or the origin."""
        rows = range(self._system.dimension)
        return [self.sweeps.row(array, k, site) for array in (self._states, self._others) for k in rows]

    def _state(self, site: Site) -> list[Node]:
        return [row.vector() for row in self._rows(site)[: self._system.dimension]]

    def _advance(self, first: Node, last: Node, least: Node, shrink: Node) -> list[Node]:
        """Take the steps of one stretch, with any tangent scaled by `shrink`.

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

            def end(site: Site, least: Node, *totals: Node) -> list[Node]:
                image = image_at(site)
                for row, value in zip(self._rows(site), image, strict=False):
                    row.set_vector(value)
                sums = [
                    sweeps.added(total, abs(v), site) for total, v in zip(totals, image[n:], strict=False)
                ]
                return [lowered(least, image), *sums, *map(larger, totals[n:], map(abs, image))]

            [least] = branch(t < last, lambda: sweep(go_on, least), least)
            return [other_side, *branch(t.equals(last), lambda: sweep(end, least, *zeros), least, *zeros)]

        sweep(begin)
        return for_range(first, last + 1, one_step, sweeps.integer(0), least, *zeros)[1:]

    def _rescale(self, totals: Sequence[Node], report: Array) -> Node:
        """Report on a stretch with a tangent, and return the factor by which that is to be scaled."""
        sweeps, n = self.sweeps, self._system.dimension
        size = functools.reduce(operator.add, map(operator.mul, self._weights, totals))
        shrink, *logs = self._call(site_map.rescaling, sweeps.joined(operator.add, size))
        self._report(report, [*logs, *(sweeps.joined(larger, highest) for highest in totals[n:])])
        return shrink

    def _find_gap(self, report: Array) -> None:
        sweeps, n = self.sweeps, self._system.dimension

        def widen(site: Site, widest: Node) -> list[Node]:
            values = [row.vector() for row in self._rows(site)]
            gaps = self._call(
                lambda *x: list(map(site_map.difference, x[:n], x[n:], self._system.wrap)), *values
            )
            return [
                larger(widest, functools.reduce(larger, map(operator.mul, self._weights, map(abs, gaps))))
            ]

        self._report(report, [sweeps.joined(larger, *sweeps.sweep(widen, sweeps.constant(0)))])

    def _copy_state(self, report: Array) -> None:
        self.sweeps.sweep(lambda site: self._report_sites(report, site, self._state(site)))

    def _observe(self, t: Node, report: Array) -> None:
        sweeps, [function], side = self.sweeps, self._observation, self.sweeps.integer(0)
        sweeps.sweep(lambda site: function.first_pass(site, self._state(site), self._setting(t), side))
        values_at = function.later_passes(self._setting(t), side)
        if self._task.kind == "values":
            sweeps.sweep(lambda site: self._report_sites(report, site, values_at(site)))
            return
        fields = [sweeps.field() for _ in function.passes.results]

        def store(site: Site) -> None:
            for field, value in zip(fields, values_at(site), strict=True):
                (field + site.place).set_vector(value)

        sweeps.sweep(store)
        self._report(report, [each for field in fields for each in self._summaries(field)])

    def _summaries(self, field: Array) -> list[Node]:
        sweeps, mean = self.sweeps, self.sweeps.mean_of(field)

        def gather(site: Site, low: Node, high: Node, squares: Node) -> list[Node]:
            f = (field + site.place).vector()
            return [smaller(low, f), larger(high, f), sweeps.added(squares, (f - mean) * (f - mean), site)]

        first = sweeps.of_cell(field + sweeps.layout.first_place)
        low, high, squares = sweeps.sweep(gather, first, first, sweeps.constant(0))
        variance = sweeps.joined(operator.add, squares) / self._system.space.sites
        return [mean, sweeps.joined(smaller, low), sweeps.joined(larger, high), variance]

    def _report(self, report: Array, values: Sequence[Node]) -> None:
        for k, value in enumerate(values):
            self.sweeps.set_of_cell(report + k * self.sweeps.lanes.cells, value)

    def _report_sites(self, report: Array, site: Site, values: Sequence[Node]) -> None:
        for k, value in enumerate(values):
            self.sweeps.row(report, k, site).set_vector(value)

    def _call(self, function: Callable[..., Any], *nodes: Node) -> list[Node]:
        """Lower a JAX function of real numbers."""
        with jax.enable_x64(self._system.dtype == "float64"):
            traced = jax.make_jaxpr(function)(*[jax.ShapeDtypeStruct((), self._system.dtype)] * len(nodes))
        results: list[Any] = Lowering(self.sweeps.graph).run(traced, [np.array(node) for node in nodes])
        return [each.item() for each in results]
