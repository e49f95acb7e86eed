"""Keeping xarray from importing Dask in a command that has no use for it.

Wherever Dask is installed, older releases of xarray import `dask.array` to ask whether an array is one of
those. That takes as long as importing xarray does. The setting is global, so only the command uses it.
"""

import importlib.util
import sys

from scanner.jax_release import release_of

LAST_EAGER_XARRAY = 2026, 9
"""Later releases wait until Dask is in `sys.modules`, and would take the mark that hides it for Dask."""


def hide_dask() -> None:
    """Make Dask look as if it were not installed, if xarray would import it and nothing has yet."""
    if "dask" in sys.modules or not importlib.util.find_spec("dask"):
        return
    from importlib.metadata import version

    if release_of(version("xarray")) <= LAST_EAGER_XARRAY:
        sys.modules["dask"] = None  # type: ignore[assignment]


def reveal_dask() -> None:
    """Undo `hide_dask`, before code that may need Dask: a cluster's client, or a user's own file."""
    if sys.modules.get("dask", sys) is None:
        del sys.modules["dask"]
