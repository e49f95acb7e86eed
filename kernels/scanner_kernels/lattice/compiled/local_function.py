"""The passes of a local function as sweeps over the sites, with the fields that they store."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from scanner_kernels.compiler.graph import Node
from scanner_kernels.compiler.lowering import Lowering
from scanner_kernels.lattice.compiled import couplings
from scanner_kernels.lattice.compiled.passes import Passes, Value
from scanner_kernels.lattice.compiled.sweeps import Array, Site, Sweeps
from scanner_kernels.lattice.operators import SITE_VALUES


class LocalFunction:
    """The first pass has two sets of fields. A `side` is 0 for the one, and `span` for the other."""

    def __init__(self, passes: Passes, sweeps: Sweeps, lowering: Lowering, unrolled: int) -> None:
        self.passes, self._sweeps, self._lowering, self._unrolled = passes, sweeps, lowering, unrolled
        self._fields = self._allocated(passes.stored[0])
        self.span = sum(map(len, self._fields.values())) * sweeps.layout.field_size
        self._allocated(passes.stored[0])
        self._fields |= self._allocated([each for stored in passes.stored[1:] for each in stored])

    def first_pass(self, site: Site, own: Sequence[Node], setting: Sequence[Node], side: Node) -> None:
        self._pass(0, site, [*own, *setting], side, {})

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
