"""Each notebook runs in a fresh copy of the project, draws its figures, and computes the reference values."""

import re
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from scanner.cli import COLLECT_AFTER
from unfinished import shared_cache

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))

SET_UP = f"""
import gc
from scanner.analysis import time_budget
gc.set_threshold({COLLECT_AFTER})
time_budget.clock = lambda: 0.0
"""
"""What conftest.py does for the tests' own process."""

EXPECTED = {
    "tour": (5, ["Period 1 at", "The clicked orbit is quasiperiodic"]),
    "your_own_map": (
        3,
        [
            "1 of 4 is wrong: ∂y'/∂x",
            "Every entry agrees",
            "transcritical at b = 1.66667",
            "NS at b = 3.33333",
            "R4 at a = 5, b = 2.5",
            "R3 at a = 7, b = 2.33333",
            "R2 at a = 9, b = 2.25",
        ],
    ),
    "measures": (
        4,
        [
            "scan gives 0.67 ± 0.03",
            "simulation 0.65",
            "Greatest yield 0.3012 at h = 0.309",
            "closed form   0.3012 at h = 0.309",
            "by 36%",
        ],
    ),
    "lattices": (
        6,
        ["at d1 = 0.2075", "Synchronous from d = 0.22 to 0.27", "Predicted   from d = 0.22 to 0.27"],
    ),
    "xu_zhang": (
        8,
        [
            "| agrees |",
            "tau = 0.152856303",
            "d = -0.1055954",
            "1:4 resonance | left open | tau = 2.222222222, c = 0.9;",
            "1:3 resonance | left open | tau = 2.222222222, c = 1.35;",
            "1:2 resonance | left open | tau = 2.222222222, c = 1.8;",
        ],
    ),
    "zhao_yan": (9, ["| agrees |", "delta = 2.56799201", "| 0.7434008,", "| -14.22316,", "20 at δ = 2.85"]),
    "li_dong": (4, ["| agrees |", "epsilon = 0.2857142857, at x = 0.3, y = 0.3", "d = -0.47563559"]),
    "xia_li": (
        5,
        [
            "| agrees |",
            "a flip at gamma = 3.03030303",
            "transcritical-flip at gamma = 2, beta = 1.095445115",
            "1:2 resonance at gamma = 12.44444444, beta = 1.673320053",
        ],
    ),
    "min_han_lei": (6, ["differs in ∂P'/∂N", "r1 = 2.40600424", "chaos | period 20", "r1 = 3.13615511"]),
}
"""How many figures each notebook draws, and what its output says: closed forms, and roots at 40 digits."""


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_valid_and_stored_without_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert [cell.id for cell in notebook.cells if cell.get("outputs") or cell.get("execution_count")] == []
    assert f"({path.name})" in path.with_name("README.md").read_text(encoding="utf-8")


def test_every_notebook_is_executed():
    assert [path.stem for path in NOTEBOOKS] == sorted(EXPECTED)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_notebook_runs_on_a_fresh_clone(name, tmp_path, monkeypatch):
    for folder in ("notebooks", "scans"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("results"))
    for plane in (tmp_path / "scans").glob("*/plane*.toml"):  # no expected value is read off their cells
        text = plane.read_text(encoding="utf-8")
        plane.write_text(
            re.sub(r"points = (\d+)", lambda n: f"points = {int(n[1]) // 4}", text), encoding="utf-8"
        )
    # The kernel draws inline only if no other backend is asked for.
    monkeypatch.delenv("MPLBACKEND", raising=False)
    for setting, value in shared_cache().items():
        monkeypatch.setenv(setting, value)
    notebook = nbformat.read(tmp_path / "notebooks" / f"{name}.ipynb", as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SET_UP))
    NotebookClient(
        notebook,
        timeout=3600,
        resources={"metadata": {"path": tmp_path / "notebooks"}},
        shutdown_kernel="immediate",
    ).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("data") or {"text/plain": output.text} for output in outputs]
    text = "\n".join(data.get("text/markdown") or data["text/plain"] for data in shown)
    figures, phrases = EXPECTED[name]
    assert sum("image/png" in data for data in shown) == figures
    assert [phrase for phrase in phrases if phrase not in text] == [], text
    assert all(path.is_relative_to(tmp_path / "notebooks" / "results") for path in tmp_path.rglob("*.h5"))
