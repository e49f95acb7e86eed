import json
import shutil
import sys
import threading
from contextlib import contextmanager, suppress
from unittest import mock

import h5py
import numpy as np
import pytest
import xarray as xr

import scanner
from scanner import InputError, ScannerError
from scanner.storage.provenance import library_versions
from unfinished import BRIEF, PLANE, TILE, leave_unfinished, names_in, plane, replaces_an_open_file, tiles


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.h5"


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    path = tmp_path_factory.mktemp("unbroken") / "other name.h5"
    plane(path)
    return path.read_bytes()


def test_a_resumed_scan_computes_only_the_rest_and_gives_the_same_bytes(output, unbroken):
    leave_unfinished(output, done=3)
    assert names_in(output.parent) == ["out.h5.partial"]
    with tiles(size=7) as computed:
        plane(output, threads=3)
    assert sorted(computed) == list(range(3 * TILE, 120))
    assert output.read_bytes() == unbroken
    assert names_in(output.parent) == ["out.h5"]


@pytest.mark.parametrize(("axis", "lines"), [("a", 10), ("b", 12)])
def test_a_sweep_resumes_by_whole_lines(output, axis, lines):
    with h5py.File(leave_unfinished(output, done=2, size=3, sweep=axis), "r+") as file:
        file["regime"][1, 1, 0] = 0
    with tiles(size=4) as computed:
        resumed = plane(output, sweep=axis)
    assert sorted(computed) == [1, *range(6, lines)]
    xr.testing.assert_identical(resumed, plane(sweep=axis))


def test_an_interrupted_call_says_how_to_go_on(output):
    with tiles(fail_at=1), pytest.raises(KeyboardInterrupt) as caught:
        plane(output)
    assert "Repeat the call" in caught.value.__notes__[0]


def test_an_interruption_after_the_last_tile_costs_only_the_finishing(output, capsys):
    with mock.patch("scanner.analysis.api.stored_analysis", side_effect=[KeyboardInterrupt, {}]):
        with pytest.raises(KeyboardInterrupt):
            plane(output, bifurcations=True)
        assert names_in(output.parent) == ["out.h5.partial"]
        with tiles() as computed:
            xr.testing.assert_equal(plane(output, bifurcations=True, progress=True), scanner.load(output))
    assert (computed, names_in(output.parent)) == ([], ["out.h5"])
    assert "Every cell is done. Finding the bifurcations." in capsys.readouterr().err


def test_a_finished_scan_is_only_loaded(output):
    first, stamp = plane(output), output.stat().st_mtime_ns
    with tiles() as computed:
        xr.testing.assert_identical(plane(output, threads=1), first)
    assert (computed, output.stat().st_mtime_ns) == ([], stamp)


CHANGES = [
    ({"steps": 301}, r"\[orbit\] steps is 300, not 301"),
    ({"start": {"x": 0.2}}, r"\[start\] x is 0.1, not 0.2"),
    ({"precision": "float32"}, "precision"),
    ({"sweep": "a"}, r"\[sweep\] is unset"),
    (
        {"axes": PLANE | {"b": (-0.3, np.nextafter(0.3, 1), 10)}},
        r"\[axes\] b to is 0.3, not 0.30000000000000004",
    ),
    ({"axes": dict(reversed(PLANE.items()))}, r"axes are \(a, b\), not \(b, a\)"),
    ({"model": scanner.models.henon.with_domain(nonnegative=["x"])}, r"\[domain\] nonnegative"),
]


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize(("change", "message"), CHANGES)
def test_another_scan_is_refused_and_told_the_difference(output, finished, change, message):
    kept = output if finished else leave_unfinished(output)
    if finished:
        plane(output)
    before = kept.read_bytes()
    with pytest.raises(InputError, match=f"(?s){message}.*--force"):
        scanner.scan(**({"model": "henon", "axes": PLANE, "output": output, **BRIEF} | change))
    assert kept.read_bytes() == before
    assert names_in(output.parent) == [kept.name]


def test_an_edited_helper_is_never_mixed_into_old_tiles(output):
    offset = 1.0

    def helper(x):
        return x + offset

    def contraction(x, *, rate=0.5):
        return helper(rate * x)

    def line(output, **options):
        return scanner.scan(contraction, {"rate": (0, 0.5, 64)}, start=0.0, output=output, **options)

    leave_unfinished(output, scan=line)
    offset = 2.0
    with pytest.raises(InputError, match="contraction has been edited"):
        line(output)
    found = line(output, force=True)
    np.testing.assert_allclose(found.final_state[:, 0], 2 / (1 - found.rate))


def test_a_forced_run_keeps_the_old_result_until_it_ends_and_can_itself_be_resumed(output, unbroken):
    plane(output, steps=100)
    old = output.read_bytes()
    leave_unfinished(output, force=True)
    with tiles(fail_at=0, error=ZeroDivisionError), pytest.raises(ZeroDivisionError):
        plane(output, force=True, threads=1)
    plane(output, steps=100)
    assert output.read_bytes() == old
    with tiles() as computed:
        plane(output, force=True)
    assert (min(computed), output.read_bytes()) == (3 * TILE, unbroken)


@pytest.mark.parametrize("name", ["out.h5", "out.h5.partial"])
def test_a_file_that_is_no_result_is_replaced_only_by_force(output, unbroken, name):
    output.with_name(name).write_text("a thesis")
    with pytest.raises(InputError, match=r"(?s)not an HDF5 file.*--force"):
        plane(output)
    assert output.with_name(name).read_text() == "a thesis"
    plane(output, force=True)
    assert output.read_bytes() == unbroken


def test_unfinished_work_that_was_compressed_is_not_written_into(output):
    partial = leave_unfinished(output)
    scanner.load(output).to_netcdf(partial, engine="h5netcdf", encoding={"mle": {"zlib": True}})
    with pytest.raises(InputError, match="rewritten by another program"):
        plane(output)


@replaces_an_open_file
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_notebook_that_holds_the_files_open_harms_nothing_and_is_not_harmed(output, unbroken, mode):
    old = plane(output, steps=100)
    partial = leave_unfinished(output, force=True)
    with h5py.File(output, mode) as held, h5py.File(partial, mode):
        plane(output, force=True)
        np.testing.assert_array_equal(held["mle"], old.mle)
        xr.testing.assert_identical(scanner.load(output), plane())
    assert output.read_bytes() == unbroken


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows refuses to replace an open file")
def test_a_notebook_that_holds_the_result_open_on_windows_is_asked_to_close_it(output, unbroken):
    old = plane(output, steps=100)
    with h5py.File(output) as held:
        with pytest.raises(ScannerError, match=r"(?s)notebook.*Close it"):
            plane(output, force=True)
        np.testing.assert_array_equal(held["mle"], old.mle)
    with tiles() as computed:
        plane(output, force=True)
    assert (computed, output.read_bytes()) == ([], unbroken)


@pytest.mark.parametrize("linked", [False, True])
def test_a_second_run_is_turned_away_by_any_name_for_the_output(output, unbroken, tmp_path_factory, linked):
    link = output.parent / ".." / output.parent.name / output.name
    if linked:
        link = tmp_path_factory.mktemp("elsewhere") / "link.h5"
        with suppress(OSError):
            link.symlink_to(output)
        if sys.platform == "win32" and not link.is_symlink():
            pytest.skip("Windows lets only some users make symbolic links")
    refusals = []

    def meddle(*arguments):
        for name in (output, link):
            with pytest.raises(ScannerError, match="Another run is writing") as caught:
                plane(name, steps=100, force=True)
            refusals.append(caught.value)
        return 120

    with mock.patch("scanner.execution.executor.tile_size", meddle):
        plane(link)
    assert (len(refusals), output.read_bytes(), link.is_symlink()) == (2, unbroken, linked)


def test_a_scan_too_large_for_the_disk_is_refused_at_once(output):
    huge = {"a": (0, 1, 300_000), "b": (0, 1, 300_000)}
    with pytest.raises(InputError, match=r"needs 1.44 PB, but its disk has"):
        scanner.scan("henon", huge, samples=1000, output=output)
    assert names_in(output.parent) == []
    with pytest.raises(InputError, match="more than the machine's memory"):
        scanner.scan("henon", huge, samples=1000)


def test_paths_that_cannot_be_outputs_are_refused(tmp_path):
    (tmp_path / "file").touch()
    for path, message in [
        (tmp_path, "not a file"),
        (tmp_path / "file" / "out.h5", "Cannot write"),
        (tmp_path / "out.h5.partial", "working file"),
        (tmp_path / ("long" * 100), "Cannot write"),
        (7, "must be a path"),
    ]:
        with pytest.raises(InputError, match=message):
            plane(path, force=True)
    assert names_in(tmp_path) == ["file"]


def test_going_on_elsewhere_records_both_devices_and_versions(output):
    with (
        mock.patch("scanner.execution.executor.kinds_of", return_value="gpu (T4)"),
        mock.patch.dict(library_versions(), numpy="2.0.0"),
    ):
        leave_unfinished(output)
    with tiles() as computed:
        found = plane(output)
    assert min(computed) == 3 * TILE
    assert found.attrs["device"] == "gpu (T4); cpu"
    assert json.loads(found.attrs["versions"])["numpy"] == f"2.0.0; {np.__version__}"
    xr.testing.assert_identical(found, scanner.load(output))
    xr.testing.assert_equal(found, plane())


@contextmanager
def states_of(folder):
    """Collect what the folder holds at every line of the storage code: whatever a kill could leave there."""
    states = {}

    def at_line(frame, event, argument):
        with suppress(FileNotFoundError):
            states[tuple((path.name, path.read_bytes()) for path in sorted(folder.iterdir()))] = None
        return at_line

    def at_call(frame, event, argument):
        return at_line if frame.f_globals.get("__name__", "").startswith("scanner.storage") else None

    before = sys.gettrace(), threading.gettrace()
    sys.settrace(at_call)
    threading.settrace(at_call)
    try:
        yield states
    finally:
        sys.settrace(before[0])
        threading.settrace(before[1])


@pytest.mark.parametrize("finishing", [False, True])
def test_every_state_that_a_kill_could_leave_resumes_to_the_same_bytes(output, finishing):
    with mock.patch("scanner.analysis.api.stored_analysis", return_value={}):
        plane()
        with tiles(size=40), states_of(output.parent) as states:
            plane(output, threads=1, bifurcations=finishing)
        whole = output.read_bytes()
        assert len(states) > 20
        for state in states:
            shutil.rmtree(output.parent)
            output.parent.mkdir()
            for name, content in state:
                output.with_name(name).write_bytes(content)
            assert dict(state).get("out.h5", whole) == whole
            plane(output, bifurcations=finishing)
            assert output.read_bytes() == whole
            assert names_in(output.parent) == ["out.h5"]
