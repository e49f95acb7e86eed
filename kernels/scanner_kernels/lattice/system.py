"""A map over space as the kernels see it: a local map with operators, and the space that they act on."""

from dataclasses import dataclass

from scanner_kernels.lattice.space import Space
from scanner_kernels.maps.system import System


@dataclass(frozen=True, kw_only=True)
class LatticeSystem(System):
    """`function` is the map of one site, and `dimension` counts that site's variables."""

    space: Space

    @property
    def state_size(self) -> int:
        """The variables of the first site, then those of the second, and so on."""
        return self.dimension * self.space.sites
