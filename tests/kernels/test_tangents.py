"""The hasty measurement: its shortened tangents, and what sends a cell back to be measured with care."""

import random
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import scanner
from on_cells import on_cells
from scanner.models.tracing import trace
from scanner_kernels.motion import Motion
from scanner_kernels.regimes import Regime
from scanner_kernels.terms import Terms, sources_of

KEY, TIME = np.zeros(2, np.uint32), np.int32(0)


def rational_map(seed):
    """Each new value combines earlier ones, so that many are used several times."""
    chance, names = random.Random(seed), ["x", "y", "z"][: 1 + seed % 3]
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} * {}", "-{}", "{}**2", "{} / (0.3 + {}**2)", "abs({})"]
    forms += ["{0} / (2 + {1} * {1})", "jnp.maximum({}, {})", "a * {}", "b * {}", "1 - {}", "{0} - {0}"]
    values, lines = list(names), []
    for k in range(18):
        lines.append(
            f"    v{k} = " + chance.choice(forms).format(chance.choice(values[-4:]), chance.choice(values))
        )
        values.append(f"v{k}")
    space, returned = {"jnp": jnp}, ", ".join(values[-len(names) :])
    exec(
        "\n".join([f"def f({', '.join(names)}, *, a=1.0, b=1.0):", *lines, f"    return {returned},"]), space
    )
    return trace(scanner.model(start=[0.5] * len(names), nonnegative=bool(seed % 2))(space["f"]))


@pytest.mark.parametrize("seed", range(18))
def test_a_shortened_push_has_the_bits_of_the_image_and_the_tangent_of_autodiff(seed):
    system = rational_map(seed)
    x, v = np.random.default_rng(seed).uniform(0.1, 1, (2, 16, system.dimension))

    def pushes(x, v, p):
        f = Motion(system, p, KEY)
        plain = jax.jvp(lambda x: system.point(x, p), (x,), (v,))[1]
        return f.step(x, TIME), plain, *f.hasty().push(x, v, TIME)

    step, plain, image, tangent = on_cells(pushes, x, v, np.linspace([0.3, -1.2], [1.1, 0.7], 16))
    assert image.tobytes() == step.tobytes()
    np.testing.assert_allclose(tangent, plain, rtol=1e-10, atol=1e-13)


def test_a_rational_map_saves_a_division_and_some_products():
    system = trace(scanner.models.holling_tanner_beddington)

    def operations(choose):
        with jax.enable_x64(True):
            traced = jax.make_jaxpr(lambda x, v, p: choose(Motion(system, p, KEY)).push(x, v, TIME))
            terms = Terms(traced(np.ones(2), np.ones(2), np.ones(system.parameter_count)))
        return Counter(term.primitive.name for term in sources_of(terms.results) if term.primitive)

    careful, hasty = operations(lambda f: f), operations(Motion.hasty)
    assert (careful["div"], hasty["div"]) == (4, 3)
    assert hasty["mul"] < careful["mul"] + 3  # which the shared division takes


def saturating(x, y, *, unit=1.0):
    """In x / unit this is 4 u (1 − u), whose exponent is log 2. The quotients cancel, but not their terms."""
    u = x / unit
    return 4 * x * (1 - u) * ((x + y) / (x + unit)) * ((x + 2 * unit) / (x + 2 * y)), y * 0.5 + unit * 0.5


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e29, 1e200])
def test_a_product_of_divisors_that_overflows_or_underflows_changes_no_exponent(unit, nonnegative):
    model = scanner.model(start=(0.3 * unit, unit), nonnegative=nonnegative)(saturating)
    result = scanner.orbit(model, parameters={"unit": unit}, transient=100, steps=4000)
    assert float(result.mle) == pytest.approx(np.log(2), abs=0.01)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_one_negative_step_is_infeasible_and_a_negative_zero_is_not(precision):
    def dipping(x, y, count, *, depth=1.0, when=0.0):
        return 3.9 * x * (1 - x), jnp.where(count == when, -depth, x), jnp.minimum(count + 1, 500)

    model = scanner.model(start=(0.3, 0.3, 0), nonnegative=True)(dipping)
    axes = {"depth": [-1, 0, 1e-30, 1], "when": np.arange(300, 320)}
    result = scanner.scan(model, axes, transient=100, steps=2000, precision=precision)
    assert (result.regime[:2] == Regime.CHAOTIC).all()
    assert (result.regime[2:] == Regime.INFEASIBLE).all()
    np.testing.assert_allclose(result.mle[1], result.mle[0], rtol=1e-4)
