"""Replicates: cells of one call that each have a sequence of noise of their own.

Replicate k has the noise of the seed + k × 2³², so that any one of them can be run again alone.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from scanner_kernels.kernel import Kernel, Map, Stage, real

_SEED_BITS = 63


def seed_of(seed: int, replicate: Any) -> Any:
    """The seed that gives this replicate's noise. For an array of `uint64`, that of each."""
    return (seed + (replicate << 32)) % 2**_SEED_BITS


def with_replicates(kernel: Kernel) -> Kernel:
    """Return the kernel whose cells have one more parameter, last: the number of their replicate.

    The stages and the map never see it, so this serves every kernel and every kind of map.
    """

    def hiding_the_number(stage: Stage) -> Stage:
        def run(f: Any, cell: Any, *rest: Any) -> Any:
            after = stage.run(f, cell._replace(parameters=cell.parameters[:-1]), *rest)
            return after._replace(parameters=cell.parameters)

        return stage._replace(run=run)

    system = _ReplicatedMap(kernel.system)
    return replace(
        kernel,
        name=f"{kernel.name}, for replicates",
        system=system,
        cell=kernel.cell._replace(parameters=real(system, system.parameter_count)),
        stages=tuple(map(hiding_the_number, kernel.stages)),
    )


@dataclass(frozen=True)
class _ReplicatedMap:
    """A map whose last parameter chooses its noise."""

    single: Map

    @property
    def dtype(self) -> str:
        return self.single.dtype

    @property
    def dimension(self) -> int:
        return self.single.dimension

    @property
    def state_size(self) -> int:
        return self.single.state_size

    @property
    def parameter_count(self) -> int:
        return self.single.parameter_count + 1

    @property
    def operations(self) -> Counter[str]:
        return self.single.operations

    def bind(self, parameters: Array, key: Array) -> Any:
        """Bind the map with the key of `seed_of`, whose first word is the seed's upper half."""
        upper = key[0] + parameters[-1].astype(np.int32).astype(np.uint32)
        own = jnp.stack([upper & np.uint32(2 ** (_SEED_BITS - 32) - 1), key[1]])
        return self.single.bind(parameters[:-1], own)
