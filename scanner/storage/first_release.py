"""Recognising the results of the first release, which had other fingerprints and fewer settings."""

import hashlib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scanner.description.scan import Scan
from scanner.description.validation import MAX_DIAGRAMS
from scanner.errors import InputError
from scanner.indicators.samples import DIAGRAM_SAMPLES
from scanner.models.tracing import jaxpr_of, trace
from scanner.storage.files import PARTIAL, beside, open_result
from scanner.storage.format import attrs_of, opened
from scanner.storage.provenance import WORDING, identity, stored_tables
from scanner_kernels.jaxpr.interpreter import constants


def fingerprints(scan: Scan) -> Iterator[str]:
    """Yield the fingerprints that the first release may have given this map.

    Each is a digest of JAX's printout, which has colours in a terminal or notebook.
    """
    traced = jaxpr_of(scan.model, scan.orbit.precision)
    for coloured in (False, True):
        digest = hashlib.sha256(str(traced.pretty_print(use_color=coloured)).encode())
        for constant in constants(traced):  # The printout leaves arrays out.
            digest.update(np.asarray(constant).tobytes())
        yield digest.hexdigest()


def with_legacy_defaults(scan: Scan, stored: Mapping[str, Any]) -> tuple[Scan, dict[str, int]]:
    """The scan as that release would have read it, and the settings that this changes.

    It had no `patience`, and by default it kept samples on one axis only.
    """
    then = {"patience": 1} if scan.orbit.patience != 1 else {}
    kept_none = isinstance(stored.get("orbit"), dict) and stored["orbit"].get("samples") == 0
    lists_values = any(axis.range is None and len(axis.values) <= MAX_DIAGRAMS for axis in scan.axes)
    if kept_none and len(scan.axes) == 2 and scan.orbit.samples == DIAGRAM_SAMPLES and lists_values:
        then["samples"] = 0
    return replace(scan, orbit=scan.orbit.model_copy(update=then)), then


def with_stored_settings(scan: Scan, output: Path, force: bool) -> Scan:
    """Return the scan that `output` holds, if only settings newer than its release tell it from `scan`.

    Otherwise return `scan`. So one result never mixes cells of two budgets.
    """
    # Whatever is wrong with the output is reported when it is claimed.
    with suppress(OSError, InputError):
        path = output if output.is_file() and not force else beside(output, PARTIAL)
        if path.is_file():
            return _as_stored(scan, path)
    return scan


def _as_stored(scan: Scan, path: Path) -> Scan:
    with open_result(path)[0] as stream, opened(stream, path) as file:
        attrs = attrs_of(file)
        earlier, changed = with_legacy_defaults(scan, stored_tables(attrs))
        if WORDING in attrs or not changed:
            return scan
        if identity(earlier, trace(scan.model, scan.orbit.precision).fingerprint).difference(attrs, file):
            return scan
    settings = " and ".join(f"{name} = {value}" for name, value in changed.items())
    warnings.warn(
        f"{path} comes from an earlier release, and keeps its {settings}. For the new setting, "
        "choose another output, or use --force (in Python, force=True) once it is finished.",
        stacklevel=2,
    )
    return earlier
