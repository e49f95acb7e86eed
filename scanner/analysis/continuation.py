"""Numerical continuation: the predictor-corrector loop by which every path is followed.

The method is that of Allgower and Georg, Introduction to Numerical Continuation Methods. Each kind of path
gives its own predictor and corrector, in a subclass of `PathFollower`:

- `local.arclength`: branches of cycles, and curves of their bifurcations;
- `manifolds.saddles`: a saddle or a repeller, as the parameters change;
- `manifolds.tangency`: a connecting orbit, up to the tangency at which it is born;
- `manifolds.tangency_curves`: a tangency, through a plane of parameters;
- `manifolds.stable_set`: a piece of a stable set, through the plane of states.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import StrEnum, auto
from typing import Generic, TypeVar

Node = TypeVar("Node")
Guess = TypeVar("Guess")


class End(StrEnum):
    """Why a path stops. Results hold the names in lower case, and docs/bifurcations.md explains them."""

    AXIS = auto()
    REGION = auto()
    INFINITY = auto()
    DOMAIN = auto()
    BORDER = auto()
    CLOSED = auto()
    RESONANCE = auto()
    MERGED = auto()
    UNSTABLE = auto()
    STALLED = auto()
    LENGTH = auto()
    TIME = auto()
    MIRROR = auto()
    NONHYPERBOLIC = auto()
    OVERTAKEN = auto()
    UNIFORM = auto()
    CORNER = auto()
    GOAL = auto()
    """The path has come to the point that was sought. No result holds this one."""


class PathFollower(ABC, Generic[Node, Guess]):
    """Follows a path in one direction, by predictor-corrector steps of adaptive length."""

    shrink = 3
    """What a step is divided by when the corrector fails."""
    shortest = 0.0
    """If the corrector fails on a step shorter than this, the path has stalled."""

    def __init__(self, first: Node, step: float) -> None:
        self.nodes, self.step = [first], step

    def run(self) -> tuple[list[Node], End]:
        """Follow the path to its end, and return its nodes and why it stops."""
        while not (end := self.advance()):
            pass
        return self.nodes, end

    def advance(self) -> End | None:
        """Try one step, and shorten the next if it fails. Return why the path ends, if it does."""
        last = self.nodes[-1]
        if isinstance(guesses := self.predictor(last), End):
            return guesses
        for guess in guesses:
            if (node := self.corrector(last, guess)) is not None:
                return node if isinstance(node, End) else self.accept(last, guess, node)
        if self.step < self.shortest:
            return self.why_stalled(last)
        self.step /= self.shrink
        return None

    @abstractmethod
    def predictor(self, last: Node) -> list[Guess] | End:
        """Guess the next node, at most `step` ahead, or say why there is none. Guesses are tried in order."""

    @abstractmethod
    def corrector(self, last: Node, guess: Guess) -> Node | End | None:
        """Bring a guess onto the path. None if that fails, or may have reached another path."""

    @abstractmethod
    def accept(self, last: Node, guess: Guess, node: Node) -> End | None:
        """Add a corrected node and choose the next step, or end the path. It may ask for a retry instead."""

    def why_stalled(self, last: Node) -> End:
        """Name the end of a path on which even the shortest step fails."""
        return End.STALLED


def follow_both_ways(follow: Callable[[int], tuple[list[Node], End]]) -> tuple[list[Node], tuple[End, End]]:
    """Join the halves of a path that `follow(1)` and `follow(-1)` give from one seed. A loop needs one."""
    ahead, last = follow(1)
    if last is End.CLOSED:
        return ahead, (last, last)
    behind, first = follow(-1)
    return behind[:0:-1] + ahead, (first, last)
