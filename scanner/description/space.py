"""Reading [space]: a ring, a sheet or a graph."""

import math
import numbers
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SkipValidation

from scanner.description.section import Count, Section
from scanner.errors import InputError
from scanner.formulas.names import NAME, plain_name, spelled_out, unescaped
from scanner.limits import MAX_LINKS, MAX_SEED, MAX_SITES
from scanner.models.definition import as_list
from scanner.models.space import IndexedSpace
from scanner_kernels.lattice.space import Space

DEFAULT_INDEX = ("i", "j")


class SpaceSettings(Section):
    """[space]: the sites at which the map runs, and the links between them."""

    sites: SkipValidation[int | list[int] | None] = None
    index: Annotated[list[str], BeforeValidator(as_list)] | None = None
    boundary: Literal["periodic", "no-flux"] | None = None
    radius: Count | None = Field(None, ge=1)
    """A ring links each site to so many on either side."""
    edges: SkipValidation[str | list[list[float]] | None] = None
    """`graph_of` judges it."""
    seed: Count = Field(0, ge=0, le=MAX_SEED)
    """Of random()."""


def read_space(table: Mapping[str, Any] | IndexedSpace, folder: Path = Path()) -> IndexedSpace:
    """Check a [space] table. The path of a file of links starts at `folder`."""
    if isinstance(table, IndexedSpace):
        return table
    asked = SpaceSettings.read(table, "[space]")
    shape = None if asked.sites is None else _shape(asked.sites)
    if asked.edges is not None:
        return _graph(asked, shape, folder)
    if shape is None:
        raise InputError("[space] needs sites, as in sites = 100 or sites = [100, 100], or a graph's edges.")
    geometry = Space(shape, asked.boundary != "no-flux", asked.radius or 1, asked.seed)
    _check_radius(geometry)
    return IndexedSpace(geometry, _index(asked.index, len(shape)))


def _shape(given: Any) -> tuple[int, ...]:
    sites = as_list(given)
    if len(sites) not in (1, 2) or not all(isinstance(n, numbers.Real) and n % 1 == 0 for n in sites):
        raise InputError(
            f"[space] sites: give one whole number for a ring, or two for a sheet; found {given!r:.60}."
        )
    sites = [int(n) for n in sites]
    if min(sites) < 2:
        raise InputError(f"[space] sites: a space has at least 2 along each index; found {min(sites)}.")
    if math.prod(sites) > MAX_SITES:
        raise InputError(
            f"[space] sites: that makes {math.prod(sites):,}; the limit is {MAX_SITES:,}, as in 512 x 512."
        )
    return tuple(sites)


def _check_radius(space: Space) -> None:
    if space.radius == 1:
        return
    if len(space.shape) > 1:
        raise InputError("[space] radius: a sheet links each site to its four nearest. Only a ring has one.")
    most = max(1, (space.sites - 1) // 2) if space.periodic else space.sites - 1
    if space.radius > most:
        raise InputError(
            f"[space] radius: {space.sites:,} sites allow at most {most:,}; found {space.radius:,}. "
            "To couple all to all, use site_mean."
        )
    if space.sites * space.radius > MAX_LINKS:
        raise InputError(
            f"[space] radius: that makes {space.sites * space.radius:,} links; the limit is {MAX_LINKS:,}."
        )


def _graph(asked: SpaceSettings, shape: tuple[int, ...] | None, folder: Path) -> IndexedSpace:
    # Imported here, so that only a graph waits for the readers of files.
    from scanner.description.link_files import rows_in
    from scanner.description.links import graph_of, listed_rows

    for key in ("boundary", "radius"):
        if getattr(asked, key) is not None:
            raise InputError(f"[space] {key}: a graph has none, since its edges are all its links.")
    if shape and len(shape) > 1:
        raise InputError("[space] sites: a graph's are one number, which may be left out.")
    path = link_file(asked.edges, folder)
    try:
        rows = rows_in(path) if path else listed_rows(asked.edges)
        links, sites, first = graph_of(rows, shape[0] if shape else None)
    except InputError as error:
        raise InputError(f"[space] edges: {f'{path}: ' if path else ''}{error}") from None
    geometry = Space((sites,), seed=asked.seed, edges=links)
    return IndexedSpace(geometry, _index(asked.index, 1), path.name if path else None, first)


def link_file(edges: Any, folder: Path) -> Path | None:
    """The path that a value of `edges` names, if it is no list of links."""
    if not isinstance(edges, str | os.PathLike):
        return None
    return folder / Path(os.fsdecode(edges).strip().replace("\\", "/")).expanduser()


def _index(given: list[str] | None, axes: int) -> tuple[str, ...]:
    names = DEFAULT_INDEX[:axes] if given is None else [plain_name(unescaped(name)) for name in given]
    if len(names) != axes:
        wanted = 'a sheet has two, as in ["i", "j"]' if axes > 1 else 'a ring or a graph has one, as in "i"'
        raise InputError(f"[space] index: {wanted}; found {len(names)}.")
    for name in names:
        if not re.fullmatch(NAME, name) or "_" in name or spelled_out(name).lower() == "pi":
            raise InputError(f"[space] index: give a letter or a word, such as \"i\"; found '{name}'.")
    if len({spelled_out(name) for name in names}) < axes:
        raise InputError("[space] index: the two need different names.")
    return tuple(names)
