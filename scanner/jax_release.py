"""Naming a JAX that is newer than any tested as the likely cause of an unforeseen failure."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from scanner.errors import ScannerError

NEWEST_TESTED = (0, 12)
"""Raise it once the tests pass on a later release."""


def release_of(version: str) -> tuple[int, ...]:
    """The first two numbers of a package's version."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def untested_jax() -> str | None:
    """What to tell the user if a JAX newer than `NEWEST_TESTED` has been imported, and otherwise None."""
    version = getattr(sys.modules.get("jax"), "__version__", "0")
    if release_of(version) <= NEWEST_TESTED:
        return None
    major, minor = NEWEST_TESTED
    return (
        f"JAX {version} is newer than any that this map-scanner was tested with, and may be the cause. "
        f'Upgrade map-scanner, or go back: pip install "jax<{major}.{minor + 1}"'
    )


@contextmanager
def noting_untested_jax() -> Iterator[None]:
    """Add the advice of `untested_jax` to the traceback of any error but this package's own."""
    try:
        yield
    except Exception as error:
        if not isinstance(error, ScannerError) and (advice := untested_jax()):
            error.add_note(advice)
        raise
