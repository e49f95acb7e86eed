"""Random numbers that are a function of the seed and the step, so that no state has to be kept or shared.

The generator is Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011).
"""

import math
from typing import Any

import numpy as np
from jax import Array, lax

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = 0x1BD11BDA


def key_of(seed: int) -> np.ndarray:
    return np.array(divmod(seed, 2**32), np.uint32)


def threefry(key: Array, a: Any, b: Any) -> tuple[Array, Array]:
    """Two random words from the counter (a, b)."""
    u = np.uint32
    keys = [key[0], key[1], key[0] ^ key[1] ^ u(_PARITY)]
    a, b = a + keys[0], b + keys[1]
    for k in range(1, 6):
        for bits in _ROTATIONS[(k - 1) % 2]:
            a = lax.add(a, b)
            turned = lax.bitwise_or(lax.shift_left(b, u(bits)), lax.shift_right_logical(b, u(32 - bits)))
            b = lax.bitwise_xor(turned, a)
        a, b = a + keys[k % 3], b + (keys[(k + 1) % 3] + u(k))
    return a, b


def draw(key: Array, step: Array, number: Any, distribution: str, dtype: str) -> Array:
    """The value at this step of the map's noise with this number."""
    word = np.uint32(number) if isinstance(number, int) else number.astype(np.uint32)
    a, b = threefry(key, step.astype(np.uint32), word)
    if distribution == "uniform":
        return (a.astype(np.int32).astype(dtype) + 0.5) * 2.0**-31
    # Box and Muller's transform.
    share = (lax.shift_right_logical(a, np.uint32(1)).astype(np.int32).astype(dtype) + 0.5) * 2.0**-31
    return lax.sqrt(-2 * lax.log(share)) * lax.cos(b.astype(np.int32).astype(dtype) * (math.pi * 2.0**-31))
