"""The life of an output path: it holds a whole result or nothing, and unfinished work lives beside it."""

import errno
import os
import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scanner.description.layout import Layout
from scanner.errors import InputError, ScannerError
from scanner.status import stage
from scanner.storage import checksums
from scanner.storage import format as result_format
from scanner.storage.files import LOCK, MARKER, PARTIAL, SCRATCH, beside, open_result, readable_size
from scanner.storage.filesystem import NO_ROOM, HeldOpenError, preallocate, rename_over, sync
from scanner.storage.provenance import Identity, merged_provenance
from scanner.storage.shares import counted
from scanner.storage.summary import summarise
from scanner.storage.tilefile import TileFile
from scanner_kernels.regimes import Regime

if TYPE_CHECKING:
    import xarray as xr

RECORDS_BYTES = 2**16
"""Ample for HDF5's own records, which take about 10 kB."""


class Output:
    """An output path, as one scan writes it. `identity` holds the root attributes that say which scan."""

    def __init__(self, path: Path, layout: Layout, identity: Identity, force: bool) -> None:
        if path.suffix in (PARTIAL, SCRATCH, LOCK, MARKER):
            raise InputError(f"{path} has the name of a working file. Use {path.with_suffix('')}.")
        self.path, self._layout, self._identity, self._force = path, layout, identity, force
        self._target, self.partial, self._scratch = (beside(path, end) for end in ("", PARTIAL, SCRATCH))
        with self._translating_errors():
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a file. Name one to write, such as scan.h5.")

    def is_finished(self) -> bool:
        """Whether the path already holds this scan. Anything else there is refused, unless forced."""
        if self._force or not self.path.exists():
            return False
        self._read_same_scan(self.path)
        return True

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the output's lock, which keeps other runs away."""
        from scanner.storage.lock import exclusive

        with ExitStack() as held:
            with self._translating_errors():
                self.partial.parent.mkdir(parents=True, exist_ok=True)
                held.enter_context(exclusive(self.path))
            try:
                yield
            finally:
                with suppress(OSError):
                    self._scratch.unlink()

    def tidy(self) -> None:
        """Remove what a kill just after the last rename left beside a finished result, if possible."""
        if not any(beside(self.path, end).exists() for end in (PARTIAL, LOCK, MARKER)):
            return
        with suppress(ScannerError, OSError), self.locked():
            self._read_same_scan(self.partial)
            if self.is_finished() and Regime.PENDING not in summarise(self.partial).regimes:
                self.partial.unlink()

    def unfinished(self) -> tuple[dict[str, Any], dict[str, int]] | None:
        """The attributes and offsets of work that this scan can go on from. Other work is refused."""
        if not self.partial.exists():
            return None
        try:
            return self._read_same_scan(self.partial)
        except InputError:
            if self._force:
                return None
            raise

    def begin(self, device: str, will_extend: bool) -> TileFile:
        """Start the unfinished file, with all the room that it will ever need."""
        attrs = {**self._identity, "device": device}
        size = self._layout.cells * self._layout.bytes_per_cell + RECORDS_BYTES + len(attrs["scan"])
        size += sum(values.nbytes for values in (*self._layout.grid.values(), *self._layout.inner.values()))
        size += sum(constant.values.nbytes for constant in self._layout.constants.values())
        with self._translating_errors():
            self._scratch.unlink(missing_ok=True)
            self._require_room(size * (2 if will_extend else 1))
            offsets = result_format.create(self._scratch, self._layout, attrs)
            preallocate(self._scratch)
            rename_over(self._scratch, self.partial)
            return self._sealed(offsets, attrs)

    def resume(
        self, device: str, stored: Mapping[str, Any], offsets: Mapping[str, int], say: Callable[[str], None]
    ) -> TileFile:
        """Check the unfinished file and reopen it, recording any change of device, versions or codes."""
        with self._translating_errors():
            with stage(f"Checking {self.partial}"):
                self._check_tiles(offsets, say)
            provenance = merged_provenance(stored, {**self._identity, "device": device})
            flags = result_format.outdated_flags(self.partial, self._layout)
            if provenance or flags:
                self._extend_into(self.partial, None, {"/": provenance, **flags})
            return self._sealed(offsets, {**stored, **provenance})

    def publish(self, additions: "xr.Dataset | None", attrs: Mapping[str, Any]) -> None:
        """Move the completed work to the path. A reader that has the old file open keeps the old file."""
        if additions is None and not attrs:
            sums = checksums.detach(self.partial)
            try:
                rename_over(self.partial, self._target)
            except BaseException:
                with suppress(OSError):
                    checksums.attach(self.partial, sums)
                raise
        else:
            self._extend_into(self._target, additions, {"/": attrs})
            # If a reader has it open on Windows, the next run tidies it away.
            with suppress(PermissionError):
                self.partial.unlink()

    @contextmanager
    def reporting_disk_errors(self) -> Iterator[None]:
        """Turn a failure of the disk into a message that says how to go on."""
        try:
            yield
        except OSError as error:
            remedy = "Make room" if error.errno in NO_ROOM else "Mend that"
            remedy = "Close it" if isinstance(error, HeldOpenError) else remedy
            raise ScannerError(
                f"Could not write {self.path}: {_cause(error)}.\n"
                f"Finished tiles are kept in {self.partial}. {remedy}, then repeat the same command to go on."
            ) from error

    def _sealed(self, offsets: Mapping[str, int], attrs: Mapping[str, Any]) -> TileFile:
        with ExitStack() as on_failure:
            file = on_failure.enter_context(closing(TileFile(self.partial, self._layout, offsets, attrs)))
            file.seal()
            on_failure.pop_all()
        return file

    def _check_tiles(self, offsets: Mapping[str, int], say: Callable[[str], None]) -> None:
        """Hold the unfinished file to its checksums, and make the cells of damaged tiles pending again."""
        with closing(TileFile(self.partial, self._layout, offsets, {})) as file:
            if file.adopt_unchecked():
                say(
                    f"{self.partial} has no checksums, so its finished cells are taken as they are. "
                    "An earlier release wrote it, or another program saved it."
                )
            elif damaged := file.drop_damaged():
                warnings.warn(
                    f"{self.partial} is damaged: tiles with {counted(damaged, 'cell')} do not match their "
                    "checksums, and are computed again.",
                    stacklevel=1,
                )

    def _extend_into(self, target: Path, additions: "xr.Dataset | None", attrs: Mapping[str, Any]) -> None:
        """Add to a copy of the unfinished file, and rename it to `target`. A kill damages neither."""
        shutil.copyfile(self.partial, self._scratch)
        sums = checksums.detach(self._scratch)
        result_format.extend(self._scratch, additions, attrs)
        if target == self.partial:
            checksums.attach(self._scratch, [each for each in sums if each.first >= 0])
        with self._scratch.open("r+b") as file:
            sync(file.fileno())
        rename_over(self._scratch, target)

    def _read_same_scan(self, path: Path) -> tuple[dict[str, Any], dict[str, int]]:
        """The attributes of the output or the unfinished file, and the offsets in the latter."""
        unfinished = path == self.partial
        holds, verb = ("holds unfinished work of", "discard") if unfinished else ("already holds", "replace")
        advice = f"Choose another output, or {verb} it with --force (in Python, force=True)."
        try:
            with open_result(path)[0] as stream, result_format.opened(stream, path) as file:
                attrs = result_format.attrs_of(file)
                if change := self._identity.difference(attrs, file):
                    raise InputError(f"{path} {holds} another scan: {change}.")
                absent = {name for name in result_format.LATER_FIELDS if name not in file}
                names = [name for name in self._layout.fields if unfinished and name not in absent]
                return attrs, {name: self._offset(file, name) for name in names}
        except OSError as error:
            raise InputError(f"{path} cannot be read: {_cause(error)}.\n{advice}") from None
        except InputError as error:
            raise InputError(f"{error}\n{advice}") from None

    def _offset(self, file: Any, name: str) -> int:
        """The byte at which a field starts in the unfinished file. Refuse one that is not contiguous."""
        dataset, layout = file[name], self._layout
        offset = dataset.id.get_offset()
        expected = layout.shape_of(name), result_format.stored_type(layout.fields[name].dtype)
        if offset is None or file.userblock_size or (dataset.shape, dataset.dtype) != expected:
            raise InputError(
                f"{self.partial} was rewritten by another program, so the scan cannot go on in it."
            )
        return offset

    def _require_room(self, size: int) -> None:
        """Refuse a scan of this many bytes if the disk has fewer free."""
        free = shutil.disk_usage(self.partial.parent).free
        if size > free and self.partial.exists() and size <= free + self.partial.stat().st_size:
            # Only --force gets here with unfinished work in the way, and it has given that work up.
            self.partial.unlink()
        elif size > free:
            raise InputError(
                f"{self.path} needs {readable_size(size)}, but its disk has {readable_size(free)} free.\n"
                f"Make room, write elsewhere, or {self._layout.how_to_shrink}."
            )

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        """Turn an error of the system, before any work is at stake, into a message for the user."""
        try:
            yield
        except HeldOpenError as error:
            raise ScannerError(
                f"Cannot write {self.path}: {error}.\nClose it, then repeat the command."
            ) from error
        except OSError as error:
            raise InputError(f"Cannot write {self.path}: {_cause(error)}.") from None


def _cause(error: OSError) -> str:
    if error.errno == errno.EEXIST:
        return f"{error.filename} is a file, not a folder"
    return os.strerror(error.errno).lower() if error.errno else str(error).splitlines()[0]
