"""Dataflow analyses of a graph: liveness, uniformity, and instruction scheduling."""

from collections.abc import Iterator

from scanner_kernels.compiler.graph import Buffer, Loop, Node
from scanner_kernels.jaxpr.term_graph import reachable

_ALWAYS_VARYING = {"read", "load", "argument", "call"}
"""Operations that always give a value for each lane."""
_EFFECTS = {"store", "scalar.store", "write"}


def walk(loop: Loop) -> Iterator[Node]:
    """Every node in the loop, and in those within it, in order."""
    for item in loop.body:
        if isinstance(item, Loop):
            yield from (*item.carried, *walk(item), *item.results)
        else:
            yield item


def live_nodes(nodes: list[Node], results: tuple[Node, ...]) -> set[Node | Loop]:
    """Liveness: all that the results, and the writes to memory among the nodes, depend on. The rest is dead
    code.
    """

    def needs(item: Node | Loop) -> list[Node | Loop]:
        if isinstance(item, Loop):
            return [*item.conditions, *([item.parent] if item.parent else [])]
        return [*item.args, item.detail if item.op == "result" else item.scope]

    return reachable([*results, *(node for node in nodes if node.op in _EFFECTS)], needs)


def loads_within(nodes: list[Node]) -> dict[Buffer, set[Loop]]:
    """For each buffer of the function's own that is read, the loops that hold every load of it."""
    holding: dict[Buffer, set[Loop]] = {}
    for node in nodes:
        if node.op == "load" and node.detail.argument is None:
            loops = reachable([node.scope], lambda loop: [loop.parent] if loop.parent else [])
            holding[node.detail] = holding.get(node.detail, loops) & loops
    return holding


def varying_nodes(nodes: list[Node]) -> set[Node]:
    """Uniformity analysis: the nodes that have a value for each lane, found by iterating to a fixed point."""
    found: set[Node] = set()
    count = -1
    while count < len(found):
        count = len(found)
        for node in nodes:
            sources = (*node.args, *node.detail.conditions) if node.op == "result" else node.args
            if node.op in _ALWAYS_VARYING or (node.op != "lane" and not found.isdisjoint(sources)):
                found.add(node)
    return found


_LATENCIES = {
    **dict.fromkeys(("fadd", "fsub", "fmul"), 3),
    **dict.fromkeys(("fneg", "bitcast", "rounded"), 0),
    "llvm.fma": 5,
    "fdiv": 13,
    "llvm.sqrt": 20,
}
"""In cycles. Any other operation takes one."""


def _latency(node: Node) -> int:
    return 0 if node.type == "i1" else _LATENCIES.get(node.op, 1)


def schedule(nodes: list[Node]) -> dict[Node, int]:
    """Give each instruction of a loop's body the last cycle at which it can start and delay no result.

    This is as-late-as-possible scheduling, under which few values wait in registers. A processor looks only
    some tens of instructions ahead: in the order of the source, a long chain such as a polynomial fills that
    window, and the other chains wait.
    """
    times: dict[Node, int] = {}
    for node in nodes:
        times[node] = max((times[arg] + _latency(arg) for arg in node.args if arg in times), default=0)
    wanted: dict[Node, int] = {}
    for node in reversed(nodes):
        times[node] = wanted[node] - _latency(node) if node in wanted else times[node]
        for arg in node.args:
            wanted[arg] = min(wanted.get(arg, times[node]), times[node])
    return times
