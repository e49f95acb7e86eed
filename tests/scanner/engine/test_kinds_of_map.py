"""A kind of map from outside the package runs through the engine as it is, on every back end."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
import pytest

import scanner
from scanner.description.validation import describe
from scanner.engine.tiles import TileEngine
from scanner.models.tracing import trace
from scanner_kernels.backends.selection import ON_CPU, ON_GPU, THROUGH_XLA, xla_backend
from scanner_kernels.classify.classifier import classifier_kernel
from scanner_kernels.kernel import DONE, Stage, Transition, repeat
from scanner_kernels.maps.system import System
from scanner_kernels.regimes import Regime
from simulated_gpu import Card, installed

[CPU, *_] = jax.devices("cpu")


class Averaged(NamedTuple):
    """x' is the mean of the start and of every image so far, so a step needs the whole past."""

    f: Any

    def step(self, t, x, total):
        total += self.f.step(x, t)
        return total / (t + 2), total


@dataclasses.dataclass(frozen=True)
class WithMemory(System):
    def bind(self, parameters, key):
        return Averaged(super().bind(parameters, key))


@classifier_kernel.register
def _(system: WithMemory, with_area=False):
    def run(f, cell, plan, _):
        steps = plan.during(0).end
        state, _ = repeat(steps, lambda t, now: f.step(t, *now), (cell.start, cell.start))
        blank = jax.tree.map(lambda _: 0, cell)
        return blank._replace(transition=Transition(DONE, 0, steps), state=state, regime=Regime.UNDECIDED)

    usual = classifier_kernel.dispatch(System)(system)
    return dataclasses.replace(usual, name="with memory", stages=(Stage(run, carried=2),))


@pytest.mark.parametrize("backend", [ON_CPU, ON_GPU, THROUGH_XLA])
def test_a_map_with_memory_brings_its_own_step_and_classifier(backend):
    linear = scanner.model(start=[1.0])(lambda x, *, a: a * x)
    scan = describe(linear, {"a": [-0.5, 0.25, 0.9]}, orbit={"transient": 20, "steps": 16, "samples": 0})
    plain = trace(scan.model)
    system = WithMemory(**{field.name: getattr(plain, field.name) for field in dataclasses.fields(plain)})
    with installed(card := Card()):
        engine = TileEngine(scan, card if backend == ON_GPU else CPU, system=system)
        if backend == THROUGH_XLA:
            engine.launch.backend = xla_backend(CPU)
        tile = engine.compute(range(3))
    expected = [np.prod([(n + a) / (n + 1) for n in range(1, 37)]) for a in scan.axes[0].values]
    np.testing.assert_allclose(tile.values["final_state"][:, 0], expected, rtol=1e-12)
    assert (tile.backends, tile.steps) == ({backend}, 3 * 36)
