"""Typesetting formulas as MathML, in the order in which they were written.

Browsers do not break MathML into lines. So a long formula becomes pieces, and lines break between them.
Neither SymPy's MathML printer nor latex2mathml does that, and both set a*prey*x with no sign between the
names.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from html.entities import name2codepoint
from typing import NamedTuple

from lark import Token
from markupsafe import Markup, escape

from scanner.errors import InputError
from scanner.formulas.names import GREEK, NAME, Notation, spelled_out
from scanner.formulas.operations import COMPARISON_SPELLINGS
from scanner.formulas.parser import fold, parse
from scanner.formulas.symbol_table import SymbolTable

LONGEST_PIECE = 28
"""In signs: what fits across a telephone."""
LONGEST_STACK = 60
"""A longer fraction or root would not fit on a printed page, and is written out in a line."""

_EITHER, _BOTH, _COMPARISON, _SUM, _SIGNED, _PRODUCT, _FRACTION, _POWER, _ATOM = range(9)
_OPERATORS = {"OR": ("or", _EITHER), "AND": ("and", _BOTH), "PLUS": ("+", _SUM), "MINUS": ("−", _SUM)}
_RELATIONS = {"<=": "≤", ">=": "≥", "!=": "≠", "==": "="}
_FENCES = {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉", "site_mean": "⟨⟩"}
_FUNCTION_NAMES = {"log": "ln", "gamma": "Γ", "lgamma": "ln Γ", "sign": "sgn", "site_std": "std"}
_VALUE = re.compile(rf"(?<![\w.])(?!(?:and|or)\b)(?>{NAME}'?)(?!\s*\()")
_SUBSCRIPTED = re.compile(r"([^\W\d_]+)(?:(\d+)|_(\w+?))?_?")
_WORD = re.compile(r'(<(mrow|msub|msup)>)*<mi class="word">')
_LAST_WORD = re.compile(r'class="word">\w+</mi>$')
_NAME_IN_TEXT = re.compile(r"(?<![\w.'’])([^\W\d]\w*)")
_AFTER_ARTICLE = re.compile(r" (?!(?:from|to|is|was|are|and|or|may|near|at)\b)\w")
_THIN = '<mspace width="0.17em"></mspace>'


class _Piece(NamedTuple):
    markup: str
    width: int


class _Box(NamedTuple):
    pieces: list[_Piece]
    precedence: int = _ATOM
    name: str = ""
    """If that is all that it holds."""

    @property
    def width(self) -> int:
        return sum(piece.width for piece in self.pieces)

    @property
    def row(self) -> str:
        return f"<mrow>{''.join(piece.markup for piece in self.pieces)}</mrow>"


def symbol(name: str, step: str = "") -> str:
    """The MathML of a name, with `step` as its last subscript: beta1 becomes β₁, and prey stays a word.

    The name may end in a site, as f[i-1] does.
    """
    name, _, site = name.removesuffix("]").partition("[")
    parts = _SUBSCRIPTED.fullmatch(unicodedata.normalize("NFKC", name))
    stem, index = (parts[1], parts[2] or parts[3] or "") if parts else (name, "")
    below = [_letters(index)] * bool(index) + [_indices(each) for each in (site, step) if each]
    return (
        f"<msub>{_letters(stem)}<mrow>{'<mo>,</mo>'.join(below)}</mrow></msub>" if below else _letters(stem)
    )


def _indices(text: str) -> str:
    return "".join(map(_letters, re.split("([+−,])", text.replace("-", "−").replace(" ", ""))))


def _letters(word: str) -> str:
    if word.lower() in GREEK and word in name2codepoint:
        word = chr(name2codepoint[word])
    tag = "mn" if word.isdigit() else "mo" if word in ("+", "−", ",") else "mi"
    if tag != "mi":
        return f"<{tag}>{word}</{tag}>"
    look = "word" if len(word) > 1 else "upright" if "Α" <= word <= "Ω" else "slanted"
    return f'<mi class="{look}">{escape(word)}</mi>'


def inline(markup: str) -> Markup:
    return Markup(f"<math>{markup}</math>")


def with_symbols(text: str, names: Iterable[str]) -> Markup:
    """Escape a sentence, and set these names in it as the equations do: gamma as γ, and r1 as r₁.

    A name that is a word, as prey is, stays as it is. So does the article, in a model with a parameter a.
    """
    symbols = {name: symbol(name) for name in names}
    symbols = {name: markup for name, markup in symbols.items() if not markup.startswith('<mi class="word">')}
    pieces = _NAME_IN_TEXT.split(text)
    for index in range(1, len(pieces), 2):
        is_article = pieces[index] in ("a", "A") and _AFTER_ARTICLE.match(
            "".join(pieces[index + 1 : index + 3])
        )
        if pieces[index] in symbols and not is_article:
            pieces[index] = inline(symbols[pieces[index]])
    return Markup().join(pieces)


def typeset(formula: str, named: Callable[[str], str] = symbol, sites: tuple[str, ...] = ()) -> Markup:
    """A formula in plain signs, whose names `named` sets. Text that is no formula is shown as it is.

    `sites` are the indices of a lattice.
    """
    names = _VALUE.findall(formula)
    primed = tuple(name[:-1] for name in names if name.endswith("'"))
    try:
        tree = parse(formula, SymbolTable([*names, *primed], Notation(variables=primed, sites=sites)))
    except InputError:
        return Markup("<code>{}</code>").format(formula)
    whole = fold(tree, partial(_node, named=named))
    pieces = (f'<math displaystyle="true">{piece.markup}</math>' for piece in whole.pieces)
    return Markup("<wbr>".join(pieces))


def _node(rule: str, tokens: list[Token], operands: list[_Box], named: Callable[[str], str]) -> _Box:
    token = tokens[0]
    match rule, token.type:
        case "number", _:
            return _number(token)
        case ("name", _) | ("pi", _):
            markup = named(str(token)) if rule == "name" else symbol("pi")
            return _unbroken(markup, len(re.sub("<.*?>", "", markup)))._replace(name=str(token))
        case "shifted", _ if operands[0].name:
            return _unbroken(named(operands[0].name + token), operands[0].width + len(token) // 2)
        case "shifted", _:
            return _subscripted(_fenced(operands[0], "[]"), _indices(token[1:-1]))
        case "call", _:
            return _call(str(token), operands)
        case ("exponential", _) | ("prefix", "ROOT"):
            return _call("sqrt" if rule == "prefix" else "exp", operands)
        case "prefix", _:
            sign = _unbroken(f'<mo form="prefix">{_OPERATORS[token.type][0]}</mo>', 1)
            return _joined([sign, _bracketed_below(operands[0], _PRODUCT)], _SIGNED, breaks=False)
        case "raised", _:
            return _power(operands[0], _number(spelled_out(token)))
        case "infix", "POWER":
            return _power(*operands)
        case "infix", "OVER":
            return _fraction(*operands)
        case "infix", "TIMES":
            return _product(*operands)
        case "comparison", _:
            signs = [COMPARISON_SPELLINGS.get(sign, sign) for sign in tokens]
            rest = (
                _after(_RELATIONS.get(s, s), _bracketed_below(x, _SUM))
                for s, x in zip(signs, operands[1:], strict=True)
            )
            return _joined([_bracketed_below(operands[0], _SUM), *rest], _COMPARISON)
    operator, precedence = _OPERATORS[token.type]
    right = _bracketed_below(operands[1], _PRODUCT if precedence == _SUM else precedence)
    return _joined([_bracketed_below(operands[0], precedence), _after(operator, right)], precedence)


def _unbroken(markup: str, width: int, precedence: int = _ATOM) -> _Box:
    return _Box([_Piece(markup, width)], precedence)


def _joined(parts: Iterable[_Box], precedence: int, breaks: bool = True) -> _Box:
    """The parts in a row. Where it `breaks`, a line may end between two, unless they are short together."""
    pieces: list[_Piece] = []
    for first, *rest in (part.pieces for part in parts):
        if pieces and not (breaks and (rest or pieces[-1].width + first.width > LONGEST_PIECE)):
            first = _Piece(pieces[-1].markup + first.markup, pieces.pop().width + first.width)
        pieces += [first, *rest]
    return _Box(pieces, precedence)


def _after(sign: str, operand: _Box) -> _Box:
    return _joined([_unbroken(f'<mo form="infix">{escape(sign)}</mo>', 2), operand], _ATOM, breaks=False)


def _bracketed_below(operand: _Box, precedence: int) -> _Box:
    return operand if operand.precedence >= precedence else _fenced(operand)


def _fenced(inner: _Box, fences: str = "()") -> _Box:
    """Brackets grow with what they hold, unless that is spread over pieces or is no higher than a line."""
    grows = len(inner.pieces) == 1 and re.search("<mfrac|<mtable", inner.row) is not None
    left, right = (
        _unbroken(f'<mo form="{form}" stretchy="{str(grows).lower()}">{sign}</mo>', 1)
        for form, sign in zip(("prefix", "postfix"), fences, strict=True)
    )
    fenced = _joined([left, inner, right], _ATOM, breaks=False)
    return _unbroken(fenced.row, fenced.width) if grows else fenced


def _number(text: str) -> _Box:
    digits, _, power = text.lower().replace("−", "-").partition("e")
    mantissa = _unbroken(f"<mn>{escape(digits.replace('-', '−'))}</mn>", len(digits))
    if not power:
        return mantissa
    tens = _power(_number("10"), _number(str(int(power))))
    return tens if digits == "1" else _joined([mantissa, _after("×", tens)], _PRODUCT, breaks=False)


def _product(left: _Box, right: _Box) -> _Box:
    precedence = _SIGNED if left.precedence == _SIGNED else _PRODUCT
    left, right = _bracketed_below(left, _SIGNED), _bracketed_below(right, _PRODUCT)
    # Side by side, 2 and 3 would read as 23, 2 and ½ as two and a half, and two words as one name.
    ends = left.pieces[-1].markup, right.pieces[0].markup
    if re.match("(<(mrow|msup|mfrac)>)*<mn>", ends[1]) or _WORD.match(ends[1]) or _LAST_WORD.search(ends[0]):
        return _joined([left, _after("⋅", right)], precedence)
    return _joined([left, _joined([_unbroken(_THIN, 0), right], _ATOM, breaks=False)], precedence)


def _fraction(above: _Box, below: _Box) -> _Box:
    width = max(above.width, below.width)
    if width <= LONGEST_STACK:
        return _unbroken(f"<mfrac>{above.row}{below.row}</mfrac>", width, _FRACTION)
    # As a sum, so that it is bracketed wherever another factor could seem to join the divisor.
    return _joined([_bracketed_below(above, _PRODUCT), _after("/", _bracketed_below(below, _POWER))], _SUM)


def _power(base: _Box, exponent: _Box) -> _Box:
    *before, last = _bracketed_below(base, _ATOM).pieces
    raised = f"<msup><mrow>{last.markup}</mrow>{exponent.row}</msup>"
    return _Box([*before, _Piece(raised, last.width + exponent.width)], _POWER)


def _subscripted(base: _Box, markup: str) -> _Box:
    *before, last = base.pieces
    return _Box(
        [*before, _Piece(f"<msub><mrow>{last.markup}</mrow><mrow>{markup}</mrow></msub>", last.width + 2)]
    )


def _call(name: str, arguments: Sequence[_Box]) -> _Box:
    if not arguments:
        return _unbroken(f'<mi class="word">{name}</mi>{_fenced(_unbroken("", 0)).row}', len(name) + 2)
    first, width = arguments[0], max(argument.width for argument in arguments)
    if name in _FENCES:
        return _fenced(first, _FENCES[name])
    if name == "laplacian":
        nabla = _unbroken('<msup><mi class="upright">∇</mi><mn>2</mn></msup>', 2)
        return _joined([nabla, first if first.name else _fenced(first)], _PRODUCT, breaks=False)
    if name == "neighbours":
        return _subscripted(_fenced(first, "⟨⟩"), _letters("nb"))
    if name == "pow" and len(arguments) == 2:
        return _power(*arguments)
    if name == "sqrt" and width <= LONGEST_STACK:
        return _unbroken(f"<msqrt>{first.row}</msqrt>", width + 2, _POWER)
    if name == "where" and len(arguments) == 3 and width <= LONGEST_PIECE:
        cases = (
            (arguments[1].row, f"<mtext>if&nbsp;</mtext>{first.row}"),
            (arguments[2].row, "<mtext>otherwise</mtext>"),
        )
        table = "".join(f"<mtr><mtd>{value}</mtd><mtd>{when}</mtd></mtr>" for value, when in cases)
        return _unbroken(f"<mrow><mo>{{</mo><mtable>{table}</mtable></mrow>", width + first.width + 4, _SUM)
    listed = _joined([first, *(_after(",", argument) for argument in arguments[1:])], _ATOM)
    title = _unbroken(f"<mi>{_FUNCTION_NAMES.get(name, name)}</mi>", len(name))
    return _joined([title, _fenced(listed)], _POWER, breaks=False)
