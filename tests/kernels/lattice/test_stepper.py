"""Both steppers, against plain NumPy loops on dense matrices."""

import functools
import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from scanner_kernels.backends.program import Monitor
from scanner_kernels.compiler import targets
from scanner_kernels.compiler.targets import Target
from scanner_kernels.lattice import operators, site_map
from scanner_kernels.lattice.compiled.program import CompiledProgram
from scanner_kernels.lattice.operators import laplacian, neighbours, site_std
from scanner_kernels.lattice.selection import stepper_for
from scanner_kernels.lattice.space import Links, Space
from scanner_kernels.lattice.stepper import Block, Orbits, Stepper, Task
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.lattice.xla import XlaProgram
from scanner_kernels.maps import noise
from scanner_kernels.maps.replicates import seed_of
from scanner_kernels.maps.system import Forcing
from scanner_kernels.measures.observables import trace_observables

CPU = jax.devices("cpu")[0]


def graph(sites, links):
    """A weighted graph with a hub, whose last site has no link."""
    random = np.random.default_rng(1)
    ends = np.unique(
        np.sort(random.integers(0, sites - 1, (links, 2)) * [1, 0.3], axis=1).astype(int), axis=0
    )
    ends = ends[ends[:, 0] != ends[:, 1]]
    return Space((sites,), edges=Links(ends, random.uniform(0.1, 1, len(ends))))


SPACES = {
    "pair": Space((2,)),
    "ring in strips": Space((131,)),
    "line in strips": Space((137,), periodic=False),
    "small sheet": Space((3, 5), periodic=False),
    "sheet in strips": Space((7, 22)),
    "walled sheet in strips": Space((23, 9), periodic=False),
    "wide ring": Space((23,), radius=7),
    "wide line": Space((12,), periodic=False, radius=3),
    "graph": graph(30, 80),
}


@functools.cache
class Dense:
    """The operators by their definitions, for NumPy's arrays. Of `Space` they use only the draws."""

    def __init__(self, space):
        self.space, self.places = space, list(np.ndindex(space.shape))
        self.weights = np.zeros((len(self.places),) * 2)
        if space.edges is not None:
            self.weights[tuple(space.edges.ends.T)] = space.edges.weights
        for k, place in enumerate(self.places if space.edges is None else ()):
            for axis, size in enumerate(space.shape):
                for other in range(place[axis] + 1, place[axis] + space.radius + 1):
                    if space.periodic or other < size:
                        self.weights[
                            k, self.places.index((*place[:axis], other % size, *place[axis + 1 :]))
                        ] += 1
        self.weights += self.weights.T.copy()
        self.degrees = self.weights.sum(axis=1)

    def _sums(self, f):
        return np.einsum("ij,j", self.weights, f)

    def laplacian(self, f):
        return self._sums(f) - self.degrees * f

    def neighbours(self, f):
        return np.where(self.degrees > 0, self._sums(f) / np.maximum(self.degrees, 1e-9), f)

    def site_mean(self, f):
        return f.mean()

    def shifted(self, f, *offset):
        padded = np.pad(f.reshape(self.space.shape), 50, "wrap" if self.space.periodic else "symmetric")
        return padded[tuple(np.add(self.places, offset).T + 50)]

    def site_index(self, axis):
        return np.array(self.places)[:, axis]

    def site_random(self, stream):
        return self.space.draws(stream)


def every_operator(xp, on, space, x, y, a, d):
    f = x * xp.exp(a * (1 - x) - 0.1 * y) + 0.01 * on.site_random(3)
    axes = len(space.shape)
    far = 0 if space.edges else on.shifted(y, *(1, -2)[:axes]) - on.shifted(f, *(-40, 3)[:axes])
    twice = on.laplacian(on.laplacian(f) * y)
    return (
        f + d * on.laplacian(f) + 1e-4 * twice,
        0.5 * on.neighbours(y * x) + 0.1 * far + 0.2 * on.site_mean(x * f) + 1e-3 * on.site_index(axes - 1),
    )


def system_of(function, space, dimension=1, parameters=2, name="", **fields):
    fields = {"nonnegative": (False,) * dimension, "wrap": (None,) * dimension} | fields
    return LatticeSystem(
        lambda x, p: function(*x, *p),
        f"{name or function.__name__} in test_stepper",
        parameters,
        space=space,
        **fields,
    )


def general(space, dtype="float64"):
    function = functools.partial(every_operator, jnp, operators, space)
    return system_of(function, space, 2, name="every_operator", dtype=dtype)


@functools.cache
def through_xla(system):
    return Stepper(system, XlaProgram(system, CPU))


def compiled(system, **options):
    stepper = stepper_for(system, CPU, **options)
    assert stepper.backend == "compiled vector code"
    return stepper


def random_orbits(system, cells=3):
    random = np.random.default_rng(0)
    parameters = random.uniform([1.5, 0.005], [2.5, 0.02], (cells, 2))
    return Orbits.starting(
        parameters, random.uniform(0.5, 1.5, (cells, system.dimension, system.space.sites))
    )


def random_tangents(orbits, count=1):
    return np.random.default_rng(1).normal(size=(len(orbits.states), count, *orbits.states.shape[1:]))


def plain_orbit(space, parameters, state, steps):
    """The states after each step. A tiny imaginary part of the start is carried along as a tangent."""
    on, states = Dense(space), []
    for _ in range(steps):
        states.append(state := np.array(every_operator(np, on, space, *state, *parameters)))
    return np.array(states)


@pytest.mark.parametrize(
    ("stepper", "name", "dtype"),
    [
        *((compiled, name, "float64") for name in SPACES),
        (compiled, "walled sheet in strips", "float32"),
        (compiled, "graph", "float32"),
        (through_xla, "wide line", "float64"),
    ],
)
def test_states_and_tangents_are_those_of_a_plain_loop(stepper, name, dtype):
    space, stride, tolerance = SPACES[name], *((16, 1e-9) if dtype == "float64" else (4, 1e-3))
    orbits, weights = random_orbits(general(space), 2), np.array([[1, 2], [3, 0.5]])
    tangents, steps = random_tangents(orbits, 2), stride + 1
    after, growth = stepper(general(space, dtype)).push(orbits, tangents, weights, steps, segments=2)

    assert after.clock.tolist() == [2 * steps] * 2
    close = functools.partial(pytest.approx, abs=tolerance)
    for cell, k in np.ndindex(2, 2):
        start = orbits.states[cell] + 1e-30j * tangents[cell, k]
        plain = plain_orbit(space, orbits.parameters[cell], start, 2 * steps).reshape(2, steps, 2, -1)[:, -2:]
        states, logs = plain.real, np.log(abs(plain.imag * 1e30).sum(axis=3) @ weights[cell])
        assert after.states[cell] == close(states[-1, -1])
        assert growth.tangents[cell, k] == close(plain[-1, -1].imag * 1e30 / 2 ** growth.doublings[cell, k])
        assert 1 <= abs(growth.tangents[cell, k]).sum(axis=1) @ weights[cell] < 2
        assert growth.log_size[cell, k] == close(logs[-1, -1])
        assert growth.mean_log_size[cell, :, k] == close(logs.mean(axis=1))
        assert growth.highest[cell] == close(abs(states).max(axis=(1, 3)))
        assert growth.moments[cell] == close(np.stack([states[:, -1].mean(2), states[:, -1].var(2)], axis=1))


def rotators(theta, r, a, d, t):
    return theta + 0.3 * a + d * laplacian(jnp.sin(2 * np.pi * theta)), 0.5 * r + jnp.cos(t) * theta


@pytest.mark.parametrize(("stepper", "sites"), [(compiled, 5), (compiled, 131), (through_xla, 5)])
def test_a_forced_ring_of_angles_is_recorded_observed_and_compared(stepper, sites):
    system = system_of(rotators, Space((sites,)), 2, wrap=(1.0, None), forcing=Forcing(period=5))
    stepper, orbits, on = stepper(system), random_orbits(system), Dense(system.space)
    orbits = orbits._replace(clock=np.array([0, 3, 104]))
    plain = [orbits.states]
    for t in range(6):
        (theta, r), (a, d) = plain[-1].swapaxes(0, 1), orbits.parameters.T[..., None]
        turned = theta + 0.3 * a + d * np.array(list(map(on.laplacian, np.sin(2 * np.pi * theta))))
        plain.append(
            np.stack([turned % 1, 0.5 * r + np.cos((orbits.clock[:, None] + t) % 5) * theta], axis=1)
        )
    plain = np.stack(plain, axis=1)

    assert stepper.record(orbits, 3, every=2)[1] == pytest.approx(plain[:, 2::2])
    gaps = plain[:, 1:] - plain[:, 2:3]
    gaps[:, :, 0] = (gaps[:, :, 0] + 0.5) % 1 - 0.5
    found = stepper.gaps(orbits, plain[:, 2], np.array([4, 1]), 6)[1]
    assert found == pytest.approx((abs(gaps).max(axis=3) * [4, 1]).max(axis=2), abs=1e-12)

    observables = trace_observables(system, lambda t, theta, r, *_: [t * laplacian(r), site_std(theta)])
    before, times = plain[:, :6:3], orbits.clock[:, None, None] + [[0], [3]]
    values = times * np.apply_along_axis(on.laplacian, 2, before[:, :, 1])
    values = np.stack(np.broadcast_arrays(values, before[:, :, 0].std(axis=2, keepdims=True)), axis=2)
    assert stepper.observe(orbits, observables, 2, every=3)[1] == pytest.approx(values)
    summaries = np.stack([f(values, axis=3) for f in (np.mean, np.min, np.max, np.var)], axis=3)
    assert stepper.observe(orbits, observables, 2, 3, summarised=True)[1] == pytest.approx(
        summaries, abs=1e-9
    )


@pytest.mark.parametrize("name", ["sheet in strips", "graph"])
def test_no_bit_depends_on_the_other_cells_the_calls_or_the_task(name, monkeypatch):
    system = general(SPACES[name])
    orbits, weights = random_orbits(system, 11), np.ones((11, 2))
    tangents = random_tangents(orbits, 3)
    after, growth = compiled(system).push(orbits, tangents, weights, 50, segments=2)
    alone, own = compiled(system).push(orbits.take([9]), tangents[9:10, 1:2], weights[:1], 50, segments=2)
    assert np.array_equal(alone.states[0], after.states[9])
    assert np.array_equal(own.tangents[0, 0], growth.tangents[9, 1])
    assert np.array_equal(own.mean_log_size[0, :, 0], growth.mean_log_size[9, :, 1])

    recorded = compiled(system).record(orbits, 100)[1][:, 49::50]
    assert np.array_equal(recorded[:, -1], after.states)

    monkeypatch.setattr(CompiledProgram, "call_operations", 20 * system.step_cost)
    calls = []
    stepper = compiled(system, monitor=Monitor(check_stop=lambda: calls.append(None)))
    cut = stepper.push(orbits, tangents, weights, 50, segments=2)[1]
    assert len(calls) == 8 * math.ceil(11 / stepper.width)
    assert cut.mean_log_size == pytest.approx(growth.mean_log_size, rel=1e-14)
    for name in "tangents", "doublings", "log_size", "highest", "moments":
        assert np.array_equal(getattr(cut, name), getattr(growth, name))
    assert np.array_equal(stepper.advance(stepper.advance(orbits, 33), 67).states, after.states)
    assert np.array_equal(stepper.record(orbits, 2, 50)[1], recorded)


@pytest.mark.skipif("+fma" not in targets.this_processor().features, reason="runs code for x86")
@pytest.mark.parametrize("name", ["sheet in strips", "wide ring"])
def test_no_bit_depends_on_the_width_of_the_registers_or_on_unrolling(name):
    system, triple = general(SPACES[name]), targets.this_processor().triple
    narrow = CompiledProgram(system, Target(triple, "haswell", "+fma,-avx512f"), unrolled=3)
    orbits = random_orbits(system)
    given = orbits, random_tangents(orbits), np.ones((3, 2)), 40
    (after, growth), (other, again) = (
        each.push(*given) for each in (compiled(system), Stepper(system, narrow))
    )
    assert all(
        map(np.array_equal, [after.states, *vars(growth).values()], [other.states, *vars(again).values()])
    )


def dispersal(x, y, a, d):
    f = x * jnp.exp(a * (1 - x))
    return f + d * laplacian(f), neighbours(y) + site_std(x) * (x > 2)


@pytest.mark.parametrize("name", ["walled sheet in strips", "wide ring", "graph"])
def test_a_uniform_state_stays_uniform_and_a_population_stays_out_of_empty_sites(name):
    system = system_of(dispersal, SPACES[name], 2, nonnegative=(True, True))
    stepper, orbits, on = compiled(system), random_orbits(system, 20), Dense(system.space)
    uniform = orbits._replace(
        parameters=np.tile([3.1, 0.4], (20, 1)), states=orbits.states[..., :1] + 0 * orbits.states
    )
    after = stepper.advance(uniform, 200).states
    assert np.array_equal(after[:, 1], uniform.states[:, 1])
    assert (after[:, 0] == after[:, 0, :1]).all()

    seeded = np.eye(system.space.sites)[:20, None]
    after = stepper.advance(orbits._replace(states=orbits.states * seeded), 1)
    assert np.array_equal(after.states[:, 1] != 0, on.weights[:20] > 0)
    assert np.array_equal(after.states[:, 0] != 0, on.weights[:20] + seeded[:, 0] > 0)
    assert not after.infeasible.any()


def linear(x, a, d):
    return a * x + d * laplacian(x)


@pytest.mark.parametrize(("stepper", "sites"), [(compiled, 131), (through_xla, 6)])
def test_escapes_are_noticed_and_tangents_of_any_growth_are_followed(stepper, sites):
    system = system_of(linear, Space((sites,)), nonnegative=(True,))
    factors = np.array([1e60, 1e-60, 0, -1, 1e60, 1])
    states = np.zeros((6, 1, sites))
    states[3:, 0, -1] = 1
    orbits = Orbits.starting(np.column_stack([factors, 0 * factors]), states)
    after, growth = stepper(system).push(orbits, np.ones((6, 1, 1, sites)), np.ones((6, 1)) / sites, 40)

    assert after.infeasible.tolist() == [False, False, False, True, False, False]  # though it ends positive
    assert after.finite.tolist() == [True, True, True, True, False, True]
    rates = np.array([60, -60, -np.inf, 0]) * np.log(10)
    assert growth.log_size[:4, 0] == pytest.approx(40 * rates, abs=1e-12)
    assert growth.mean_log_size[:4, 0, 0] == pytest.approx(20.5 * rates, abs=1e-12)


def test_each_site_and_each_replicate_has_its_own_noise():
    def noisy(x, y, t, first, second):
        return first, second

    system = system_of(noisy, Space((10, 13)), 2, 0, forcing=Forcing(noise=("uniform", "uniform")))
    orbits = Orbits.starting(np.array([[0.0], [5.0]]), np.zeros((2, 2, system.space.sites)), clock=7)
    found = compiled(system, seed=3, replicated=True).record(orbits, 2)[1]

    numbers = np.arange(2 * system.space.sites, dtype=np.uint32).reshape(-1, 2).T
    for cell, step in np.ndindex(2, 2):
        steps = np.full_like(numbers, 7 + step)
        words = np.array(noise.threefry(noise.key_of(seed_of(3, 5 * cell)), steps, numbers)[0])
        assert np.array_equal(found[cell, step], (words.astype(np.int32) + 0.5) / 2**31)


def test_operators_may_stand_in_calls_branches_and_loops_of_a_fixed_length():
    def substeps(x, a, d):
        state = lax.fori_loop(0, 3, lambda k, z: z + d * k * jax.jit(laplacian)(z), jnp.stack([x, a * x * x]))
        root = lax.while_loop(lambda z: z > 0.7, lambda z: 0.9 * z, x)
        return (lax.cond(x > 1, lambda: neighbours(state[0]), lambda: state[1] * root),)

    system = system_of(substeps, Space((131,)))
    orbits, on = random_orbits(system, 1), Dense(system.space)
    [[a, d]], [[x]] = orbits.parameters, orbits.states
    state, root = [x, a * x * x], x * 0.9 ** np.maximum(np.ceil(np.log(0.7 / x) / np.log(0.9)), 0)
    for k in range(3):
        state = [z + d * k * on.laplacian(z) for z in state]
    expected = np.where(x > 1, on.neighbours(state[0]), state[1] * root)
    assert compiled(system).advance(orbits, 1).states[0, 0] == pytest.approx(expected)


def test_a_map_may_keep_a_matrix_in_memory():
    def table(x, a, d):
        row = (3 * x).astype(int)
        changed = lax.dynamic_update_slice(x * np.eye(6), laplacian(x)[None, None], (row, row))
        return (d * (changed * np.arange(6)).sum(),)

    system = system_of(table, Space((7,)))
    orbits = random_orbits(system, 1)
    [[_, d]], [[x]] = orbits.parameters, orbits.states
    expected = d * (15 * x + np.floor(3 * x) * (Dense(system.space).laplacian(x) - x))
    assert compiled(system).advance(orbits, 1).states[0, 0] == pytest.approx(expected)


def test_an_operator_in_a_loop_of_unknown_length_is_refused():
    def until_flat(x, a, d):
        return (lax.while_loop(lambda z: z > a, lambda z: z + d * laplacian(z), x),)

    with pytest.raises(site_map.MisplacedOperator, match="only in a loop of a fixed length"):
        site_map.step(system_of(until_flat, Space((4,))))


def test_a_map_that_the_compiler_lacks_something_for_goes_through_xla_with_the_reason():
    def sorting(xp, on, x, a, d):
        coupled = on.laplacian(x) + 2 * on.neighbours(x) + 3 * on.shifted(x, 1, -2)
        return (xp.sort(xp.stack([x, a + 0 * x]), axis=0)[0] + d * coupled,)

    system = system_of(functools.partial(sorting, jnp, operators), Space((3, 5)), name="sorting")
    stepper, orbits = stepper_for(system, CPU), random_orbits(system, 1)
    assert "general path, because the compiler lacks the operation 'sort'" in stepper.backend
    expected = sorting(np, Dense(system.space), orbits.states[0, 0], *orbits.parameters[0])
    assert stepper.advance(orbits, 1).states[0] == pytest.approx(np.array(expected))


def test_on_a_gpu_a_block_of_steps_is_one_loop_over_whole_fields_whatever_the_sites():
    def lowered(sites):
        system = system_of(linear, Space((sites, sites), periodic=False))
        one, state = np.zeros((1, 1)), np.zeros((1, 1, sites**2))
        batch = Block(one[:, [0, 0]], np.zeros((1, 2), np.uint32), np.int32([0]), state, one, state[None])
        with jax.enable_x64(True):
            traced, _ = XlaProgram(system, CPU).traced(Task("push"), batch)
            return traced.lower(lowering_platforms=("cuda",)).as_text()

    small, large = lowered(5), lowered(200)
    stretches, strides, steps = map(len, re.findall(r"^( *)%\S+ = stablehlo.while", large, re.M))
    assert stretches < strides < steps  # each within the last
    assert "x40000xf64" in large
    assert not re.search("custom_call|outfeed|infeed|stablehlo.send", large)
    assert len(large) < 1.1 * len(small)


def test_the_compiled_code_does_not_grow_with_the_sites(monkeypatch):
    texts = []
    monkeypatch.setattr(targets, "object_code", lambda text, _: texts.append(text))
    for space in Space((16, 16)), Space((512, 512)), graph(30, 80), graph(20_000, 100_000):
        CompiledProgram(system_of(linear, space))._compiled(Task("push"))
    lines = [text.count("\n") for text in texts]
    assert lines[::2] == lines[1::2]
