"""A map over space as the kernels see it: a local map with operators, and the space that they act on."""

from dataclasses import dataclass

from scanner_kernels.backends.batches import operation_size
from scanner_kernels.lattice.space import Space
from scanner_kernels.maps.system import System

NOISE_SIZE, LINK_SIZE = 150, 8
"""About how many operations it takes to draw a noise, and to follow a link both ways."""


@dataclass(frozen=True, kw_only=True)
class LatticeSystem(System):
    """`function` is the map of one site, and `dimension` counts that site's variables."""

    space: Space

    @property
    def state_size(self) -> int:
        """The variables of the first site, then those of the second, and so on."""
        return self.dimension * self.space.sites

    @property
    def site_cost(self) -> int:
        """About how many operations one step takes at one site."""
        noises = len(self.forcing.noise) if self.forcing else 0
        return operation_size(self.operations) + NOISE_SIZE * noises

    @property
    def step_cost(self) -> int:
        """About how many it takes on the whole space. A long list of links can be most of them."""
        space = self.space
        listed = (
            len(space.edges.weights) if space.edges else 0 if space.periodic else space.sites * space.radius
        )
        return (self.site_cost + 1) * space.sites + LINK_SIZE * self.dimension * listed
