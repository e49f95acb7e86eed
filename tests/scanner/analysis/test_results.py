"""The declared types describe real analyses, and mypy holds their readers to them."""

import json
import subprocess
import sys
from functools import cache
from typing import get_type_hints

import jax.numpy as jnp
import pytest
from pydantic import ConfigDict, TypeAdapter, ValidationError
from typing_extensions import is_typeddict

import scanner
from manual import ROOT
from reports import herd_defense_plane
from scanner import bifurcations
from scanner.analysis import results

# In a list, because pydantic takes no settings for a TypedDict itself.
ANALYSES = TypeAdapter(list[results.Analysis], config=ConfigDict(strict=True, extra="forbid"))


@scanner.model(start=(0.1, 0.1))
def lozi(x, y, *, a=1.7, b=0.5):
    return 1 - a * jnp.abs(x) + y, b * x


def kinked(x, *, a=0.0):
    return a + x / 2 - jnp.abs(x)


def conservative(x, y, *, a=0.0, b=0.0):
    return y, a + b * y - y**2 - x


def quintic(x, *, a=1.0):
    return a + x**5


def cubic(x, *, a=1.5, b=0.1):
    return 1 - a * x**2 + b * x**3


def coupled(x, *, r=3.2):
    return r * x * (1 - x) + 0.1 * scanner.laplacian(x)


FRACTIONAL = scanner.fractional("logistic", 0.5)
EXAMPLES = {
    "cycles, manifolds and crossings": lambda: bifurcations(lozi, manifolds=True, periods=[2]),
    "critical curves": lambda: bifurcations(lambda x, y: (x**2 - 0.5, y / 3), start=(0, 0), manifolds=True),
    "flips and snap-backs": lambda: bifurcations("logistic", {"r": (2.5, 3.9)}, doublings=2, tangencies=True),
    "Neimark-Sacker point": lambda: bifurcations("delayed_logistic", {"r": (1.5, 2.5)}),
    "border collision": lambda: bifurcations(kinked, {"a": (-1, 1)}, start=0.1),
    "plane": herd_defense_plane,
    "curves of codimension two": lambda: bifurcations(
        conservative, {"a": (-2, 4), "b": (0, 1)}, start=(0, 0)
    ),
    "curve of snap-backs": lambda: bifurcations(
        cubic, {"a": (1.5, 1.6), "b": (0, 0.004)}, start=0.3, tangencies=True
    ),
    "one gain": lambda: bifurcations(scanner.control("logistic", "hybrid")),
    "two gains": lambda: bifurcations(scanner.control("henon", "feedback", into="x")),
    "fractional fixed points": lambda: {"fixed_points": scanner.fixed_points(FRACTIONAL)},
    "fractional branches": lambda: bifurcations(FRACTIONAL, {"r": (2.3, 2.5)}, doublings=1),
    "modes": lambda: bifurcations(coupled, start=0.3, space={"sites": 4}, periods=[2]),
    "Turing points": lambda: bifurcations(coupled, {"r": (2.5, 3)}, start=0.3, space={"sites": 4}),
    "closed forms": lambda: bifurcations("henon", symbolic=True),
    "triangular Jacobian": lambda: bifurcations("logistic", symbolic=True),
    "implicit points": lambda: bifurcations(quintic, start=0.1, symbolic=True),
}


@cache
def example(name):
    return EXAMPLES[name]()


def keys_in(data):
    if isinstance(data, dict):
        return set(data) | keys_in(list(data.values()))
    return set().union(*map(keys_in, data)) if isinstance(data, list) else set()


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_analysis_has_the_declared_types_and_is_stored_unchanged(name):
    found = example(name)
    assert ANALYSES.validate_python([found]) == [found]
    assert results.load_analysis({"bifurcations": json.dumps(found, allow_nan=False)}) == found


def test_the_examples_have_every_declared_key():
    types = [each for each in vars(results).values() if is_typeddict(each)]
    declared = {key for each in types for key in get_type_hints(each)}
    assert declared - keys_in([example(name) for name in EXAMPLES]) == set()


@pytest.mark.parametrize("change", [{"sides": None}, {"period": 1.0}, {"extra": 1}, {"side": "left"}])
def test_a_point_that_differs_from_its_type_is_refused(change):
    [point] = example("Neimark-Sacker point")["points"]
    with pytest.raises(ValidationError):
        ANALYSES.validate_python([{"points": [point | change]}])


def test_mypy_finds_a_misspelt_key_in_each_reader(tmp_path):
    readers = {
        "tables/contents.py": "determinant",
        "plot/overlays/marks.py": "period",
        "plot/overlays/branch_lines.py": "type",
        "plot/overlays/stable_gains.py": "vertices",
        "plot/panels/theory_maps.py": "cases",
        "plot/panels/manifold_lines.py": "unstable",
        "report/studies.py": "unsolved",
    }
    command = [sys.executable, "-m", "mypy", "--follow-imports=skip", "--cache-dir", tmp_path / "cache"]
    for name, key in readers.items():
        source, copy = f"scanner/output/{name}", tmp_path / f"{key}.py"
        copy.write_text((ROOT / source).read_text("utf-8").replace(f'["{key}"]', f'["{key}x"]'), "utf-8")
        command += ["--shadow-file", source, copy]
    command += [results.__file__, *(f"scanner/output/{name}" for name in readers)]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    assert [key for key in readers.values() if f'has no key "{key}x"' not in printed] == [], printed
