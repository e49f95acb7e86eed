"""Keeping xarray from importing Dask in a command that has no use for it.

Wherever Dask is installed, xarray imports `dask.array` to ask whether an array is one of those. That takes as
long as importing xarray does. The setting is global, so only the command uses it.
"""

import sys


def hide_dask() -> None:
    """Make Dask look as if it were not installed, unless it has been imported."""
    sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


def reveal_dask() -> None:
    """Undo `hide_dask`, before code that may need Dask: a cluster's client, or a user's own file."""
    if sys.modules.get("dask", sys) is None:
        del sys.modules["dask"]
