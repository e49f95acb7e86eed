import sys
from unittest import mock

import pytest

from scanner.hidden_dask import hide_dask, reveal_dask


@pytest.mark.parametrize(
    ("xarray", "installed", "hidden"),
    [
        ("2025.1.0", True, True),
        ("2026.9.1.dev3", True, True),
        ("2026.12.0", True, False),
        ("2026.9.0", None, False),
    ],
)
def test_dask_is_hidden_only_from_an_xarray_that_would_import_it(monkeypatch, xarray, installed, hidden):
    with mock.patch.dict(sys.modules), monkeypatch.context() as patch:
        patch.setattr("importlib.metadata.version", lambda _: xarray)
        patch.setattr("importlib.util.find_spec", lambda _: installed)
        sys.modules.pop("dask", None)
        hide_dask()
        assert ("dask" in sys.modules) == hidden
        reveal_dask()
        assert "dask" not in sys.modules
