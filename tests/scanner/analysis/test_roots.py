import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scanner.analysis.roots import find_minimum, find_root

PLACES = st.floats(-0.99, 1.99)


def counted(function):
    calls = []
    return calls, lambda x: (calls.append(x), function(x))[1]


@given(PLACES, st.sampled_from([math.sinh, math.expm1, math.atan, lambda x: -1e-200 * x]), st.floats(0.1, 5))
def test_a_simple_root_takes_few_evaluations_all_inside_the_bracket(root, shape, rate):
    calls, function = counted(lambda x: shape(rate * (x - root)))
    assert find_root(function, -1, 2, 1e-14) == pytest.approx(root, abs=2e-14)
    assert len(calls) <= 16
    assert all(-1 <= x <= 2 for x in calls)


@given(PLACES, st.sampled_from([lambda x: x**3, math.cbrt, lambda x: math.copysign(1, x)]))
def test_a_triple_root_a_vertical_tangent_and_a_jump_are_located_too(root, shape):
    assert find_root(lambda x: shape(x - root), -1, 2, 1e-14) == pytest.approx(root, abs=2e-14)


def test_a_root_at_either_end_is_that_end():
    assert (find_root(math.sin, 0, 1, 1e-9), find_root(math.sin, -1, 0, 1e-9)) == (0, 0)


@pytest.mark.parametrize("function", [math.cos, lambda x: math.nan, lambda x: x if abs(x) == 1 else math.nan])
def test_no_root_is_made_up(function):
    with pytest.raises(ValueError, match="The function"):
        find_root(function, -1, 1, 1e-9)


@given(PLACES, st.sampled_from([(lambda x: x * x, 12), (lambda x: math.expm1(x) * x, 25), (abs, 70)]))
def test_a_minimum_is_located_and_a_smooth_one_quickly(place, case):
    calls, function = counted(lambda x: case[0](x - place))
    found, value = find_minimum(function, -1, 2, 1e-9)
    assert (found, value) == (pytest.approx(place, abs=1e-7), case[0](found - place))
    assert len(calls) <= case[1]
    assert all(-1 <= x <= 2 for x in calls)


def test_a_function_that_only_falls_is_least_at_the_end():
    assert find_minimum(math.cos, 0, 1, 1e-9)[0] == pytest.approx(1, abs=1e-7)
