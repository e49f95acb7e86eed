"""Typeset formulas, read back as a person reads them."""

import html
import math
import re
import xml.etree.ElementTree as ET

import pytest
from hypothesis import given
from hypothesis import strategies as st

import scanner
from scanner.description.validation import describe
from scanner.output.report.mathml import LONGEST_PIECE, typeset, with_symbols
from scanner.output.report.sections import equations_of

VALUES = {"x": 0.7, "a1": 1.3, "beta": 0.4, "prey": 2.1}
READINGS = str.maketrans({"−": "-", "⋅": "*", "×": "*", "β": "beta"})
TEMPLATES = {
    "mfrac": "(({})/({}))",
    # A power of a bracket that opened on an earlier line has only the closing one in its base.
    "msup": "{}**({})",
    "msub": "{}{}",
    "mspace": "*",
}


def read(node):
    parts = [read(child) for child in node]
    if node.tag in TEMPLATES:
        return TEMPLATES[node.tag].format(*parts)
    if node.tag == "msqrt":
        return f"sqrt({''.join(parts)})"
    return (node.text or "").translate(READINGS) + "".join(parts)


def pieces(formula, **how):
    return [ET.fromstring(piece) for piece in typeset(formula, **how).split("<wbr>")]


def value(text):
    try:
        return complex(eval(text, {"sin": math.sin, "sqrt": math.sqrt, "exp": math.exp, **VALUES}))
    except (ArithmeticError, ValueError, TypeError):
        return None


FORMS = ["({})+({})", "({})-({})", "({})*({})", "({})/({})", "({})^({})", "-({})*({})", "sqrt({})*sin({})"]
formulas = st.recursive(
    st.sampled_from([*VALUES, "2.0", "3.5", "2.5e-3", "(x + a1*prey - beta*x + 3.25*prey - x*a1)"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=12,
)


@given(formulas)
def test_what_is_shown_has_the_value_of_what_was_typed(formula):
    typed, shown = value(formula.replace("^", "**")), value("".join(map(read, pieces(formula))))
    assert shown == (typed and pytest.approx(typed, rel=1e-6, abs=1e-9))


@pytest.mark.parametrize(
    ("formula", "shown"),
    [
        ("r*x*(1 - x)", "rx(1−x)"),
        ("a*prey*x*exp(β₁)*x'", "a⋅prey⋅xexp(β1)⋅x'"),
        ("x*2*3", "x⋅2⋅3"),
        ("a - (b - c) + (-d)", "a−(b−c)+(−d)"),
        ("abs(x) + floor(lambda) + Gamma(gamma) + log(pi)", "|x|+⌊λ⌋+Γ(γ)+ln(π)"),
        ("where(0 <= x < 1, a, b)", "{aif\xa00≤x<1botherwise"),
    ],
)
def test_the_signs_are_those_of_a_paper(formula, shown):
    assert html.unescape(re.sub("<.*?>", "", typeset(formula))) == shown


def test_a_long_formula_can_break_into_lines_and_needs_no_recursion():
    found = pieces(f"x*exp({' + '.join(f'a*sin({k}*x)' for k in range(1200))})/(1 + x)")
    assert max(len("".join(piece.itertext())) for piece in found) < 1.5 * LONGEST_PIECE


def test_what_is_no_formula_stays_text():
    assert typeset("<b>x</b>") == "<code>&lt;b&gt;x&lt;/b&gt;</code>"


def test_names_in_a_sentence_become_symbols_and_its_words_stay_words():
    sentence = "With a from 1, a cycle of <prey> meets gamma = 2.5e3 at r1's end"
    marked = with_symbols(sentence, ["a", "gamma", "prey", "r1", "s", "e3"])
    assert [re.sub("<.*?>", "", each) for each in re.findall("<math>.*?</math>", marked)] == ["a", "γ", "r1"]
    assert "a cycle of &lt;prey&gt; meets" in marked


@pytest.mark.parametrize(
    ("formula", "signs", "subscripts"),
    [
        ("d*laplacian(x*y)^2", "d(∇2(xy))2", []),
        ("x[i-1, j] + (x*y)[i, j+2]", "xi−1,j+[xy]i,j+2", ["i−1,j", "i,j+2"]),
        ("neighbours(x) - site_mean(x)/site_std(x)", "⟨x⟩nb−⟨x⟩std(x)", ["nb"]),
        ("1 + random()", "1+random()", []),
    ],
)
def test_the_operators_of_a_lattice_have_their_signs(formula, signs, subscripts):
    (whole,) = pieces(formula, sites=("i", "j"))
    assert "".join(whole.itertext()) == signs
    assert ["".join(each[1].itertext()) for each in whole.iter("msub")] == subscripts


def test_a_python_function_s_operators_are_typeset_too():
    def sheet(x, *, d=0.1):
        return d * scanner.laplacian(x * x) + scanner.shifted(x, 0, -1) + scanner.site_index(1)

    ((_, right),) = equations_of(describe(sheet, None, start=0.5, space={"sites": [4, 4]}).model)
    assert right.striptags().replace(" ", "") == "d∇2(xi,j,nxi,j,n)+xi,j−1,n+j"
