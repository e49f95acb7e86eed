"""The space that a model lives on, with the names by which formulas and results count its sites."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from scanner.errors import InputError
from scanner.formulas.names import Notation, resolve
from scanner_kernels.lattice.space import Space


@dataclass(frozen=True)
class IndexedSpace:
    """A checked [space] table."""

    geometry: Space
    index: tuple[str, ...]
    """The name of each axis. A graph has one."""
    file: str | None = None
    """The name of the file that gave a graph's links."""
    first: int = 0
    """The number that the links, as they were given, have for site 0."""

    @property
    def is_graph(self) -> bool:
        return self.geometry.edges is not None

    def notation(self, others: Notation) -> Notation:
        """Return the notation in which formulas know the indices and the functions over the sites."""
        return others._replace(sites=self.index, on_graph=self.is_graph)

    def require_free_index(self, names: Collection[str]) -> None:
        """Refuse an index that has one of the model's names."""
        for name in self.index:
            if resolve(name, names):
                free = [each for each in "ijlmpq" if not resolve(each, names)] + ["row", "column"]
                example = f'["{free[0]}", "{free[1]}"]' if len(self.index) > 1 else f'"{free[0]}"'
                raise InputError(
                    f"[space] index: {name} counts the sites, but the model has that name too. "
                    f"Choose another, as in index = {example}."
                )

    def as_table(self) -> dict[str, Any]:
        """The table as a result keeps it. A graph's links are datasets, and stand here as their digest."""
        space = self.geometry
        table = {"sites": list(space.shape), "index": list(self.index), "seed": space.seed}
        if space.edges is None:
            return table | {"boundary": "periodic" if space.periodic else "no-flux", "radius": space.radius}
        edges = {"count": len(space.edges.weights), "sha256": space.edges_digest}
        return table | {"edges": edges | {"file": self.file, "first": self.first}}
