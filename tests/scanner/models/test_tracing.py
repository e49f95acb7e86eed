import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from scanner.errors import InputError
from scanner.models import henon
from scanner.models.decorator import model
from scanner.models.tracing import trace

MISTAKES = {
    "Write jnp.exp for np.exp": lambda x: np.exp(x),
    "Write jnp.sqrt for math.sqrt": lambda x, *, a=1: x * math.sqrt(a),
    "Write jnp.floor for math.floor": lambda x: math.floor(x),
    "jnp.array": lambda x, y: np.array([y, x]),
    "Write jnp.where(condition, a, b)": lambda x: 2 * x if x < 0.5 else 2 - 2 * x,
    "Write jnp.minimum or jnp.maximum": lambda x: max(x, 0),
    "Use a constant": lambda x, *, n=3: sum(x for _ in range(n)),
    "its own argument": lambda state: (state[1], state[0]),
    "a single number for a vector": lambda state: tuple(state),
    "Write **": lambda x: x ^ 2,
    "returns 1 value, but has 2 variables: x, r": lambda x, r: r * x,
    "returns 3 values, but has 2": lambda x, y: (x, y, x),
    "returns nothing": lambda x: None,
    "returns a dict": lambda x: {"x": x},
    "real and imaginary parts": lambda x: x * 1j,
    "array of shape (3,)": lambda x, y: (x * jnp.ones(3), y),
    "NameError: name 'b' is not defined": lambda x: b * x,  # noqa: F821
    "JVP": lambda x: jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), x.dtype), x),
}


@pytest.mark.parametrize("advice", MISTAKES)
def test_a_mistake_is_told_what_to_write_instead(advice):
    with pytest.raises(InputError) as refused:
        trace(model(MISTAKES[advice]))
    cause, *quotation = str(refused.value).split("\n")
    assert advice in cause
    assert len(quotation) <= 1


def test_the_line_of_the_mistake_is_quoted_even_in_another_function():
    def response(x):
        return np.tanh(x)

    with pytest.raises(InputError, match=r"test_tracing.py, line \d+: return np.tanh\(x\)"):
        trace(model(lambda x: response(x)))


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: (y, 1),
        lambda x, y: [y, np.sqrt(1.0)],
        lambda x, y: jnp.array([y, x]),
        lambda x, y: (jnp.array([y]), x > 0),
        lambda x, y: ((y + 1j * x).real, (y + 1j * x).imag),
    ],
)
def test_any_sequence_of_real_numbers_may_be_returned(function, precision):
    with jax.enable_x64(precision == "float64"):
        image = trace(model(function), precision).point(np.array([1, 2], precision), np.zeros(0))
    assert image.tolist() == [2, 1]
    assert image.dtype == precision


@pytest.mark.parametrize(
    "build",
    [
        lambda c: lambda x: c * x,
        lambda c: lambda x: (np.full(50, c) * x).sum(),
        lambda c: jax.jit(lambda x: (np.full(50, c) * x).sum()),
        lambda c: lambda x: jax.lax.cond(x > 0, lambda: (np.full(50, c) * x).sum(), lambda: x),
    ],
)
def test_systems_are_equal_only_if_every_constant_is(build):
    first, same, edited = (trace(model(build(c))) for c in (1.5, 1.5, np.nextafter(1.5, 2)))
    assert first == same
    assert first != edited


def test_only_a_map_that_nobody_can_edit_is_traced_once():
    assert trace(henon) is trace(henon)
    assert trace(henon, "float32").dtype == "float32"
    constant = [1.0]
    edited = model(lambda x: constant[0] * x)
    before, constant[0] = trace(edited), 2.0
    assert trace(edited) != before
