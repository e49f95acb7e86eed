"""The root attributes that say what made a result, and telling two scans apart by them."""

import functools
import hashlib
import importlib.metadata
import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from scanner.storage.format import format_version_of

if TYPE_CHECKING:
    from scanner.description.scan import Scan

WORDING = "model_wording"
"""The attribute that the first release did not write, and by which its results are known."""

_LONGEST_QUOTED = 40
"""Characters of a setting that a message still shows."""

_NO_EFFECT_ON_CELLS = {("name",), ("analysis", "time_limit")}


@functools.cache
def library_versions() -> dict[str, str]:
    """The versions that can change a computed value."""
    import jax
    import jaxlib
    import numpy as np

    own = importlib.metadata.version("map-scanner")
    return {"map-scanner": own, "jax": jax.__version__, "jaxlib": jaxlib.__version__, "numpy": np.__version__}


class Identity(dict[str, Any]):
    """The attributes that say which scan this is. None holds a time, so equal scans give equal files."""

    scan: "Scan"

    def difference(self, stored: Mapping[str, Any], cells: Any) -> str | None:
        """Say how a result's scan differs from this one, or return None if they are the same.

        Args:
            stored: The result's attributes.
            cells: Its open file or dataset, for a map that nothing but its cycles can identify.
        """
        return self._other_setting(stored) or self.other_map(stored, cells)

    def other_map(self, stored: Mapping[str, Any], cells: Any) -> str | None:
        """Say why this scan's map may not be the one that made the result, or return None if it is."""
        model, fingerprint = self.scan.model, stored.get("model_fingerprint")
        if fingerprint == self["model_fingerprint"]:
            return None
        # Typed equations keep their meaning, so their text is the map.
        if model.recipe and "model" not in model.recipe and not self._other_setting(stored):
            return None
        if WORDING not in stored:
            from scanner.storage import first_release

            if str(fingerprint) in first_release.fingerprints(self.scan):
                return None

        edited = f"the map {model.name} has been edited since"
        made_with, now = _first_versions(stored), library_versions()
        if all(made_with.get(name) == now[name] for name in (now if WORDING in stored else ["jax"])):
            if self[WORDING] and stored.get(WORDING) == self[WORDING]:
                return f"{edited}, or it depends on a file, random numbers or the order of a set"
            return edited
        # Another release may build the same function, such as log2, from other operations.
        if stored.get(WORDING) and self[WORDING]:
            return None if stored[WORDING] == self[WORDING] else edited
        if stored.get("model_source") != self["model_source"]:
            return edited
        from scanner.storage.cycle_check import has_same_cycles

        same = True if model.recipe else has_same_cycles(self.scan, cells)
        if same is None:
            return (
                f"{edited}, or JAX {made_with.get('jax')} traced it otherwise than {now['jax']}, "
                "and the result holds no cycle to tell by. The same JAX as before would settle it"
            )
        return None if same else edited

    def _other_setting(self, stored: Mapping[str, Any]) -> str | None:
        """Describe the first setting in which the stored scan differs, if there is one."""
        if stored["scan"] == self["scan"]:
            return None
        old, new = stored_tables(stored), stored_tables(self)
        if list(old.get("axes", ())) != list(new["axes"]):
            return f"its axes are ({', '.join(old.get('axes', ()))}), not ({', '.join(new['axes'])})"
        if old.get("model") != new.get("model"):
            was, now = (tables.get("model", "given by equations") for tables in (old, new))
            return f"its model is {was}, not {now}"
        for change in _changes(_with_defaults(old, self.scan), _with_defaults(new, self.scan), ()):
            return change
        if list(old["start"]) != list(new["start"]):
            return f"its variables are ({', '.join(old['start'])}), not ({', '.join(new['start'])})"
        return None


def identity(scan: "Scan", fingerprint: str) -> Identity:
    """What a result of this scan says of itself. `fingerprint` is that of the traced map."""
    from scanner.models.source_digest import source_digest_of

    # HDF5 strings end at a null.
    source = scan.model.source.replace("\0", "")
    wording = (
        hashlib.sha256(source.encode()).hexdigest()
        if scan.model.recipe
        else source_digest_of(scan.model.function)
    )
    attrs = Identity(
        format_version=format_version_of(scan),
        scan=json.dumps(scan.as_tables()),
        model=scan.model.name,
        model_source=source,
        model_fingerprint=fingerprint,
        model_wording=wording or "",
        precision=scan.orbit.precision,
        versions=json.dumps(library_versions()),
    )
    attrs.scan = scan
    return attrs


def merged_provenance(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, str]:
    """The attributes to change when another device, or other versions, go on with a scan."""
    old, new = _table(stored.get("versions")), _table(wanted["versions"])
    joint = {
        "device": _joined(stored.get("device"), wanted["device"]),
        "versions": json.dumps(old | {name: _joined(old.get(name), new[name]) for name in new}),
    }
    return {name: value for name, value in joint.items() if value != stored.get(name)}


def stored_tables(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The scan that a result holds, or nothing if that cannot be read."""
    return _table(attrs.get("scan"))


def _first_versions(stored: Mapping[str, Any]) -> dict[str, str]:
    """The library versions that began the scan, and so took its fingerprint."""
    return {name: str(joined).partition("; ")[0] for name, joined in _table(stored.get("versions")).items()}


def _joined(old: str | None, new: str) -> str:
    """The union of two lists, each written as "a; b"."""
    return "; ".join(dict.fromkeys([*(old.split("; ") if old else ()), *new.split("; ")]))


def _table(text: Any) -> dict[str, Any]:
    try:
        table = json.loads(text)
    except (TypeError, ValueError):
        return {}
    return table if isinstance(table, dict) else {}


def _with_defaults(tables: Mapping[str, Any], scan: "Scan") -> dict[str, Any]:
    """Fill in the default of each setting that did not exist when the scan was stored."""
    filled = dict(tables)
    for name in ("orbit", "analysis", "attractors"):
        if isinstance(tables.get(name), dict):
            filled[name] = getattr(scan, name).model_construct().model_dump(mode="json") | tables[name]
    return filled


def _changes(old: Any, new: Any, keys: tuple[str, ...]) -> Iterator[str]:
    """Describe each difference between two scans' tables. `keys` is the path to these parts of them."""
    if keys in _NO_EFFECT_ON_CELLS:
        return
    if keys == ("domain", "nonnegative") and isinstance(old, list) and isinstance(new, list):
        old, new = sorted(old, key=str), sorted(new, key=str)
    if isinstance(old, dict) and isinstance(new, dict) and "sha256" in old and "sha256" in new:
        # A graph's links or a pattern. The name of a file, or its way to count, makes no other scan.
        if old["sha256"] != new["sha256"]:
            yield f"its [{keys[0]}] {keys[1]} {'are' if keys[0] == 'space' else 'is'} not the same"
    elif isinstance(old, dict) and isinstance(new, dict):
        for key in new | old:
            yield from _changes(old.get(key), new.get(key), (*keys, key))
    elif old != new or (old is True) != (new is True):  # To Python, true equals 1.
        name = " ".join([f"[{keys[0]}]", *keys[1:]])
        was, now = ("unset" if value is None else json.dumps(value) for value in (old, new))
        quotable = max(len(was), len(now)) <= _LONGEST_QUOTED
        yield f"its {name} is {was}, not {now}" if quotable else f"its {name} differs"
