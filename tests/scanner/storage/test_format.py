import json
import math
from unittest import mock

import h5py
import numpy as np
import pytest
import xarray as xr

import scanner
from scanner import InputError
from unfinished import BRIEF, PLANE, plane

LINE = {"a": (0.2, 1.4, 7)}
LAYOUTS = {
    "plane": {"axes": PLANE},
    "line with everything": {"axes": LINE, "spectrum": True, "rotation": True, "samples": 5},
    "one orbit": {"axes": None},
    "one cell": {"axes": {"a": [1.0], "b": [0.3]}},
    "sweep down the first axis": {"axes": PLANE, "sweep": "a"},
    "basins": {"axes": {"x": (-2, 2, 6), "y": (-2, 2, 5)}, "parameters": {"a": 0.5}},
    "basins with no attractor": {"axes": {"x": (50, 60, 3), "y": (50, 60, 2)}},
    "several starts": {"axes": LINE, "samples": 3, "attractors": {"starts": [[0, 0], [1, 1]]}},
    "float32": {"axes": PLANE, "precision": "float32"},
}


@pytest.mark.parametrize("options", LAYOUTS.values(), ids=LAYOUTS)
def test_every_reader_finds_in_the_file_what_a_scan_in_memory_gives(tmp_path, options):
    path = tmp_path / "out.h5"
    expected = scanner.scan("henon", **BRIEF, **options)
    returned = scanner.scan("henon", **BRIEF, **options, output=path)
    for found in (returned, scanner.load(path), scanner.load(path, lazy=True)):
        xr.testing.assert_identical(found, expected)
        assert dict(found.dtypes) == dict(expected.dtypes)
    for engine in ("h5netcdf", "netcdf4"):
        with xr.open_dataset(path, engine=engine) as found:
            xr.testing.assert_identical(found, expected)


def test_h5py_reads_the_closed_forms_of_the_logistic_map(tmp_path):
    scanner.scan("logistic", {"r": [2.5, 3.2, 4.5]}, output=tmp_path / "out.h5")
    with h5py.File(tmp_path / "out.h5") as file:
        meanings = file["regime"].attrs["flag_meanings"].split()
        assert [meanings[code] for code in file["regime"]] == ["periodic", "periodic", "diverged"]
        assert file["period"][:].tolist() == [1, 2, 0]
        np.testing.assert_allclose(file["mle"], [math.log(0.5), math.log(4 + 6.4 - 3.2**2) / 2, np.nan])
        assert file["final_state"][0, 0] == pytest.approx(1 - 1 / 2.5)
        assert [dim[0].name for dim in file["samples"].dims] == ["/r", "/sample", "/variable"]
        assert json.loads(file.attrs["scan"])["orbit"]["max_period"] == 64
        assert "def logistic" in file.attrs["model_source"]
        assert (file.attrs["format_version"], file.attrs["device"]) == (1, "cpu")


def test_single_precision_is_recorded_and_stored_as_such(tmp_path):
    scanner.scan("logistic", {"r": [2.5, 3.2]}, precision="float32", output=tmp_path / "out.h5")
    found = scanner.load(tmp_path / "out.h5")
    assert found.attrs["precision"] == found.mle.dtype == found.samples.dtype == "float32"
    assert found.period.values.tolist() == [1, 2]


def test_greek_names_survive(tmp_path):
    def contraction(ξ, *, λ=0.5):
        return λ * ξ + 1

    scanner.scan(contraction, {"λ": [0.5, 0.75]}, start=0.0, output=tmp_path / "δ.h5")
    found = scanner.load(tmp_path / "δ.h5").final_state.sel({"λ": 0.75, "variable": "ξ"})
    assert found == pytest.approx(4)


def test_the_variables_that_basins_add_are_stored(tmp_path):
    options = {"axes": {"x": (-1, 1, 12), "y": (-1, 1, 10)}, "attractors": {"basins": True}, **BRIEF}
    held = scanner.scan("henon", **options)
    xr.testing.assert_identical(scanner.scan("henon", output=tmp_path / "out.h5", **options), held)
    with xr.open_dataset(tmp_path / "out.h5", engine="netcdf4") as found:
        xr.testing.assert_equal(found.basin, held.basin)


def test_what_finishing_adds_is_stored_whatever_its_size(tmp_path):
    analysis = {"points": list(range(400_000))}
    with mock.patch("scanner.analysis.api.stored_analysis", return_value=analysis):
        stored, held = plane(tmp_path / "out.h5", bifurcations=True), plane(bifurcations=True)
    xr.testing.assert_identical(stored, held)
    assert json.loads(stored.attrs["bifurcations"]) == analysis
    with xr.open_dataset(tmp_path / "out.h5", engine="netcdf4") as found:
        xr.testing.assert_identical(found, held)


@pytest.fixture
def result(tmp_path):
    plane(tmp_path / "out.h5")
    return tmp_path / "out.h5"


@pytest.mark.parametrize("kept", [3, 40, 2000, -1])
def test_a_truncated_file_is_called_truncated(result, kept):
    result.write_bytes(result.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"out\.h5 is truncated"):
        scanner.load(result)


@pytest.mark.parametrize(
    ("content", "message"), [(b"", "is empty"), (b"model = 'henon'\n", "not an HDF5 file")]
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, message):
    (tmp_path / "out.h5").write_bytes(content)
    with pytest.raises(InputError, match=message):
        scanner.load(tmp_path / "out.h5")


def test_a_foreign_hdf5_file_is_refused(tmp_path):
    with h5py.File(tmp_path / "out.h5", "w") as file:
        file["regime"] = [1, 2]
        file.attrs["format_version"] = "2.0"
    with pytest.raises(InputError, match="HDF5 file, but not a result"):
        scanner.load(tmp_path / "out.h5")


def test_a_newer_format_asks_for_an_upgrade(result):
    with h5py.File(result, "r+") as file:
        file.attrs["format_version"] = 4
        del file["regime"]
    with pytest.raises(InputError, match=r"format 4.*Upgrade"):
        scanner.load(result)


def test_a_missing_file_suggests_its_neighbour(result):
    with pytest.raises(InputError, match=r"no result at .*Did you mean 'out\.h5'"):
        scanner.load(result.with_name("ouf.h5"))
    with pytest.raises(InputError, match="not a file"):
        scanner.load(result.parent)


def test_a_result_that_a_user_compressed_or_added_to_still_loads(result, tmp_path):
    expected = scanner.load(result)
    expected.to_netcdf(tmp_path / "small.h5", engine="netcdf4", encoding={"mle": {"zlib": True}})
    with h5py.File(result, "r+") as file:
        file["notes/own"] = [1]
        file["unlabelled"] = [[1, 2]]
    for path in (result, tmp_path / "small.h5"):
        for lazy in (False, True):
            xr.testing.assert_identical(scanner.load(path, lazy=lazy), expected)
