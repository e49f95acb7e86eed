"""Indices of sites and the functions over them, in the ways that papers print them."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scanner.errors import InputError
from scanner.formulas.names import Notation
from scanner.formulas.program import Definition, Program

RING, SHEET = ("i",), ("i", "j")


def program(sites, names=("a", "d"), **notation):
    known = Notation(("x", "y"), defined=("f",), sites=sites, in_equations=True, **notation)
    return Program(["x", "y", *names], {"f": Definition("x*y", "[definitions] f")}, known)


@pytest.mark.parametrize(
    ("sites", "plain", "typed"),
    [
        (RING, "x", ["x_i", "x[i]", "x(i)", "x_{i}", "xᵢ", "x_i(n)", "x_n(i)", "x_i^t", "x_{i,n}"]),
        (RING, "x[i+1]", ["x_{i+1}", "x[ i + 1 ]", "x(i+1)", "xᵢ₊₁", "x_n(i+1)", "x_{i+1}^{(n)}", "x_(i+1)"]),
        (RING, "x_lag1[i-2]", ["x[i-2](n-1)", "x(n-1)[i-2]", "x_{i−2,n-1}", "x(i-2, t-1)", "x_{i-2}^{n-1}"]),
        (RING, "f[i-1]", ["f[i-1]", "f_{i-1}", "f_{i-1,n}"]),
        (RING, "a*x[i+1]^2", ["ax_{i+1}^2", "a_i x[i+1]²", "a[i]*x(i+1)^2"]),
        (RING, "x*(1 - x)", ["x_i(1 - x_i)", "x[i](1-x[i])", "x_i[1 - x_i]"]),
        (RING, "d*(x[i-1] - x)", ["d(x[i-1] - x)", "d[x_{i-1} - x_i]"]),
        (RING, "(x*y)[i+1]", ["(xy)[i+1]"]),
        (RING, "d*laplacian(f)[i-1]", ["d laplacian(f)[i-1]", "dlaplacian(f)[i-1]", "d*Laplacian[f][i-1]"]),
        (RING, "neighbours(x)", ["neighbors(x)", r"\operatorname{neighbours}(x_i)"]),
        (RING, "sin(2*pi*i/10)", ["sin(2πi/10)", r"\sin(2\pi i/10)"]),
        (SHEET, "x", ["x_{ij}", "x_ij", "x[i][j]", "x_{i,j}^{t}", "x(i,j,n)"]),
        (SHEET, "x[i+1, j-1]", ["x_{i+1,j-1}", "x[i+1][j-1]", "x_{i+1, j-1}^t", "x_t(i+1,j-1)"]),
        (SHEET, "x[i, j+1]", ["x[j+1]"]),
        (("k",), "x_lag1[k+1]", ["x_{k+1}(n-1)"]),
        (("row", "col"), "x[row-1, col]*col", ["x_{row-1,col} col"]),
    ],
)
def test_each_way_to_write_a_site_is_understood_alike(sites, plain, typed):
    assert {program(sites).understood(text) for text in typed} == {plain}


@pytest.mark.parametrize(
    ("sites", "typed", "cause"),
    [
        (RING, "f(i-1)", "Write f[i-1] for the value at that site, or f*(i-1)"),
        (RING, "f(x[i-1])", "as in f[i-1], if it is a function, or f*x[i-1]"),
        (RING, "f(x_{i+1}^n)", "two readings"),
        (RING, "f(x_n(i+1))", "two readings"),
        (RING, "x_i-1", "Write x[i-1] for the value at that site, or x_i - 1"),
        (RING, "yi", "Write y*i, or y_i"),
        (RING, "x[0]", "N*site_mean((i == 0)*x)"),
        *((RING, text, "an index takes a whole number") for text in ("x[i+a]", "x_{i+a}", "x(i+a)", "x[2i]")),
        (RING, "x[i][i-1]", "given twice"),
        (RING, "x[i+1](n+1)", "lies in the future"),
        (SHEET, "x[j,i]", "in the order i, j"),
        (RING, "x + random()", "Name it under [parameters]"),
        (RING, "laplacan(x)", "Did you mean 'laplacian'?"),
        (RING, "∇²x", "write laplacian(x)"),
        (RING, "mean(x)", "over the sites are laplacian, neighbours, site_mean"),
        *(((), text, "add a table [space]") for text in ("laplacian(x)", "site_std(x)", "x_i", "f[i-1]")),
        ((), "random()", "With a [space], random() in [start]"),
    ],
)
def test_what_has_no_meaning_or_two_is_refused_with_the_place(sites, typed, cause):
    with pytest.raises(InputError, match=rf"(?s){re.escape(cause)}.*at character"):
        program(sites).add(typed)


def test_a_graph_has_its_own_site_and_no_other():
    assert program(RING, on_graph=True).understood("x_i + laplacian(x[i])") == "x + laplacian(x)"
    with pytest.raises(InputError, match="sites of a graph have no order"):
        program(RING, on_graph=True).add("x[i+1]")


def test_a_raised_time_that_has_a_value_may_be_a_power():
    with pytest.raises(InputError, match="two readings"):
        program(RING, names=("t",), time="t").add("x_i^t")


@pytest.mark.parametrize("sites", [(), RING])
@pytest.mark.parametrize("name", ["laplacian", "neighbours", "site_mean", "site_std", "random"])
def test_a_declared_name_keeps_its_meaning(sites, name):
    read = program(sites, names=[name])
    read.add(f"{name}(1 + x) + {name}")
    assert read.evaluate({"x": 2.0, name: 5.0}) == (20.0,)


def test_a_name_that_is_declared_with_its_index_has_neighbours():
    assert program(RING, names=["r_i"]).understood("r_i + r_{i+1}") == "r_i + r_i[i+1]"


def test_a_coupling_of_a_plain_number_is_a_number():
    read = program(RING)
    read.add("laplacian(3) + site_std(3) + neighbours(2)*site_mean(5)*(7)[i+1]")
    assert read.evaluate({}) == (70.0,)


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(-9, 9), st.integers(0, 3)), min_size=1, max_size=3))
def test_any_shifts_reach_the_sites_that_rolling_does(terms):
    forms = "x[{},{}]", "x_{{{},{}}}", "x[{}][{}]", "x_n({}, {})"
    text = " + ".join(forms[form].format(f"i{a:+}", f"j{b:+}") for a, b, form in terms)
    read, x = program(SHEET), np.random.default_rng(0).random((5, 7))
    read.add(text)
    read.add(read.understood(text))
    rolled = {"shifted": lambda f, a, b: np.roll(f, (-int(a), -int(b)), (0, 1))}
    i, j = np.indices(x.shape)
    for found in read.evaluate({"x": x}, np, rolled):
        np.testing.assert_allclose(found, sum(x[(i + a) % 5, (j + b) % 7] for a, b, _ in terms))
