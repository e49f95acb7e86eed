"""What a graph's results need, and which of its values differ from cell to cell."""

from collections.abc import Iterator

from scanner_kernels.compiler.graph import Loop, Node

_DIFFERENT = {"read", "load", "argument", "call"}
"""Operations that always give a value for each lane."""


def walk(loop: Loop) -> Iterator[Node]:
    """Every node in the loop, and in those within it, in order."""
    for item in loop.body:
        if isinstance(item, Loop):
            yield from (*item.carried, *walk(item), *item.results)
        else:
            yield item


def needed(nodes: list[Node], results: tuple[Node, ...]) -> set[Node | Loop]:
    """All that the results, and the writes to memory among the nodes, depend on."""
    live: set[Node | Loop] = set()
    waiting: list[Node | Loop] = [*results, *(node for node in nodes if node.op in ("store", "write"))]
    while waiting:
        if (item := waiting.pop()) in live:
            continue
        live.add(item)
        if isinstance(item, Loop):
            waiting += [*item.conditions, *([item.parent] if item.parent else [])]
        else:
            waiting += [*item.args, item.detail if item.op == "result" else item.scope]
    return live


def varying(nodes: list[Node]) -> set[Node]:
    """Those that have a value for each lane."""
    found: set[Node] = set()
    count = -1
    while count < len(found):
        count = len(found)
        for node in nodes:
            sources = (*node.args, *node.detail.conditions) if node.op == "result" else node.args
            if node.op in _DIFFERENT or not found.isdisjoint(sources):
                found.add(node)
    return found
