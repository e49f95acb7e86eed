"""When the operations of a loop's body should start, by a rough model of a processor.

A processor looks only some tens of operations ahead for work. In the order of the source, a long chain such
as a polynomial fills that window, and the other chains wait.
"""

from scanner_kernels.compiler.graph import Node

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


def start_times(nodes: list[Node]) -> dict[Node, int]:
    """The last cycle at which each can start and delay no result. Then few values wait in registers."""
    times: dict[Node, int] = {}
    for node in nodes:
        times[node] = max((times[arg] + _latency(arg) for arg in node.args if arg in times), default=0)
    wanted: dict[Node, int] = {}
    for node in reversed(nodes):
        times[node] = wanted[node] - _latency(node) if node in wanted else times[node]
        for arg in node.args:
            wanted[arg] = min(wanted.get(arg, times[node]), times[node])
    return times
