import math
import re
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import sympy

from scanner.analysis.derivatives.check import check_jacobian
from scanner.errors import InputError
from scanner.models.catalog import BUILT_IN
from scanner.models.decorator import model
from scanner.models.printing import equations

SCANS = Path(__file__).parents[4] / "scans"
PAPERS = ["xu_zhang", "zhao_yan", "li_dong", "xia_li"]
RIGHT = [*(f"{paper}/jacobian" for paper in PAPERS), "min_han_lei/jacobian_corrected"]


def wrong(report):
    return {entry.name: entry.hint for entry in report.entries if not entry.ok}


def symbolic(name):
    built_in = BUILT_IN[name]
    symbols = {key: sympy.Symbol(key) for key in [*built_in.variables, *built_in.parameters]}
    return {key: sympy.sympify(formula, symbols) for key, formula in equations(built_in).items()}, symbols


@pytest.mark.parametrize("name", [*RIGHT, "li_dong/jacobian_at_fixed_point"])
def test_the_right_printed_jacobians_pass(name):
    report = check_jacobian(SCANS / f"{name}.toml")
    assert report
    assert [entry.compared > 400 for entry in report.entries] == [True] * 4


def test_the_misprinted_jacobian_fails_in_one_entry_with_a_hint_that_names_r2():
    report = check_jacobian(str(SCANS / "min_han_lei/jacobian.toml"))
    assert not report
    [entry] = [entry for entry in report.entries if not entry.ok]
    assert entry.name == "∂P'/∂N"
    assert entry.hint.startswith("they agree when r2 = 1, so")
    at = entry.point
    missing = (1 - at["r2"]) * at["h"] * at["P"] ** 2 / (at["h"] * at["N"] + at["c"]) ** 2
    assert entry.hand - entry.autodiff == pytest.approx(missing, rel=1e-9)
    assert report == check_jacobian(SCANS / "min_han_lei/jacobian.toml")


@pytest.mark.parametrize("name", ["slow_fast_ratio", "holling_tanner_beddington", "controlled_holling"])
@pytest.mark.parametrize("arrange", [sympy.expand, lambda f: sympy.expand(sympy.together(f), deep=False)])
def test_a_rearranged_formula_passes_and_a_part_in_a_million_is_found(name, arrange):
    images, symbols = symbolic(name)
    rows = [[str(arrange(image.diff(symbols[x]))) for x in images] for image in images.values()]
    rows = [[re.sub(r"\bE\b", "exp(1)", entry) for entry in row] for row in rows]
    assert check_jacobian(name, rows)
    hints = wrong(check_jacobian(name, [[f"1.000001*({entry})" for entry in row] for row in rows]))
    assert ["1.000001 times" in hint for hint in hints.values()] == [True] * 4


def test_a_part_in_a_million_of_one_term_is_found():
    assert wrong(check_jacobian("logistic", [["r - 2.000002*r*x"]])).keys() == {"∂x'/∂x"}


@pytest.mark.parametrize(
    ("function", "derivative"),
    [
        (lambda x, *, a=30.0: jnp.tanh(a * x), "a/cosh(a*x)^2"),
        (
            lambda x, *, a=5.0, b=50.0: b / (1 + jnp.exp(a * x)),
            "-a*b*(1 - 1/(1 + exp(-a*x)))/(1 + exp(-a*x))",
        ),
        (lambda x, *, a=5.0: jnp.exp(a * x) / (1 + jnp.exp(a * x)), "a/(2 + 2*cosh(a*x))"),
        (lambda x, *, n=10.0: x**n / (1 + x**n), "n*x^(n - 1)/(1 + x^n)^2"),
        (lambda x: (x - 1) ** 8 / 8, "x^7 - 7*x^6 + 21*x^5 - 35*x^4 + 35*x^3 - 21*x^2 + 7*x - 1"),
        (lambda x, *, a=1e3: a * (jnp.sin(x) ** 2 + jnp.cos(x) ** 2), "0"),
        (lambda x: 0.1 * x + 0.2 * x - 0.3 * x, "0"),
        (lambda x: 1 - jnp.abs(2 * x - 1), "where(x < 0.5, 2, -2)"),
        (lambda x, *, a=2.0: a * x, "sqrt(a^2)"),
    ],
)
def test_cancellation_saturation_and_overflow_raise_no_false_alarm(function, derivative):
    report = check_jacobian(function, [[derivative]])
    assert report, str(report)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([["2*a*x", "1"], ["b", "0"]], {"∂x'/∂x": "sign is flipped"}),
        ([["-2*a*x", "b"], ["1", "0"]], {"∂x'/∂y": "transposed", "∂y'/∂x": "transposed"}),
        ([["-a*x", "1"], ["b", "0"]], {"∂x'/∂x": "0.5 times"}),
        ([["-2*x", "1"], ["b", "0"]], {"∂x'/∂x": "when a = 1,"}),
        ([["-2*a", "1"], ["b", "0"]], {"∂x'/∂x": "when x = 1,"}),
        ([["-2*a*x", "1"], ["b", "1"]], {"∂y'/∂y": "too large by a constant, 1"}),
        ([["-2*a*x", "1"], ["sqrt(-b)", "0"]], {"∂y'/∂x": "undefined"}),
        ([["sin(x) + 7", "1"], ["b", "0"]], {"∂x'/∂x": "None"}),
    ],
)
def test_a_hint_names_the_slip(rows, expected):
    hints = wrong(check_jacobian("henon", rows))
    assert hints.keys() == expected.keys()
    assert all(expected[name] in str(hint) for name, hint in hints.items()), hints


@pytest.mark.parametrize(
    ("function", "derivative", "hint"),
    [
        (lambda x, *, c=1.0: c * x**2 + x, "2*x + 1", "c = 1,"),
        (lambda x, *, k=0.0: x**2 + k * x, "2*x", "k = 0,"),
        (lambda x, *, tiny=1e-20: x**2 + tiny * x, "2*x", "tiny = 0,"),
        (lambda x: 1e-20 * x**2, "2.000002e-20*x", "1.000001 times"),
        (lambda x: jnp.abs(x), "1", "None"),
        (lambda x: jnp.where(x < 200, x, 2 * x), "1", "None"),
    ],
)
def test_an_error_is_found_where_the_defaults_hide_it(function, derivative, hint):
    assert hint in str(wrong(check_jacobian(function, [[derivative]]))["∂x'/∂x"])


def test_points_keep_to_the_domain():
    assert check_jacobian(model(lambda x: jnp.abs(x), nonnegative=True), [["1"]])
    assert check_jacobian(model(lambda x: jnp.minimum(x, 2), wrap={"x": 2}), [["1"]])


def test_too_few_valid_points_is_an_error_that_ranges_mend():
    def narrow(x, *, n=2.0):
        return jnp.sqrt((x - 7) * (7.01 - x)) + n * x

    rows = [["(7.005 - x)/sqrt((x - 7)*(7.01 - x)) + 2"]]
    with pytest.raises(InputError, match="Too few valid points"):
        check_jacobian(narrow, rows)
    assert check_jacobian(narrow, rows, ranges={"x": (7, 7.01), "n": 2})
    assert not check_jacobian(narrow, rows, ranges={"x": (7, 7.01)})


def test_a_formula_that_is_undefined_on_part_of_the_domain_gets_a_note():
    [entry] = check_jacobian(lambda x: x**2, [["2*exp(log(x))"]]).entries
    assert entry.ok
    assert "undefined at" in entry.hint


@pytest.mark.parametrize(
    "jacobian",
    [
        lambda x, y, *, a, b: jnp.array([[-2 * a * x, 1], [b, 0]]),
        lambda x, y, a, b: np.array([[-2 * a * x, 1], [b, 0]]),
        lambda u, v, **p: ((-2 * p["a"] * math.copysign(u, u), 1), (p["b"] if v else 0, 0)),
    ],
)
def test_a_python_jacobian_may_be_written_in_any_style(jacobian):
    assert check_jacobian("henon", jacobian)
    assert wrong(check_jacobian("henon", lambda *x, **p: np.transpose(jacobian(*x, **p)))).keys() == {
        "∂x'/∂y",
        "∂y'/∂x",
    }


def test_a_python_jacobian_may_refuse_points_and_ignore_parameters():
    assert check_jacobian(lambda x, *, c=1.0: jnp.sqrt(x) + c, lambda x: 0.5 / math.sqrt(x))


def test_a_scan_file_may_name_a_python_jacobian_and_give_ranges(tmp_path):
    (tmp_path / "own.py").write_text("def f(x): return abs(x)\ndef slope(x): return -1")
    text = 'model = "own.py:f"\njacobian = "own.py:slope"\n[check]\nranges = { x = ["-pi", 0] }'
    (tmp_path / "scan.toml").write_text(text)
    assert check_jacobian(tmp_path / "scan.toml")
    assert not check_jacobian(tmp_path / "scan.toml", ranges={"x": (0, 1)})


@pytest.mark.parametrize("point", [{"x": "1 - 1/r"}, ["(r - 1)/r"], {"r": "1/(1 - x)"}, lambda r: 1 - 1 / r])
def test_a_jacobian_simplified_at_a_fixed_point(point):
    assert check_jacobian("logistic", [["2 - r"]], fixed_point=point)
    assert "sign" in wrong(check_jacobian("logistic", [["r - 2"]], fixed_point=point))["∂x'/∂x"]


def test_a_point_that_is_not_fixed_stops_the_check():
    report = check_jacobian("logistic", [["r*(1 - 2*x)"]], fixed_point={"x": "1 - 1.000001/r"})
    assert not report
    assert not report.entries
    assert "not fixed" in str(report)


def test_a_fixed_point_in_numbers_is_checked_with_its_parameters_held():
    assert "give those in [fixed_point]" in str(check_jacobian("logistic", fixed_point={"x": 0.6875}))
    point = {"x": 0.6875, "r": 3.2}
    assert check_jacobian("logistic", np.array([[-1.2]]), fixed_point=point)
    assert not check_jacobian("logistic", np.array([[-1.2000012]]), fixed_point=point)


def test_a_misspelled_model_is_not_taken_for_a_file():
    with pytest.raises(InputError, match="Did you mean 'slow_fast_ratio'"):
        check_jacobian("slow-fast-ratio", [["1"]])


def test_a_fixed_point_may_lie_on_an_axis_or_return_after_a_whole_turn():
    rows = [["1 - gamma", "-beta/sqrt(h + 1)"], [0, "exp(beta/sqrt(h + 1) - 1)"]]
    assert check_jacobian("herd_defense", rows, fixed_point=(1, 0))
    rows[0][1] += "*1.000001"
    assert wrong(check_jacobian("herd_defense", rows, fixed_point=(1, 0))).keys() == {"∂x'/∂y"}
    assert check_jacobian("circle", fixed_point={"omega": "1 + K*sin(2*pi*theta)/(2*pi)"})


def test_taylor_coefficients_agree_with_sympys_and_a_forgotten_factorial_is_named():
    images, symbols = symbolic("herd_defense")
    point = {"y": "gamma*x*(1 - x)", "x": "1/2", "beta": "sqrt(4*h + 2)"}
    terms = {"x^2": 2, "x*y": 1, "y**2": 2, "x^3": 6, "x²y": 2, "xyy": 2, "y*β": 1}
    factors = ["x x", "x y", "y y", "x x x", "x x y", "x y y", "y beta"]
    taylor = {
        name: {
            term: str(image.diff(*map(symbols.get, by.split())) / terms[term])
            for term, by in zip(terms, factors, strict=True)
        }
        for name, image in images.items()
    }
    taylor["x"]["y^3"] = "-2/3"
    assert check_jacobian("herd_defense", taylor=taylor, fixed_point=point)
    taylor["x"]["y^3"] = "-4"
    taylor["y"]["x²y"] = f"1.000001*({taylor['y']['x²y']})"
    hints = wrong(check_jacobian("herd_defense", taylor=taylor, fixed_point=point))
    assert hints.keys() == {"y^3 in x'", "x²y in y'"}
    assert "divided by 6" in hints["y^3 in x'"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "nothing to check"),
        ({"jacobian": {"x": ["1", "1"]}}, "needs a row for y"),
        ({"jacobian": {"x": ["1"], "y": ["1", "1"]}}, "needs 2 formulas"),
        ({"jacobian": {"X": ["1", "1"]}}, "Did you mean 'x'"),
        ({"jacobian": [["-2*q*x", "1"], ["b", "0"]]}, "'q'"),
        ({"jacobian": lambda x, y: [x, y]}, "2 rows of 2 numbers"),
        ({"jacobian": lambda x, y: [[x, y], [x]]}, "2 rows of 2 numbers"),
        ({"jacobian": lambda x, y: np.array([[x, y], [x]])}, "ValueError"),
        ({"jacobian": lambda x, y, *, c: c}, "(x, y, *, a, b)"),
        ({"jacobian": lambda y, x: [[x, y], [x, y]]}, "model's order"),
        ({"jacobian": lambda x, y: z}, "NameError"),  # noqa: F821
        ({"fixed_point": {"x": "y", "y": "x"}}, "in a circle"),
        ({"taylor": {"x": {"x^4": 0}}}, "order 1 to 3"),
        ({"taylor": {"x": {"x+y": 0}}}, "order 1 to 3"),
        ({"taylor": {"x": {"x*z": 0}}}, "names 'z'"),
        ({"taylor": {}}, "is empty"),
        ({"taylor": {"x": {"x": 0}}, "ranges": {"x": (2, 1)}}, "[low, high]"),
        ({"taylor": {"x": {"x": 0}}, "ranges": {"c": 1}}, "names 'c'"),
    ],
)
def test_bad_input_is_refused(given, message):
    with pytest.raises(InputError, match=re.escape(message)):
        check_jacobian("henon", **given)
