"""The parser: the grammar of formulas, and the way back from a tree to plain text."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from lark import Lark, Token, Tree, UnexpectedToken
from lark.lexer import Lexer

from scanner.errors import InputError
from scanner.formulas.diagnostics import STRAY_SIGNS, error_at
from scanner.formulas.names import spelled_out
from scanner.formulas.operations import COMPARISON_SPELLINGS
from scanner.formulas.resolver import resolve_tokens
from scanner.formulas.symbol_table import SymbolTable
from scanner.limits import MAX_EXPRESSION_LENGTH

T = TypeVar("T")

# From the loosest binding to the tightest. A power's exponent is `signed`, which gives 2^-x and makes
# a^b^c group from the right; its base is not, which makes -x^2 the negative of a square.
_GRAMMAR = """
?either: both | either OR both                   -> infix
?both: comparison | both AND comparison          -> infix
?comparison: sum (COMPARE sum)*
?sum: product | sum (PLUS | MINUS) product       -> infix
?product: signed | product (TIMES | OVER) signed -> infix
?signed: power | (PLUS | MINUS | ROOT) signed    -> prefix
?power: raised | raised POWER signed             -> infix
      | EULER POWER signed                       -> exponential
?raised: atom | atom SUPERSCRIPT
?atom: NUMBER                                    -> number
     | NAME                                      -> name
     | PI                                        -> pi
     | FUNCTION _OPEN either (_COMMA either)* _CLOSE -> call
     | MEASURE _OPEN (either (_COMMA either)*)? _CLOSE -> call
     | FUNCTION _OPEN _CLOSE                     -> call
     | atom SITE                                 -> shifted
     | _OPEN either _CLOSE

%declare OR AND COMPARE PLUS MINUS TIMES OVER ROOT POWER SUPERSCRIPT
%declare NUMBER NAME PI EULER FUNCTION MEASURE SITE _OPEN _COMMA _CLOSE
"""


def parse(text: str, symbols: SymbolTable) -> Tree[Token]:
    """Return the tree of a formula, with each name and function in its declared spelling."""
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_EXPRESSION_LENGTH:,}.")
    if not text.strip():
        raise InputError("the formula is empty.")
    tokens: Any = resolve_tokens(text, symbols)
    try:
        return _parser().parse(tokens)
    except UnexpectedToken as error:
        found = error.token
        if found.type == "$END":
            raise error_at(text, len(text), "the formula ends too soon.") from None
        raise error_at(
            text, position(found), STRAY_SIGNS.get(found, f"a value is missing before '{found}'.")
        ) from None


def fold(tree: Tree[Token], combine: Callable[[str, list[Token], list[T]], T]) -> T:
    """Evaluate a tree from its leaves up. `combine` takes a node's rule, its tokens and its operands' values.

    It uses no recursion, so that a sum may have thousands of terms.
    """
    done: dict[int, T] = {}
    for node in tree.iter_subtrees():
        tokens = [child for child in node.children if isinstance(child, Token)]
        operands = [done.pop(id(child)) for child in node.children if isinstance(child, Tree)]
        done[id(node)] = combine(node.data, tokens, operands)
    return done[id(tree)]


def position(token: Token) -> int:
    """Where the token begins in the typed text."""
    return token.start_pos or 0


class _TokenFeed(Lexer):
    """Hands the parser tokens that are made already."""

    def __init__(self, _: Any) -> None: ...

    def lex(self, tokens: Any) -> Iterator[Token]:  # type: ignore[override]
        return iter(tokens)


@functools.cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, start="either", parser="lalr", lexer=_TokenFeed)


_EITHER, _BOTH, _COMPARISON, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(8)
_INFIX = {
    "OR": (" or ", _EITHER),
    "AND": (" and ", _BOTH),
    "PLUS": (" + ", _SUM),
    "MINUS": (" - ", _SUM),
    "TIMES": ("*", _PRODUCT),
    "OVER": ("/", _PRODUCT),
}


class _Unparsed(NamedTuple):
    text: str
    precedence: int

    def within(self, precedence: int) -> str:
        return self.text if self.precedence >= precedence else f"({self.text})"


def unparse(tree: Tree[Token]) -> str:
    """Return text that parses to the same operations, with declared names and no needless brackets."""
    return fold(tree, _node).text


def _node(rule: str, tokens: list[Token], operands: list[_Unparsed]) -> _Unparsed:
    token = tokens[0]
    match rule, token.type:
        case "call", _:
            # With a capital, the function is not taken for a parameter gamma.
            name = "Gamma" if token == "gamma" else token
            return _Unparsed(f"{name}({', '.join(operand.text for operand in operands)})", _ATOM)
        case ("exponential", _) | ("prefix", "ROOT"):
            return _Unparsed(f"{'sqrt' if rule == 'prefix' else 'exp'}({operands[0].text})", _ATOM)
        case "shifted", _:
            return _Unparsed(f"{operands[0].within(_ATOM)}{token}", _ATOM)
        case "prefix", _:
            return _Unparsed(f"{token}{operands[0].within(_POWER)}", _SIGNED)
        case "raised", _:
            return _Unparsed(f"{operands[0].within(_ATOM)}^{spelled_out(token).replace('−', '-')}", _POWER)
        case "infix", "POWER":
            return _Unparsed(f"{operands[0].within(_ATOM)}^{operands[1].within(_ATOM)}", _POWER)
        case "infix", _:
            sign, precedence = _INFIX[token.type]
            return _Unparsed(
                f"{operands[0].within(precedence)}{sign}{operands[1].within(precedence + 1)}", precedence
            )
        case "comparison", _:
            signs = ["", *(f" {COMPARISON_SPELLINGS.get(sign, sign)} " for sign in tokens)]
            links = (sign + operand.within(_SUM) for sign, operand in zip(signs, operands, strict=True))
            return _Unparsed("".join(links), _COMPARISON)
    return _Unparsed(str(token), _ATOM)
