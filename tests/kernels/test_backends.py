"""A verdict has the same bits at any width and on any instruction set. test_nvidia.py has the GPU."""

from functools import partial

import jax
import numpy as np
import pytest

from on_cells import narrower_targets
from scanner.description.validation import describe
from scanner.engine.classification import classify
from scanner.engine.launcher import Launcher
from scanner.models.tracing import trace
from scanner_kernels.backends import code_cache, cpu, selection
from scanner_kernels.backends.cpu import CpuProgram
from scanner_kernels.backends.selection import Backend
from scanner_kernels.classify.classifier import classifier_kernel
from scanner_kernels.compiler.codegen import Batch
from scanner_kernels.regimes import Regime

[CPU, *_] = jax.devices("cpu")


def beetles(L, P, A, *, b=7.0, c=0.5):
    return b * A * jax.numpy.exp(-0.01209 * L - 0.01155 * A), 0.7945 * L, P * jax.numpy.exp(-c * A) + 0.04 * A


SCANS = {
    "circle": describe("circle", {"omega": (0, 1, 7), "K": (0.2, 4, 6)}, orbit={"precision": "float32"}),
    "beetles": describe(
        beetles, {"b": (2, 20, 6), "c": (0, 1, 7)}, start=[250, 5, 100], orbit={"spectrum": True}
    ),
    "henon": describe("henon", {"a": (0, 1.6, 14), "b": (-0.3, 0.3, 3)}, orbit={"patience": 4}),
}


def verdicts(name, path=None):
    scan = SCANS[name]
    launch = Launcher(trace(scan.model, scan.orbit.precision), CPU)
    launch.backend = path or launch.backend
    return classify(launch, scan.orbit, *scan.inputs(np.arange(scan.cells)), spectrum=True)


def bits(found):
    return {name: field.tobytes() for name, field in vars(found).items() if field is not None}


@pytest.mark.parametrize("name", ["circle", "beetles"])
def test_narrower_and_unoptimised_code_gives_the_same_bits(name, monkeypatch):
    expected = verdicts(name)
    if name == "beetles":
        monkeypatch.setattr(cpu, "FEW_CELLS", SCANS[name].cells)
        monkeypatch.setattr(cpu, "MANY_VARIABLES", 0)
    assert {Regime.PERIODIC, Regime.CHAOTIC, Regime.QUASIPERIODIC} <= set(expected.regime)
    [target, *_] = [*narrower_targets(), None]
    narrow = Backend("narrow", partial(CpuProgram, batch=Batch(2), target=target))
    assert bits(verdicts(name, narrow)) == bits(expected)


def test_a_fault_in_the_compiler_costs_only_speed(monkeypatch):
    def broken(*arguments):
        raise KeyError("new_setting")

    monkeypatch.setattr(CpuProgram, "prepare", broken)
    path = selection._chosen(classifier_kernel(trace(SCANS["henon"].model)), CPU, None)
    assert str(path) == "the slow, general path, because the compiler failed (KeyError: 'new_setting')"


@pytest.mark.parametrize("damage", [lambda b: b[:-1], lambda b: b"", lambda b: b[:-1] + b"?"])
def test_damaged_machine_code_is_made_again_once(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(code_cache, "_folder", lambda: tmp_path)
    made, entry = [], ({"room": 3}, b"some\ncode")

    def fetched():
        return code_cache.cached("stage", lambda: made.append(1) or entry)

    assert (fetched(), fetched(), len(made)) == (entry, entry, 1)
    [file] = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert (fetched(), fetched(), len(made)) == (entry, entry, 2)
