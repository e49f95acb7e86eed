import importlib.metadata
import pkgutil
import subprocess
import sys

import pytest

import scanner
from unfinished import PLANE_FILE, shared_cache


def imported_by(*arguments, folder=None):
    command = [sys.executable, "-X", "importtime", "-m", "scanner", *arguments]
    log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in log.splitlines()}


def test_every_public_name_exists_and_no_submodule_can_hide_a_function():
    submodules = {module.name for module in pkgutil.iter_modules(scanner.__path__)}
    assert all(getattr(scanner, name) for name in scanner.__all__)
    assert submodules & set(scanner.__all__) == {"models", "plot"}
    with pytest.raises(AttributeError):
        _ = scanner.scna


def test_the_version_is_the_installed_one(cli):
    assert cli("--version")[:2] == (0, f"map-scanner {importlib.metadata.version('map-scanner')}\n")


def test_commands_import_only_what_they_need(tmp_path, monkeypatch):
    for name, value in shared_cache().items():
        monkeypatch.setenv(name, value)
    (tmp_path / "scan.toml").write_text(PLANE_FILE)
    heavy = {"jax", "h5py", "xarray", "matplotlib", "scipy", "pandas", "dask", "distributed"}
    assert imported_by("--help") & heavy == set()
    assert imported_by("run", "scan.toml", folder=tmp_path) & heavy == {"jax", "h5py"}
    assert imported_by("info", "scan.h5", folder=tmp_path) & heavy == {"h5py"}
