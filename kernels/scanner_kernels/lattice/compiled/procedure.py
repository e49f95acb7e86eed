"""The function that does a task: for each group of cells, for each stretch, for each step, the passes.

Within a stride the last pass of a step goes straight on into the first of the next, so the state itself is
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
from scanner_kernels.lattice.site_map import Logs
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
            elements = [(field + site.place).shared() for field in self._arrays(value, side)]
            return np.array(elements, object).reshape(value.type.shape)

        def apply(value: Value) -> Node:
            if value.name in SITE_VALUES:
                return couplings.site_value(self._sweeps, value, site)
            return readers[value](site)

        known = self.passes.evaluate(level, self._lowering, arguments, load, apply)
        for value in self.passes.stored[level]:
            for field, node in zip(self._arrays(value, side), known[value].flat, strict=True):
                (field + site.place).set_vector(_without_negation(node))
        return [known[each].item() for each in self.passes.results if level == self.passes.last]


def _without_negation(node: Node) -> Node:
    """For −(a b), a product whose outer factor has the sign. A store, unlike a sum, cannot absorb that."""
    if node.op != "fneg" or node.args[0].op != "fmul":
        return node
    outer, inner = sorted(node.args[0].args, key=lambda factor: factor.scope.depth)
    return -outer * inner


class Procedure:
    """The graph of a task. After those of `Sweeps`, its arguments are the sizes, a `Block` and the reports.

    The sizes are the groups, which of the `PLAIN` tasks it is, the elements of one cell's report, and the
    `Steps`. A group is the cells that are computed at once, and every array ends with the lanes.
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
        groups, self._kind, self._words, *steps = ((sizes + k).index() for k in range(6))
        self._total, self._stretch, self._stride = steps
        self._stretches = (self._total - 1).apply("sdiv", self._stretch) + 1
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
            end = (first + self._stretch).apply("llvm.smin", self._total)
            if self._pushes:
                return self._push(first, end, least, shrink, report)
            if self._observation:
                self._observe(first, report)
            [least] = self._advance(first, end, least, shrink)
            if self._task.kind in PLAIN:
                branch(self._kind.equals(PLAIN.index("gaps")), lambda: self._find_gap(report))
                branch(self._kind.equals(PLAIN.index("states")), lambda: self._copy_state(report))
            return [least, shrink]

        least, shrink = for_range(0, self._stretches, one_stretch, sweeps.of_cell(lowest), sweeps.constant(1))
        sweeps.set_of_cell(lowest, sweeps.joined(smaller, least))
        if self._pushes:  # Each rescaling but this last was left to the steps that followed.
            self._scale(self._others, shrink)

    def _scale(self, rows: Array, factor: Node) -> None:
        lanes = self.sweeps.lanes

        def one(k: Node) -> None:
            (rows + k * lanes.count).set_vector((rows + k * lanes.count).vector() * factor)

        self.sweeps.repeat(self._system.dimension * lanes.vectors, one)

    def _rows(self, site: Site) -> list[Array]:
        """Where a site has its variables, and then those of the tangent or the origin."""
        rows = range(self._system.dimension)
        return [self.sweeps.row(array, k, site) for array in (self._states, self._others) for k in rows]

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
            return [
                other_side,
                *branch(end.equals(t + 1), lambda: sweep(finish, least, *zeros), least, *zeros),
            ]

        sweep(begin)
        return for_range(first, end, one_step, sweeps.integer(0), least, *zeros)[1:]

    def _push(self, first: Node, end: Node, least: Node, shrink: Node, report: Array) -> list[Node]:
        """Take a stretch with a tangent. Returns the least population, and the factor that is due."""
        sweeps, n, words = self.sweeps, self._system.dimension, len(Logs._fields)

        def one_stride(k: Node, least: Node, shrink: Node, *carried: Node) -> list[Node]:
            begin = first + k * self._stride
            least, *totals = self._advance(
                begin, (begin + self._stride).apply("llvm.smin", end), least, shrink
            )
            size = sweeps.joined(
                operator.add, functools.reduce(operator.add, map(operator.mul, self._weights, totals))
            )
            logs = self._call(lambda size, *logs: Logs(*logs).rescaled(size), size, *carried[:words])
            return [least, *logs, *map(larger, carried[words:], totals[n:])]

        strides, zeros = (end - first - 1).apply("sdiv", self._stride) + 1, [sweeps.constant(0)] * (words + n)
        least, shrink, *carried = for_range(0, strides, one_stride, least, shrink, *zeros)
        highest = [sweeps.joined(larger, each) for each in carried[words:]]
        self._report(report, [*carried[:words], *highest, *self._moments()])
        return [least, shrink]

    def _moments(self) -> list[Node]:
        """The variables' means, and then their variances."""
        sweeps, n = self.sweeps, self._system.dimension
        firsts = [
            sweeps.of_cell(self._states + k * sweeps.lanes.vectors * sweeps.lanes.count) for k in range(n)
        ]

        def gather(site: Site, *totals: Node) -> list[Node]:
            offsets = self._differences([*self._state(site), *firsts])
            terms = [*offsets, *map(operator.mul, offsets, offsets)]
            return [sweeps.added(total, term, site) for total, term in zip(totals, terms, strict=True)]

        means = list(map(sweeps.mean, sweeps.sweep(gather, *[sweeps.constant(0)] * (2 * n))))
        variances = (abs(square - mean * mean) for mean, square in zip(means[:n], means[n:], strict=True))
        return [*map(operator.add, firsts, means), *variances]

    def _differences(self, both: Sequence[Node]) -> list[Node]:
        """One site's variables, less the other's that follow them."""
        n, circles = self._system.dimension, self._system.wrap
        return self._call(lambda *x: list(map(site_map.difference, x[:n], x[n:], circles)), *both)

    def _find_gap(self, report: Array) -> None:
        def widen(site: Site, widest: Node) -> list[Node]:
            gaps = map(abs, self._differences([row.vector() for row in self._rows(site)]))
            return [larger(widest, functools.reduce(larger, map(operator.mul, self._weights, gaps)))]

        self._report(report, [self.sweeps.joined(larger, *self.sweeps.sweep(widen, self.sweeps.constant(0)))])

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
        return [mean, sweeps.joined(smaller, low), sweeps.joined(larger, high), sweeps.mean(squares)]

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
