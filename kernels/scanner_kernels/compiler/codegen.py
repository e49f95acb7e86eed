"""Code generation: printing a graph as an LLVM function that computes several cells at once.

A value that differs between cells is a few vectors, its parts, and any other stays a scalar. When cells leave
a loop at different times, the results of each are put aside as it leaves, and its lane then computes values
that nobody reads. So a loop's body has no masks, except where it writes to memory that outlives it.

The function takes a table, the controls, and room for buffers. The table has a row of lanes for each word
that the function reads, and then one for each that it writes.
"""

import math
import struct
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from scanner_kernels.compiler import dataflow
from scanner_kernels.compiler.graph import FORMATS, Buffer, Graph, Loop, Node, bits_of

_CASTS = {"sext", "zext", "trunc", "sitofp", "uitofp", "fptosi", "fptoui", "fpext", "fptrunc", "bitcast"}
_MEMORY = {"load", "store"}

ALIGNMENT = 64
"""Of each buffer, in bytes: a cache line."""

Part = int | None
"""Which of a value's vectors is meant, or None for its scalar."""
Mask = Sequence[str] | None
"""For each part, the lanes whose cells are in a loop, unless all are."""


class Batch(NamedTuple):
    """The cells that are computed at once: `parts` vectors of `width` lanes."""

    width: int = 1
    parts: int = 1
    lead: int | None = None
    """If given, innermost loops are put in order of time, with each part so many cycles before the next."""
    reloads: bool = False
    """Whether those loops read what is constant from memory. LLVM would rather keep that in registers, and
    spill the state, which then takes twice as long over a short step."""

    @property
    def lanes(self) -> int:
        return self.width * self.parts


class GeneratedFunction(NamedTuple):
    """A function as LLVM IR, and what a caller must know of it."""

    text: str
    declarations: set[str]
    room: int
    """The bytes that its buffers need."""
    reads: list[int]
    writes: list[int]
    """The cell's words that the table's rows hold."""
    calls: set[tuple[str, str]]
    """The name and type of each elementary function that it calls."""


def generate(graph: Graph, name: str, batch: Batch) -> GeneratedFunction:
    """Generate the function that performs the graph's writes."""
    generator = _CodeGenerator(graph, batch)
    arguments = "ptr noalias %table, ptr noalias %controls, ptr noalias %room"
    return generator.finished(f"void @{name}({arguments})", "void")


def generate_procedure(graph: Graph, name: str, arrays: int, batch: Batch | None = None) -> GeneratedFunction:
    """Generate code that works on so many arrays of its caller's, which may not overlap.

    It is scalar, unless there is a `batch`. Then it also takes room for buffers; a load or a store covers as
    many elements as there are lanes; "scalar.load" and "scalar.store" cover one; and "lane" reads one lane.
    """
    names = [*(f"array{k}" for k in range(arrays)), *(["room"] if batch else [])]
    listed = ", ".join(f"ptr noalias %{each}" for each in names)
    return _CodeGenerator(graph, batch or Batch()).finished(f"void @{name}({listed})", "void")


def generate_routine(
    graph: Graph, name: str, width: int, arguments: list[Node], result: Node
) -> GeneratedFunction:
    """Generate the function that a "call" node stands for."""
    generator = _CodeGenerator(graph, Batch(width), result)
    kind = generator.wide(result.type)
    listed = ", ".join(generator.typed(argument, 0) for argument in arguments)
    header = f"internal {kind} @{name}.{result.type}.{width}({listed}) noinline"
    return generator.finished(header, generator.typed(result, 0))


class _CodeGenerator:
    def __init__(self, graph: Graph, batch: Batch, *results: Node) -> None:
        nodes = list(dataflow.walk(graph.root))
        self._live = dataflow.live_nodes(nodes, results)
        nodes = [node for node in nodes if node in self._live]
        self._batch, self._width, self._parts = batch, batch.width, range(batch.parts)
        self._varying = dataflow.varying_nodes(nodes) if batch.lanes > 1 else set()
        self._loads_within = dataflow.loads_within(nodes)
        self._names = {node: f"%v{number}" for number, node in enumerate(nodes)}
        self._lines, self._block, self._labels = ["entry:", ""], "entry", 0
        self._defined_at: dict[Node, int] = {}
        """The line after which each value is known."""
        self._splats: set[Node] = set()
        self._slots: set[str] = set()
        self._reloading: Loop | None = None
        self._offsets: dict[Buffer, int] = {}
        self._room = 0
        self._declarations: set[str] = set()
        self._rows: dict[Node | Buffer, int] = {}
        """The first row in the table of each scalar and each buffer that lies there."""
        self._reads = self._words_of(nodes, ("read", "shared"), "load", 0)
        self._writes = self._words_of(nodes, ("write",), "store", len(self._reads))
        self._body(graph.root, None)
        self._calls = {(node.detail, node.type) for node in nodes if node.op == "call"}

    def finished(self, header: str, returned: str) -> GeneratedFunction:
        text = "\n".join([f"define {header} #0 {{", *self._lines, f"ret {returned}", "}"])
        return GeneratedFunction(text, self._declarations, self._room, self._reads, self._writes, self._calls)

    def _words_of(self, nodes: list[Node], ops: Sequence[str], access: str, first_row: int) -> list[int]:
        """Give rows of the table to the words that are read, or to those written, and list the words."""
        words: list[int] = []
        for node in nodes:
            if node.op in ops:
                self._rows[node] = first_row + len(words)
                words.append(node.detail)
            elif node.op == access and node.detail.word is not None and node.detail not in self._rows:
                self._rows[node.detail] = first_row + len(words)
                words += range(node.detail.word, node.detail.word + math.prod(node.detail.shape))
        return words

    def wide(self, type: str, part: Part = 0) -> str:
        return type if part is None or self._width == 1 else f"<{self._width} x {type}>"

    def typed(self, node: Node, part: Part) -> str:
        return f"{self.wide(node.type, part)} {self._value(node, part)}"

    def _parts_of(self, node: Node) -> Sequence[Part]:
        return self._parts if node in self._varying or node.op in ("store", "write") else [None]

    def _name(self, node: Node, part: Part) -> str:
        return f"{self._names[node]}.{part}" if node in self._varying else self._names[node]

    def _value(self, node: Node, part: Part) -> str:
        """The operand that holds one part of a node. It is reloaded from the stack where the batch asks for
        that.
        """
        while node.op == "rounded":
            node = node.args[0]
        if (
            self._reloading
            and part is not None
            and node.scope is not self._reloading
            and node.type in FORMATS
        ):
            return self._emit(f"load volatile {self.wide(node.type)}, ptr {self._slot(node, part)}")
        return self._register(node, part)

    def _register(self, node: Node, part: Part) -> str:
        """The register or constant for one part of a node. A uniform value is broadcast once, where it is
        defined.
        """
        vector = part is not None and self._width > 1
        if node.op == "constant":
            text = f"0x{struct.pack('>d', node.detail).hex()}" if node.type in FORMATS else str(node.detail)
            return f"splat ({node.type} {text})" if vector else text
        name = self._name(node, part)
        if not vector or node in self._varying:
            return name
        if node not in self._splats:
            self._splats.add(node)
            self._lines[self._defined_at[node]] += self._splat(f"{name}.all", node.type, name)
        return f"{name}.all"

    def _slot(self, node: Node, part: int) -> str:
        """A place on the stack, to which the value is stored as soon as it is known."""
        kind, value = self.wide(node.type), self._register(node, part)
        slot = f'%"{kind} {value}"'
        if slot not in self._slots:
            self._slots.add(slot)
            self._lines[1] += f"\n{slot} = alloca {kind}"
            self._lines[self._defined_at.get(node, 1)] += f"\nstore {kind} {value}, ptr {slot}"
        return slot

    def _splat(self, name: str, type: str, scalar: str) -> str:
        kind = self.wide(type)
        return (
            f"\n{name}.one = insertelement {kind} poison, {type} {scalar}, i32 0"
            f"\n{name} = shufflevector {kind} {name}.one, {kind} poison, {self.wide('i32')} zeroinitializer"
        )

    def _emit(self, text: str) -> str:
        self._lines.append(f"%t{len(self._lines)} = {text}")
        return f"%t{len(self._lines) - 1}"

    def _begin(self, label: str) -> None:
        self._lines.append(f"{label}:")
        self._block = label

    def _body(self, loop: Loop, mask: Mask) -> None:
        items = [item for item in loop.body if item in self._live]
        nodes = [item for item in items if isinstance(item, Node) and item.op not in _MEMORY]
        if self._batch.lead is not None and loop.parent and len(nodes) == len(items):
            self._scheduled_body(loop, nodes, self._batch.lead)
            return
        for item in items:
            if isinstance(item, Loop):
                self._loop(item, mask)
            else:
                for part in self._parts_of(item):
                    self._instruction(item, part, mask)

    def _scheduled_body(self, loop: Loop, nodes: list[Node], lead: int) -> None:
        """Print an innermost loop as it is scheduled, with each part `lead` cycles before the next."""
        times = dataflow.schedule(nodes)
        steps = [(node, part) for node in nodes for part in self._parts_of(node)]
        self._reloading = loop if self._batch.reloads else None
        for node, part in sorted(steps, key=lambda step: times[step[0]] + (step[1] or 0) * lead):
            self._instruction(node, part, None)
        self._reloading = None

    def _instruction(self, node: Node, part: Part, mask: Mask) -> None:
        if node.op in ("store", "write"):
            self._store(node, part or 0, mask)
        elif node.op == "scalar.store":
            self._lines.append(f"store {self.typed(node.args[1], None)}, ptr {self._address(node, 0)}")
        elif node.op not in ("rounded", "argument"):
            self._lines.append(f"{self._name(node, part)} = {self._operation(node, part)}")
            self._defined_at[node] = len(self._lines) - 1

    def _operation(self, node: Node, part: Part) -> str:
        op, args, kind = node.op, node.args, self.wide(node.type, part)
        if self._is_scattered(node):
            return self._masked_access("gather", node, part or 0, None)
        if op in ("read", "shared", "load", "scalar.load", "control"):
            return f"load {kind}, ptr {self._address(node, part or 0)}, align {bits_of(node.type) // 8}"
        if op == "lane":
            part, lane = divmod(node.detail, self._width)
            return f"extractelement {self.typed(args[0], part)}, i32 {lane}"
        if op == "select":
            return f"select {', '.join(self.typed(arg, part) for arg in args)}"
        if op in _CASTS:
            return f"{op} {self.typed(args[0], part)} to {kind}"
        if op == "words.umax":
            return self._greater_words(node, part)
        if op == "call" or op.startswith("llvm."):
            name = f"{node.detail}.{node.type}.{self._width}"
            if op != "call":
                scalar = f"f{bits_of(node.type)}" if node.type in FORMATS else node.type
                name = f"{op}.{scalar}" if kind == node.type else f"{op}.v{self._width}{scalar}"
                self._declarations.add(f"declare {kind} @{name}({', '.join([kind] * len(args))})")
            return f"call {kind} @{name}({', '.join(self.typed(arg, part) for arg in args)})"
        return ", ".join([f"{op} {self.typed(args[0], part)}", *(self._value(a, part) for a in args[1:])])

    def _greater_words(self, node: Node, part: Part) -> str:
        count = bits_of(node.type) // 32 * (1 if part is None else self._width)
        words = f"<{count} x i32>"
        function = f"{words} @llvm.umax.v{count}i32"
        self._declarations.add(f"declare {function}({words}, {words})")
        a, b = (self._emit(f"bitcast {self.typed(arg, part)} to {words}") for arg in node.args)
        greater = self._emit(f"call {function}({words} {a}, {words} {b})")
        return f"bitcast {words} {greater} to {self.wide(node.type, part)}"

    def _address(self, node: Node, part: int) -> str:
        lanes, skipped = self._batch.lanes, part * self._width
        if node.op == "control":
            return self._emit(f"getelementptr double, ptr %controls, i64 {node.detail}")
        if node in self._rows:
            return self._emit(f"getelementptr double, ptr %table, i64 {self._rows[node] * lanes + skipped}")
        index, buffer, size = node.args[0], node.detail, bits_of(node.type) // 8
        if buffer.argument is not None:
            place = f"ptr %array{buffer.argument}, {self.typed(index, None)}"
            start = self._emit(f"getelementptr inbounds {buffer.type}, {place}")
            return self._emit(f"getelementptr {buffer.type}, ptr {start}, i64 {skipped}") if part else start
        if index.op == "add" and index.args[1].constant:  # so that neighbouring elements share one address
            index, skipped = index.args[0], skipped + index.args[1].constant * lanes
        if buffer in self._rows:
            base, offset = "%table", self._rows[buffer] * lanes * size
        else:
            if buffer not in self._offsets:
                self._offsets[buffer] = self._room
                self._room += ALIGNMENT * math.ceil(math.prod(buffer.shape) * lanes * size / ALIGNMENT)
            base, offset = "%room", self._offsets[buffer]
        start = self._emit(f"getelementptr i8, ptr {base}, i64 {offset + skipped * size}")
        row = self.typed(index, part if index in self._varying else None)
        return self._emit(f"getelementptr [{lanes} x {node.type}], ptr {start}, {row}")

    def _is_scattered(self, node: Node) -> bool:
        """Whether it loads or stores a vector whose lanes each have an index of their own."""
        return node.op in _MEMORY and node.args[0] in self._varying and self._width > 1

    def _masked_access(self, access: str, node: Node, part: int, mask: Mask) -> str:
        """The call that does such a load, as a "gather", or such a store, as a "scatter"."""
        kind, pointers, flags = self.wide(node.type), self.wide("ptr"), self.wide("i1")
        lanes = f"{self.wide('i32')} <{', '.join(f'i32 {lane}' for lane in range(self._width))}>"
        places = self._emit(f"getelementptr {node.type}, {pointers} {self._address(node, part)}, {lanes}")
        operands = [(pointers, places), ("i32", 1), (flags, mask[part] if mask else "splat (i1 true)")]
        if access == "gather":
            result, operands = kind, [*operands, (kind, "poison")]
        else:
            result, operands = "void", [(kind, self._value(node.args[-1], part)), *operands]
        vector = f"v{self._width}{'f' if node.type in FORMATS else 'i'}{bits_of(node.type)}"
        function = f"{result} @llvm.masked.{access}.{vector}.v{self._width}p0"
        self._declarations.add(f"declare {function}({', '.join(type for type, _ in operands)})")
        return f"call {function}({', '.join(f'{type} {value}' for type, value in operands)})"

    def _store(self, node: Node, part: int, mask: Mask) -> None:
        if self._is_scattered(node):
            self._lines.append(self._masked_access("scatter", node, part, mask))
            return
        kind, value = self.wide(node.type), self._value(node.args[-1], part)
        place = f"ptr {self._address(node, part)}, align {bits_of(node.type) // 8}"
        if mask and not self._is_local(node):
            # Volatile, or LLVM would make a masked store, which is very slow on some of AMD's processors.
            old = self._emit(f"load volatile {kind}, {place}")
            value = self._emit(f"select {self.wide('i1')} {mask[part]}, {kind} {value}, {kind} {old}")
        self._lines.append(f"store {kind} {value}, {place}")

    def _is_local(self, store: Node) -> bool:
        """Whether a cell that has left the loop never reads what is stored, which then needs no mask."""
        loop = store.scope
        while loop.parent and self._varying.isdisjoint(loop.conditions):
            loop = loop.parent
        return loop in self._loads_within.get(store.detail, ())

    def _phis(self, nodes: list[Node]) -> int:
        """Leave a line for the nodes' phis, whose operands are not all printed yet."""
        self._lines += ["", ""]
        self._defined_at |= dict.fromkeys(nodes, len(self._lines) - 1)
        return len(self._lines) - 2

    def _phi(self, line: int, name: str, kind: str, *sources: tuple[str, str]) -> None:
        listed = ", ".join(f"[{value}, %{label}]" for value, label in sources)
        self._lines[line] += f"{name} = phi {kind} {listed}\n"

    def _phi_operands(self, nodes: list[Node]) -> list[tuple[Part, str, str, str, str]]:
        """For each part of what a loop carries: its name, its type, and its first and next values."""
        ends = []
        for node in nodes:
            for part in self._parts_of(node):
                first, following = (self._value(arg, part) for arg in node.args)
                ends.append((part, self._name(node, part), self.wide(node.type, part), first, following))
        return ends

    def _masked(self, mask: Mask, flags: list[str]) -> list[str]:
        pairs = zip(mask or (), flags, strict=False)
        return [self._emit(f"and {self.wide('i1')} {a}, {b}") for a, b in pairs] or flags

    def _any(self, mask: Sequence[str]) -> str:
        flags, integer = self.wide("i1"), f"i{self._width}"
        either = reduce(lambda a, b: self._emit(f"or {flags} {a}, {b}"), mask)
        bits = self._emit(f"bitcast {flags} {either} to {integer}")
        return self._emit(f"icmp ne {integer} {bits}, 0")

    def _loop(self, loop: Loop, mask: Mask) -> None:
        """Print a loop, with a plain branch if all cells leave it together."""
        self._labels += 1
        carried, results = ([n for n in nodes if n in self._live] for nodes in (loop.carried, loop.results))
        if not self._varying.isdisjoint(loop.conditions):
            self._divergent_loop(loop, mask, carried, results)
            return
        before, top, done = self._block, f"top{self._labels}", f"done{self._labels}"
        enter, again = loop.conditions
        self._lines.append(f"br {self.typed(enter, None)}, label %{top}, label %{done}")
        self._begin(top)
        first_line = self._phis(carried)
        self._body(loop, mask)
        self._lines.append(f"br {self.typed(again, None)}, label %{top}, label %{done}")
        bottom = self._block
        self._begin(done)
        for line, nodes in (first_line, carried), (self._phis(results), results):
            for _, name, kind, first, following in self._phi_operands(nodes):
                self._phi(line, name, kind, (first, before), (following, bottom))

    def _divergent_loop(self, loop: Loop, mask: Mask, carried: list[Node], results: list[Node]) -> None:
        """Print a loop that cells leave at different times.

        An inner loop runs until some cell is to leave. An outer one puts that cell's results aside.
        """
        outer, top, leave, done = (f"{part}{self._labels}" for part in ("outer", "top", "leave", "done"))
        before, flags, (enter, again) = self._block, self.wide("i1"), loop.conditions
        active = [f"%active{self._labels}.{part}" for part in self._parts]
        entering = self._masked(mask, [self._value(enter, part) for part in self._parts])
        self._lines.append(f"br i1 {self._any(entering)}, label %{outer}, label %{done}")
        self._begin(outer)
        outer_line = self._phis([])
        least_limit = self._least_limit(loop, active)
        self._lines.append(f"br label %{top}")
        self._begin(top)
        top_line = self._phis(carried)
        self._body(loop, active)
        if least_limit:
            all_stay = self._emit(f"icmp slt {self.typed(again.args[0], None)}, {least_limit}")
        else:
            true = self._value(again.like(True), 0)
            ending = [self._emit(f"xor {self.typed(again, part)}, {true}") for part in self._parts]
            all_stay = self._emit(f"xor i1 {self._any(self._masked(active, ending))}, true")
        self._lines.append(f"br i1 {all_stay}, label %{top}, label %{leave}, !prof !0")
        bottom = self._block
        self._begin(leave)
        going_on = self._counted_again(again) if least_limit else [self._value(again, p) for p in self._parts]
        staying = self._masked(active, going_on)
        for name, first, following in zip(active, entering, staying, strict=True):
            self._phi(outer_line, name, flags, (first, before), (following, leave))
        for _, name, kind, first, following in self._phi_operands(carried):
            self._phi(outer_line, f"{name}.outer", kind, (first, before), (following, leave))
            self._phi(top_line, name, kind, (f"{name}.outer", outer), (following, bottom))
        aside = []
        for part, name, kind, first, following in self._phi_operands(results):
            kept = self._emit(f"select {flags} {active[part or 0]}, {kind} {following}, {kind} {name}.aside")
            self._phi(outer_line, f"{name}.aside", kind, (first, before), (kept, leave))
            aside.append((name, kind, first, kept))
        self._lines.append(f"br i1 {self._any(staying)}, label %{outer}, label %{done}")
        self._begin(done)
        done_line = self._phis(results)
        for name, kind, first, kept in aside:
            self._phi(done_line, name, kind, (first, before), (kept, leave))

    def _least_limit(self, loop: Loop, active: Sequence[str]) -> str | None:
        """If the loop counts up to a limit for each cell, the least of those. One scalar test then serves."""
        again = loop.conditions[1]
        if again.op != "icmp slt" or again.args[0] in self._varying or again.args[1].scope is loop:
            return None
        limit = again.args[1]
        kind, flags = self.wide(limit.type), self.wide("i1")
        least = self._value(limit.like(2 ** (bits_of(limit.type) - 1) - 1), 0)
        for part in self._parts:
            lower = self._emit(f"icmp slt {self.typed(limit, part)}, {least}")
            counts = self._emit(f"and {flags} {active[part]}, {lower}")
            least = self._emit(f"select {flags} {counts}, {self.typed(limit, part)}, {kind} {least}")
        lowest = f"{limit.type} @llvm.vector.reduce.smin.v{self._width}{limit.type}"
        self._declarations.add(f"declare {lowest}({kind})")
        return self._emit(f"call {lowest}({kind} {least})")

    def _counted_again(self, again: Node) -> list[str]:
        counter, limit = again.args
        name, kind = f"%counter{len(self._lines)}", self.wide(counter.type)
        self._lines.append(self._splat(name, counter.type, self._value(counter, None)))
        return [self._emit(f"icmp slt {kind} {name}, {self._value(limit, part)}") for part in self._parts]
