"""What [measures] may hold, and how the rest is refused before any work."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import scanner
from scanner import InputError
from scanner.description.layout import BASIN_NAMES, layout_of
from scanner.description.validation import describe
from scanner.measures.functions import FUNCTIONS
from scanner.measures.reading import KINDS_OVER_SPACE
from scanner.output.plot.kinds import kinds_of

AXES = {"a": [1.0, 1.4]}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("x", "x changes from step to step, so it must stand inside a function such as mean(x)"),
        ("mean(x) + a*y", "at character 13: mean(x) + a*▶y"),
        ("max(x, 0)", "x changes from step to step"),
        ("mean(x)/n", "n changes from step to step"),
        ("mean(x - mean(x))", "cannot stand inside mean(…). Use it outside"),
        ("first(x > max(y))", "cannot stand inside first(…)"),
        ("first(x)", "first needs a comparison, as in first(x > 2)"),
        ("mean()", "mean is given 0 arguments. Write it as in mean(x)"),
        ("std(x, y)", "std is given 2 arguments"),
        ("sali(x)", "sali is given 1 argument. Write it as in sali()"),
        ("gali()", "Write it as in gali(2)"),
        ("gali(3)", "needs 3 variables; the map has 2. Write gali(2)"),
        ("gali(1.5)", "gali's k must be a whole number, at least 2; found 1.5"),
        ("gali(a)", "gali's k must be a plain number"),
        ("bands(x, 4)", "no plain number"),
        ("bands(x)", "bands needs at least 256 measured steps, and has 100. Raise steps in [orbit]"),
        ("maen(x)", "Did you mean 'mean'?"),
        ("quantile(x)", "Those of a whole orbit are mean, std,"),
        ("mean x", "'mean' is a function of the whole orbit: write mean(…)"),
        ("sali", "'sali' is a function of the whole orbit"),
        ("mean(z)", "'z' is neither a variable nor a parameter"),
        ("mean(x(n+1))", "lies in the future"),
        ("", "the formula is empty"),
        (3, 'expected a formula in quotes, such as "mean(x)"; found 3'),
        (lambda x: x.mean(), "must take the series of each variable, as in lambda x, y:"),
        (lambda x, y, *, c: c, "may take any of the parameters a, b"),
        (lambda x, y: x, "must return one real number; it returns float64 of shape (100,)"),
        (lambda x, y: None, "it returns nothing"),
        (
            lambda x, y: np.median(x),
            "calls numpy on its state or a parameter. Write jnp.median for np.median",
        ),
    ],
)
def test_a_bad_measure_is_refused_with_the_place_and_the_fix(given, words):
    with pytest.raises(InputError, match=rf"(?s)^\[measures\] m: .*{re.escape(words)}"):
        describe("henon", AXES, orbit={"steps": 100}, measures={"m": given})


@pytest.mark.parametrize("name", ["x", "a", "x_final", "lyapunov_1", "_m", "a b", "2x", "a/b", 3])
def test_a_name_that_is_taken_or_is_none_is_refused(name):
    with pytest.raises(InputError, match=r"has this name\. Choose another|a measure's name is a letter"):
        describe("henon", AXES, measures={name: "mean(x)"})


@pytest.mark.filterwarnings("ignore:No equation of logistic reaches another site")
def test_no_dataset_dimension_or_kind_of_figure_of_any_result_can_be_a_measure():
    noisy = scanner.model(start=0.5, nonnegative=True, noise={"xi": "normal"})(
        lambda x, *, r=1.0, xi: r * x + xi
    )
    indicators = {"spectrum": True, "rotation": True, "samples": 2}
    scans = [
        describe(noisy, orbit=indicators, attractors={"starts": [0.1]}, replicates=2),
        describe(noisy, {"r": [1, 2]}, sweep={"axis": "r"}),
    ]
    names = {name for each in map(layout_of, scans) for name in (*each.fields, *each.inner, *each.grid)} - {
        "r"
    }
    for name in {*names, *BASIN_NAMES, *kinds_of(xr.Dataset({"regime": 0}))}:
        with pytest.raises(InputError, match="has this name"):
            describe(
                "logistic",
                space={"sites": 3} if name in KINDS_OVER_SPACE else None,
                measures={name: "mean(x)"},
            )


def test_a_scan_file_s_refusal_gives_the_line(cli, tmp_path):
    (tmp_path / "s.toml").write_text('model = "henon"\n[measures]\nm = "mean(x)"\nswing = "max(x) - x"\n')
    status, _, error = cli("run", tmp_path / "s.toml", "-o", tmp_path / "s.h5")
    assert status == 2
    assert "s.toml, line 4: [measures] swing: x changes" in error
    assert not (tmp_path / "s.h5").exists()


def test_a_limit_on_the_length_of_a_series_is_announced_and_stored():
    with pytest.warns(UserWarning, match="bands takes the last 1,000,000 of the 2,000,000 measured steps"):
        scan = describe("logistic", orbit={"steps": 2 * 10**6}, measures={"b": "bands(x)", "m": "mean(x)"})
    fields = layout_of(scan).fields
    assert (fields["b"].attrs, fields["m"].attrs) == ({"series_length": FUNCTIONS["bands"].longest}, {})


TYPED = """
[definitions]
births = "r*x(n)*(1 - x(n-1))"
revenue = "price*births"
[map]
"x(n+1)" = "births + 0*mean + 0*c0"
[parameters]
mean = 5
c0 = 7
r = 1.5
cost = "price/10"
[start]
x = 0.3
[axes]
price = [2, 4]
[measures]
"β" = "MEAN(revenue) − cost"
older = "mean(mean*x(n-1)) + 2c0"
K = "r"
own = "first(n >= 7)"
"""


def test_measures_may_use_definitions_delays_and_parameters_of_their_own(tmp_path):
    (tmp_path / "s.toml").write_text(TYPED, "utf-8")
    result, x = scanner.run(tmp_path / "s.toml"), 1 - 1 / 1.5
    expected = [result.price * (x - 0.1), [5 * x + 14] * 2, [1.5] * 2, [7] * 2]
    np.testing.assert_allclose([result[name] for name in ("β", "older", "K", "own")], expected)


def test_a_product_with_a_parameter_is_never_taken_for_the_function_of_its_name(read):
    with pytest.raises(InputError, match=r"mean is a value here.*write mean\*\(…\)"):
        read(TYPED + 'm = "mean(1 + r)*max(x)"')
    with pytest.raises(InputError, match=r"write \* before the bracket"):
        read(TYPED + 'm = "max(mean(1 + x))"')
    with pytest.raises(InputError, match="revenue changes from step to step"):
        read(TYPED + 'm = "revenue"')


def test_a_built_in_takes_parameters_that_only_a_measure_uses():
    asked = {"typed": "mean(p*x) - q", "own": lambda x, *, p, r: p * jnp.mean(x) - r}
    result = scanner.scan("logistic", {"p": [1, 3]}, parameters={"r": 2, "q": "2*p"}, measures=asked)
    np.testing.assert_allclose([result.typed, result.own], [[-1.5, -4.5], [-1.5, -0.5]])


def test_a_scan_without_measures_is_the_scan_that_it_was():
    assert describe("henon", AXES, measures={}).as_tables() == describe("henon", AXES).as_tables()
    assert "measures" not in describe("henon", AXES).as_tables()
