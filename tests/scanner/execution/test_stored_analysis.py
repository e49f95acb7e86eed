import json
import threading
from unittest import mock

import pytest

import scanner
from scanner.analysis import time_budget
from scanner.analysis.local import analysis
from scanner.analysis.scan_result import PendingResult
from scanner.engine.tiles import TileEngine
from scanner.execution.threads import any_left_running
from unfinished import tiles


def diagram(output=None, **options):
    return scanner.scan("logistic", {"r": (3.3, 2.5, 40)}, bifurcations=True, output=output, **options)


def test_the_branches_are_traced_while_the_scan_runs_and_the_file_is_the_same(tmp_path):
    diagram(tmp_path / "after.h5", threads=1)
    traced, compute, read = threading.Event(), TileEngine.compute, analysis.grids_of

    def compute_later(*arguments):
        assert traced.wait(timeout=300)
        return compute(*arguments)

    with (
        mock.patch.object(analysis, "grids_of", lambda *arguments: (traced.set(), read(*arguments))[1]),
        mock.patch.object(TileEngine, "compute", compute_later),
    ):
        result = diagram(tmp_path / "beside.h5", threads=2)
    assert (tmp_path / "beside.h5").read_bytes() == (tmp_path / "after.h5").read_bytes()
    assert result.attrs["bifurcations"] == diagram().attrs["bifurcations"]
    [flip] = json.loads(result.attrs["bifurcations"])["points"]
    assert (flip["kind"], flip["parameters"]["r"]) == ("flip", pytest.approx(3))


def test_a_scan_that_fails_ends_its_analysis(monkeypatch):
    monkeypatch.setattr("scanner.execution.threads.GRACE_SECONDS", 300)
    with tiles(fail_at=0, error=ZeroDivisionError), pytest.raises(ZeroDivisionError):
        diagram(threads=2)
    assert not any_left_running()


def test_the_time_limit_counts_from_the_end_of_the_scan(monkeypatch):
    pending = PendingResult()
    budget = time_budget.TimeBudget(10, now=pending.seconds_since_scan)

    def expired_at(seconds):
        monkeypatch.setattr(time_budget, "clock", lambda: seconds)
        return budget.expired

    assert not expired_at(1000)
    pending.deliver({})
    assert (expired_at(1009), expired_at(1011)) == (False, True)
