"""From one scan to another with the same settings: of a single orbit, or of part of the grid."""

import json
from collections.abc import Mapping
from dataclasses import replace

import xarray as xr

from scanner.description.axes import read_axis
from scanner.description.fractional import check_fractional
from scanner.description.scan import Scan
from scanner.description.settings import AnalysisSettings, AttractorSettings
from scanner.errors import InputError
from scanner.models.catalog import ModelLike
from scanner.models.tracing import trace
from scanner.scanfile import scan_from_tables
from scanner.storage.provenance import identity


def scan_of_result(dataset: xr.Dataset, model: ModelLike | None) -> Scan:
    """Rebuild the scan that made a result, and refuse a map other than the one that it used."""
    if "scan" not in dataset.attrs:
        raise InputError("This dataset has lost its 'scan' attribute, which says how to compute more of it.")
    tables = json.loads(dataset.attrs["scan"])
    if model is None and "model" in tables and not tables.get("built_in"):
        raise InputError(
            f"This result was made from the Python function '{tables['model']}', and loading runs no code.\n"
            "Pass the function as the model, or give the command --model SCAN.toml."
        )
    scan = scan_from_tables(tables, model, dataset)
    fingerprint = trace(scan.model, scan.orbit.precision).fingerprint
    if cause := identity(scan, fingerprint).other_map(dataset.attrs, dataset):
        raise InputError(
            f"This {scan.model.name} is not the map that made the result: {cause}.\n"
            "The result's 'model_source' attribute has the text that was scanned."
        )
    return scan


def fixed_at(scan: Scan, values: Mapping[str, float]) -> Scan:
    """Return the scan with these parameters and starts set, in place of any axes of the same names."""
    return replace(scan.at(values), analysis=AnalysisSettings.read({}, "[analysis]"))


def single_orbit(scan: Scan, values: Mapping[str, float], samples: int = 0) -> Scan:
    """Return the scan of one orbit. An axis with no value takes the one in [parameters] or [start].

    Of replicates it is the one that `values` names, or else the first.
    """
    return replace(
        fixed_at(scan, values).replicate(0),
        axes=(),
        orbit=scan.orbit.model_copy(update={"samples": samples}),
        attractors=AttractorSettings.read({}, "[attractors]"),
        sweep=None,
    )


def zoomed(scan: Scan, ranges: Mapping[str, Mapping[str, object]], samples: int) -> Scan:
    """Return the scan over these ranges alone, each given as in a scan file."""
    part = replace(
        scan,
        axes=tuple(read_axis(name, table) for name, table in ranges.items()),
        orbit=scan.orbit.model_copy(update={"samples": samples}),
    )
    check_fractional(part)  # The view may have left the range of an order.
    return part.resolved()
