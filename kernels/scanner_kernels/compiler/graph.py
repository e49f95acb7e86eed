"""The compiler's intermediate representation: scalar operations in nested loops, in SSA form.

It is optimised as it is built. An operation is made once however often it is asked for (common subexpression
elimination), and lives in the outermost loop that has its operands (loop-invariant code motion).
"""

import operator
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

Operand: TypeAlias = "Node | float"


class Unsupported(Exception):
    """The function holds something that the compiler cannot translate."""


class Format(NamedTuple):
    """A binary floating-point format."""

    integer: str
    """The integer type of the same size."""
    fraction_bits: int
    bias: int


FORMATS = {"double": Format("i64", 52, 1023), "float": Format("i32", 23, 127)}


def bits_of(type: str) -> int:
    return int((FORMATS[type].integer if type in FORMATS else type)[1:])


class Node:
    """One scalar for each cell. `op` and `type` are spelt as in LLVM, where it has them.

    The operators are there for writing functions by hand. They never fuse a product with a sum.
    """

    __slots__ = ("args", "detail", "graph", "op", "scope", "type")

    def __init__(
        self, graph: "Graph", op: str, type: str, args: tuple["Node", ...], detail: Any, scope: "Loop"
    ) -> None:
        self.graph, self.op, self.type = graph, op, type
        self.args, self.detail, self.scope = args, detail, scope

    @property
    def constant(self) -> Any:
        """The value, if it is known while compiling, and else None."""
        return self.detail if self.op == "constant" else None

    def like(self, value: Operand) -> "Node":
        """The value as a node, of this node's type if it is a number."""
        return value if isinstance(value, Node) else self.graph.constant(value, self.type)

    def apply(self, op: str, *others: Operand) -> "Node":
        return self.graph.make(op, self.type, self, *map(self.like, others))

    def compare(self, op: str, other: Operand) -> "Node":
        return self.graph.make(op, "i1", self, self.like(other))

    def cast(self, op: str, type: str) -> "Node":
        return self if type == self.type else self.graph.make(op, type, self)

    def _arithmetic(self, op: str, other: Operand) -> "Node":
        return self.apply(f"f{op}" if self.type in FORMATS else op, other)

    def _ordered(self, relation: str, other: Operand) -> "Node":
        return self.compare(f"fcmp o{relation}" if self.type in FORMATS else f"icmp s{relation}", other)

    def __add__(self, other: Operand) -> "Node":
        return self._arithmetic("add", other)

    def __sub__(self, other: Operand) -> "Node":
        return self._arithmetic("sub", other)

    def __mul__(self, other: Operand) -> "Node":
        return self._arithmetic("mul", other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> "Node":
        return self.like(other) - self

    def __truediv__(self, other: Operand) -> "Node":
        return self.apply("fdiv", other)

    def __rtruediv__(self, other: float) -> "Node":
        return self.like(other) / self

    def __neg__(self) -> "Node":
        return self.apply("fneg") if self.type in FORMATS else 0 - self

    def __abs__(self) -> "Node":
        return self.apply("llvm.fabs") if self.type in FORMATS else select(self < 0, -self, self)

    def __and__(self, other: Operand) -> "Node":
        return self.apply("and", other)

    def __or__(self, other: Operand) -> "Node":
        return self.apply("or", other)

    def __xor__(self, other: Operand) -> "Node":
        return self.apply("xor", other)

    def __invert__(self) -> "Node":
        return self ^ -1

    def __lshift__(self, count: int) -> "Node":
        return self.apply("shl", count)

    def __rshift__(self, count: int) -> "Node":
        return self.apply("lshr", count)

    def __lt__(self, other: Operand) -> "Node":
        return self._ordered("lt", other)

    def __le__(self, other: Operand) -> "Node":
        return self._ordered("le", other)

    def __gt__(self, other: Operand) -> "Node":
        return self._ordered("gt", other)

    def __ge__(self, other: Operand) -> "Node":
        return self._ordered("ge", other)

    def equals(self, other: Operand) -> "Node":
        return self.compare("fcmp oeq" if self.type in FORMATS else "icmp eq", other)


def select(condition: Node, chosen: Operand, otherwise: Operand) -> Node:
    """Choose between two values by a flag, with no branch."""
    model = chosen if isinstance(chosen, Node) else otherwise
    assert isinstance(model, Node)
    return model.graph.make("select", model.type, condition, model.like(chosen), model.like(otherwise))


def fma(a: Node, b: Operand, c: Operand) -> Node:
    """a b + c, rounded once."""
    return a.apply("llvm.fma", b, c)


def for_range(start: Operand, stop: Node, body: Callable[..., Any], *carried: Node) -> list[Node]:
    """A loop, like JAX's `fori_loop`. `body(k, *carried)` returns the next values of all that is carried."""

    def once(values: list[Node]) -> tuple[list[Node], Node]:
        following = values[0] + 1
        return [following, *(body(*values) or ())], following < stop

    first = stop.like(start)
    return stop.graph.loop(first < stop, [first, *carried], once)[1:]


@dataclass(eq=False)
class Buffer:
    """An array in memory, for a matrix that is too large for registers."""

    type: str
    shape: tuple[int, ...]
    argument: int | None = None
    """If the array is the caller's, and not part of the function's room, which of its arguments it is."""
    word: int | None = None
    """If it is a field of the cell, its first word. It then lies in the table, with a double for each
    element, and is either only read or only written."""


@dataclass(eq=False)
class Loop:
    """Runs its body if `enter` holds, then while `again` does. The outermost is the function."""

    parent: "Loop | None" = None
    depth: int = 0
    body: list["Node | Loop"] = field(default_factory=list)
    conditions: tuple[Node, ...] = ()
    """`enter`, which is computed before the loop, and `again`."""
    carried: list[Node] = field(default_factory=list)
    """Each has as its operands its first value and its next one."""
    results: list[Node] = field(default_factory=list)


_INTEGER_FOLDS: dict[str, Callable[[int, int], int]] = {
    **{name: getattr(operator, f"__{name}__") for name in ("add", "sub", "mul", "and", "or", "xor")},
    **{f"icmp s{name}": getattr(operator, name) for name in ("lt", "le", "gt", "ge")},
    "icmp eq": operator.eq,
}
_IDENTITIES = {"add": 0, "or": 0, "xor": 0, "and": -1, "mul": 1, "fmul": 1.0}
"""Commutative operations, and the operand that changes nothing."""


class Graph:
    """One function under construction."""

    def __init__(self) -> None:
        self.root = self._scope = Loop()
        self._made: dict[tuple[Any, ...], Node] = {}
        self._stored: dict[tuple[Node, ...], Buffer] = {}

    def constant(self, value: float, type: str) -> Node:
        if type in FORMATS:
            value = float(value) if type == "double" else struct.unpack("f", struct.pack("f", value))[0]
        else:  # signed, so that true is −1
            half = 1 << (bits_of(type) - 1)
            value = (int(value) + half) % (2 * half) - half
        key = (type, repr(value))
        if key not in self._made:
            self._made[key] = Node(self, "constant", type, (), value, self.root)
        return self._made[key]

    def make(self, op: str, type: str, *args: Node, detail: Any = None) -> Node:
        """Return the node of a pure operation: one that depends on its operands alone."""
        key = (op, type, detail, *args)
        if (node := self._made.get(key)) is None:
            if (node := self._simplified(op, type, args)) is None:
                scope = self._scope_of(args)
                scope.body.append(node := Node(self, op, type, args, detail, scope))
            self._made[key] = node
        return node

    def statement(self, op: str, type: str, *args: Node, detail: Any = None) -> Node:
        """Append an operation on memory, which keeps its place."""
        self._scope.body.append(node := Node(self, op, type, args, detail, self._scope))
        return node

    def in_memory(self, nodes: Sequence[Node]) -> Buffer:
        """Return a buffer of these nodes, only to be read. It is filled as soon as they are all known."""
        if (key := tuple(nodes)) not in self._stored:
            scope, buffer = self._scope_of(nodes), Buffer(nodes[0].type, (len(nodes),))
            for k, node in enumerate(nodes):
                scope.body.append(
                    Node(self, "store", node.type, (self.constant(k, "i32"), node), buffer, scope)
                )
            self._stored[key] = buffer
        return self._stored[key]

    def loop(
        self, enter: Node, first: Sequence[Node], body: Callable[[list[Node]], tuple[Sequence[Node], Node]]
    ) -> list[Node]:
        """Append a loop. `body` takes the carried values, and gives their next ones and whether to go on."""
        outer = self._scope
        loop = self._scope = Loop(outer, outer.depth + 1)
        loop.carried = [Node(self, "carried", value.type, (), loop, loop) for value in first]
        following, again = body(loop.carried)
        loop.conditions, self._scope = (enter, again), outer
        for carried, *values in zip(loop.carried, first, following, strict=True):
            carried.args = tuple(values)
            loop.results.append(Node(self, "result", carried.type, carried.args, loop, outer))
        outer.body.append(loop)
        return loop.results

    def _scope_of(self, nodes: Sequence[Node]) -> Loop:
        """The outermost loop in which all of them are known."""
        return max((node.scope for node in nodes), key=lambda loop: loop.depth, default=self.root)

    def _simplified(self, op: str, type: str, args: tuple[Node, ...]) -> Node | None:
        """Constant folding and algebraic identities: something cheaper with the same value, or None."""
        values = [arg.constant for arg in args]
        if op == "select" and (values[0] is not None or args[1] is args[2]):
            return args[1] if values[0] else args[2]
        if op in _INTEGER_FOLDS and None not in values:
            return self.constant(_INTEGER_FOLDS[op](*values), type)
        if op in ("sext", "trunc", "sitofp", "fpext") and values[0] is not None:
            return self.constant(values[0], type)
        if op == "zext" and values[0] is not None:
            return self.constant(values[0] % 2 ** bits_of(args[0].type), type)
        if op == "fneg" and args[0].op == "fneg":
            return args[0].args[0]
        for value, other in zip(values, reversed(args), strict=True) if op in _IDENTITIES else ():
            if value == _IDENTITIES[op]:
                return other
            if value == 0 and op in ("and", "mul"):
                return self.constant(0, type)
            if value == 2 and op == "fmul":
                return other + other
        return None
